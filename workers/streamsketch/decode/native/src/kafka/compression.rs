//! Kafka's four codecs, none of which may give more than the limit on a decompressed batch.

use zlib_rs::{Inflate, InflateFlush, Status};
use zstd_safe::{DCtx, InBuffer, OutBuffer, ResetDirective};

use super::cursor::Cursor;
use crate::padded::PADDING;
use crate::record::Unopened::{self, Damaged, TooLarge};

const XERIAL: &[u8] = b"\x82SNAPPY\0";
const LZ4: [u8; 4] = [0x04, 0x22, 0x4d, 0x18];

/// The least room that a codec is given when it cannot say what it needs.
const STEP: usize = 64 << 10;

/// A buffer larger than this is not kept for the next fetch.
const KEPT_BYTES: usize = 16 << 20;

/// Opens batches into one buffer, end to end. It keeps that and its codecs' state from fetch to fetch.
#[derive(Default)]
pub struct Decompressor {
    output: Output,
    zstd: Option<DCtx<'static>>,
}

impl Decompressor {
    pub fn append(&mut self, codec: u16, data: &[u8], limit: usize) -> Result<(), Unopened> {
        let output = &mut self.output;
        output.limit = output.filled + limit;
        match codec {
            0 => output.append(data),
            1 => gzip(data, output),
            2 => snappy(data, output),
            3 => lz4(data, output),
            4 => zstd(data, output, self.zstd.get_or_insert_with(DCtx::create)),
            _ => Err(Damaged),
        }
    }

    pub fn opened(&self) -> &[u8] {
        &self.output.buffer[..self.output.filled]
    }

    /// All that was opened, with padding, which then gives way to the next batch.
    pub fn take(&mut self) -> &[u8] {
        self.output.room(PADDING);
        &self.output.buffer[..std::mem::take(&mut self.output.filled) + PADDING]
    }

    pub fn truncate(&mut self, size: usize) {
        self.output.filled = size;
    }

    pub fn is_bloated(&self) -> bool {
        self.output.buffer.len() > KEPT_BYTES
    }
}

#[derive(Default)]
struct Output {
    buffer: Vec<u8>,
    filled: usize,
    limit: usize,
}

impl Output {
    /// At least `size` bytes past those that are filled.
    fn room(&mut self, size: usize) -> &mut [u8] {
        if self.buffer.len() < self.filled + size {
            self.buffer.resize(self.filled + size, 0);
        }
        &mut self.buffer[self.filled..]
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), Unopened> {
        self.room(bytes.len())[..bytes.len()].copy_from_slice(bytes);
        self.advance(bytes.len())
    }

    fn advance(&mut self, size: usize) -> Result<(), Unopened> {
        self.filled += size;
        if self.filled > self.limit { Err(TooLarge) } else { Ok(()) }
    }
}

fn gzip(mut data: &[u8], output: &mut Output) -> Result<(), Unopened> {
    const GZIP_WINDOW_BITS: u8 = 16 + 15;
    loop {
        let mut member = Inflate::new(true, GZIP_WINDOW_BITS);
        let mut status = Status::Ok;
        while status != Status::StreamEnd {
            let (read, written) = (member.total_in() as usize, member.total_out());
            status =
                member.decompress(&data[read..], output.room(STEP), InflateFlush::Finish).or(Err(Damaged))?;
            output.advance((member.total_out() - written) as usize)?;
            if status != Status::StreamEnd && member.total_out() == written {
                return Err(Damaged);
            }
        }
        data = &data[member.total_in() as usize..];
        if data.is_empty() {
            return Ok(());
        }
    }
}

fn snappy(data: &[u8], output: &mut Output) -> Result<(), Unopened> {
    let Some(mut blocks) = data.strip_prefix(XERIAL).map(Cursor) else {
        return snappy_block(data, output);
    };
    let _versions = blocks.take(8).ok_or(Damaged)?;
    while !blocks.0.is_empty() {
        snappy_block(blocks.i32().and_then(|size| blocks.take(size)).ok_or(Damaged)?, output)?;
    }
    Ok(())
}

fn snappy_block(block: &[u8], output: &mut Output) -> Result<(), Unopened> {
    let size = snap::raw::decompress_len(block).or(Err(Damaged))?;
    if output.filled + size > output.limit {
        return Err(TooLarge);
    }
    snap::raw::Decoder::new().decompress(block, output.room(size)).or(Err(Damaged))?;
    output.advance(size)
}

/// One frame of independent blocks, which is all that a broker takes.
///
/// Its checksums are passed over: the batch has its own, and the oldest clients compute the header's wrongly.
fn lz4(data: &[u8], output: &mut Output) -> Result<(), Unopened> {
    const STORED: u32 = 1 << 31;
    let mut frame = Cursor(data);
    let [magic @ .., flags, descriptor] = frame.array::<6>().ok_or(Damaged)?;
    let size_code = descriptor >> 4 & 7;
    if magic != LZ4 || flags & 0xc1 != 0x40 || size_code < 4 {
        return Err(Damaged);
    }
    let largest = 1 << (8 + 2 * size_code);
    let (has_size, has_block_checksums) = (flags & 0x08 != 0, flags & 0x10 != 0);
    frame.take(if has_size { 9 } else { 1 }).ok_or(Damaged)?;
    loop {
        let word = frame.array().map(u32::from_le_bytes).ok_or(Damaged)?;
        if word == 0 {
            return Ok(());
        }
        let block = frame.take((word & !STORED).into()).ok_or(Damaged)?;
        if word & STORED != 0 {
            output.append(block)?;
        } else {
            let size = lz4::block::decompress_to_buffer(block, Some(largest as i32), output.room(largest));
            output.advance(size.or(Err(Damaged))?)?;
        }
        frame.take(if has_block_checksums { 4 } else { 0 }).ok_or(Damaged)?;
    }
}

fn zstd(data: &[u8], output: &mut Output, context: &mut DCtx) -> Result<(), Unopened> {
    context.reset(ResetDirective::SessionOnly).or(Err(Damaged))?;
    let mut input = InBuffer::around(data);
    loop {
        let mut room = OutBuffer::around(output.room(STEP));
        let frame_ended = context.decompress_stream(&mut room, &mut input).or(Err(Damaged))? == 0;
        let (written, was_full) = (room.pos(), room.pos() == room.capacity());
        output.advance(written)?;
        if input.pos() == data.len() && (frame_ended || !was_full) {
            return if frame_ended { Ok(()) } else { Err(Damaged) };
        }
    }
}
