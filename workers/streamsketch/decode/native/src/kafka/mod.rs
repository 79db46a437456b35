//! The records of a fetch that count. scan/log.py keeps the same rules.

mod batch;
mod compression;
mod cursor;
pub mod writing;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use pyo3::FromPyObject;
use pyo3::pybacked::PyBackedStr;

use crate::record::{Frame, Kept, Sink, Unopened};
use batch::Batch;
pub use batch::Corrupt;
use compression::Decompressor;
pub use cursor::Cursor;

const ENOUGH_BYTES: usize = 32 << 10;
const KEPT_FRAMES: usize = 1 << 16;

/// One partition's share of a fetch response, but for its bytes.
#[derive(FromPyObject)]
pub struct Fetch {
    pub topic: PyBackedStr,
    pub partition: i32,
    offset: i64,
    /// The producer and first offset of each aborted transaction.
    aborted: Vec<[i64; 2]>,
}

impl Fetch {
    /// Returns the offset to go on from. It stops early once the batches have opened to `limit` bytes in all.
    pub fn read(
        &self,
        mut data: &[u8],
        gathered: &mut Gathered,
        limit: usize,
        sink: &mut impl Sink,
    ) -> Result<i64, Corrupt> {
        let mut transactions = Transactions::new(&self.aborted);
        let (mut next, mut opened) = (self.offset, 0);
        let outcome = loop {
            let batch = match if opened < limit { Batch::next(&mut data) } else { Ok(None) } {
                Ok(Some(batch)) => batch,
                end => break end.map(|_| next),
            };
            if transactions.counts(&batch)
                && batch.last_offset >= next
                && sink.wants(next..=batch.last_offset)
                && let Err(why) = gathered.add(&batch, next, limit, &mut opened, sink)
            {
                opened += if why == Unopened::TooLarge { limit } else { 0 };
                gathered.pass_on(sink);
                sink.unopened(whole(&batch, batch.offset.max(next), why));
            }
            next = next.max(batch.last_offset + 1);
        };
        gathered.pass_on(sink);
        if gathered.codecs.is_bloated() || gathered.frames.capacity() > KEPT_FRAMES {
            *gathered = Gathered::default();
        }
        outcome
    }
}

/// The records of small batches wait here for more, since a sink is quicker with many.
#[derive(Default)]
pub struct Gathered {
    codecs: Decompressor,
    frames: Vec<Frame>,
}

impl Gathered {
    /// All records from the offset `next` on, or none. What they count towards the limit is added to `opened`.
    fn add(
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

    fn frame(&mut self, batch: &Batch, own: Option<&[u8]>, start: usize, next: i64) -> Result<(), Unopened> {
        let first = self.frames.len();
        let whole = batch.frame(own.unwrap_or(self.codecs.opened()), start, &mut self.frames);
        let unwanted = self.frames[first..].partition_point(|frame| whole.is_none() || frame.offset < next);
        self.frames.drain(first..first + unwanted);
        whole.ok_or(Unopened::Damaged)
    }

    fn pass_on(&mut self, sink: &mut impl Sink) {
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

#[cold]
fn whole(batch: &Batch, offset: i64, why: Unopened) -> Kept {
    let (timestamp_ms, value) = (batch.timestamp_ms(), Some(batch.bytes.into()));
    Kept { offset, timestamp_ms, key: None, value, headers: Vec::new(), unopened: Some(why) }
}

/// Follows which producers are inside a transaction that they went on to abort.
struct Transactions {
    /// The next to begin is last.
    to_come: Vec<[i64; 2]>,
    aborting: BTreeSet<i64>,
}

impl Transactions {
    fn new(aborted: &[[i64; 2]]) -> Self {
        let mut to_come = aborted.to_vec();
        to_come.sort_by_key(|&[_, first_offset]| Reverse(first_offset));
        Self { to_come, aborting: BTreeSet::new() }
    }

    /// Whether a batch holds records that count. It must see every batch, in order.
    #[inline(always)]
    fn counts(&mut self, batch: &Batch) -> bool {
        while let Some([producer, _]) =
            self.to_come.pop_if(|[_, first_offset]| *first_offset <= batch.last_offset)
        {
            self.aborting.insert(producer);
        }
        if batch.is_control() && batch.is_abort_marker() {
            self.aborting.remove(&batch.producer);
        }
        !(batch.is_control() || batch.is_transactional() && self.aborting.contains(&batch.producer))
    }
}
