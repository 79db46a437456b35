//! Opens batches. The records of small ones wait for more, since a sink is quicker with many.

use super::batch::Batch;
use super::compression::Decompressor;
use crate::record::{Frame, Sink, Unopened};

const ENOUGH_BYTES: usize = 32 << 10;
const KEPT_FRAMES: usize = 1 << 16;

#[derive(Default)]
pub struct Gathered {
    codecs: Decompressor,
    frames: Vec<Frame>,
}

impl Gathered {
    /// All records from the offset `next` on, or none. Their weight is added to `opened`.
    pub fn add(
        &mut self,
        batch: &Batch,
        next: i64,
        limit: usize,
        opened: &mut usize,
        sink: &mut impl Sink,
    ) -> Result<(), Unopened> {
        if batch.codec() == 0 && batch.body.len() >= ENOUGH_BYTES {
            self.pass_on(sink);
            let framed = self.frame(batch, Some(batch.body), 0, next);
            sink.records(batch.body, &self.frames);
            self.frames.clear();
            return framed;
        }
        let start = self.codecs.opened().len();
        let outcome = self.codecs.append(batch.codec(), batch.body, limit).and_then(|()| {
            let weight = if batch.codec() == 0 { 0 } else { weight(batch, &self.codecs.opened()[start..]) };
            *opened += weight;
            if weight > limit { Err(Unopened::TooLarge) } else { self.frame(batch, None, start, next) }
        });
        if outcome.is_err() {
            self.codecs.truncate(start);
        } else if self.codecs.opened().len() >= ENOUGH_BYTES {
            self.pass_on(sink);
        }
        outcome
    }

    /// Passes on what waits, and lets go of buffers that have grown large.
    pub fn finish(&mut self, sink: &mut impl Sink) {
        self.pass_on(sink);
        if self.codecs.is_bloated() || self.frames.capacity() > KEPT_FRAMES {
            *self = Self::default();
        }
    }

    /// The body is the batch's `own` bytes, or else those that were opened from `start` on.
    fn frame(&mut self, batch: &Batch, own: Option<&[u8]>, start: usize, next: i64) -> Result<(), Unopened> {
        let first = self.frames.len();
        let whole = batch.frame(own.unwrap_or(self.codecs.opened()), start, &mut self.frames);
        let unwanted = self.frames[first..].partition_point(|frame| whole.is_none() || frame.offset < next);
        self.frames.drain(first..first + unwanted);
        whole.ok_or(Unopened::Damaged)
    }

    pub fn pass_on(&mut self, sink: &mut impl Sink) {
        sink.records(self.codecs.take(), &self.frames);
        self.frames.clear();
    }
}

/// What a decompressed body counts towards the limit: see scan/compression.py.
fn weight(batch: &Batch, body: &[u8]) -> usize {
    const USUAL_RATIO: usize = 32;
    const VALUE_BYTES: usize = 32;
    const RECORD_BYTES: usize = 256;
    if body.len() <= USUAL_RATIO * batch.body.len() {
        return body.len();
    }
    let values = memchr::memchr_iter(b',', body).count();
    body.len().max(VALUE_BYTES * values + RECORD_BYTES * batch.count.max(0) as usize)
}
