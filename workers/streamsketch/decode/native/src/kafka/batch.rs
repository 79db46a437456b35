//! One record batch, or one message of Kafka before 0.11: <https://kafka.apache.org/documentation/#messageformat>

use super::cursor::Cursor;
use crate::record::{Frame, Record, Span};
use crate::time::NO_TIME;

const CODEC: u16 = 0x07;
const LOG_APPEND_TIME: u16 = 0x08;
const TRANSACTIONAL: u16 = 0x10;
const CONTROL: u16 = 0x20;

const YEAR_10000_MS: i64 = 253_402_300_800_000;

/// Bytes that fail their checksum, or are no record batch.
pub struct Corrupt;

pub struct Batch<'a> {
    pub bytes: &'a [u8],
    /// The records, perhaps compressed.
    pub body: &'a [u8],
    pub offset: i64,
    /// Compaction may have taken the record that had it.
    pub last_offset: i64,
    pub producer: i64,
    magic: u8,
    attributes: u16,
    first_timestamp: i64,
    max_timestamp: i64,
    pub count: i64,
}

impl<'a> Batch<'a> {
    /// Takes the first batch off `data`. There is none if the broker has cut it off.
    #[inline(always)]
    pub fn next(data: &mut &'a [u8]) -> Result<Option<Self>, Corrupt> {
        let mut prefix = Cursor(data);
        let (Some(offset), Some(length), Some([.., magic])) =
            (prefix.i64(), prefix.i32(), prefix.array::<5>())
        else {
            return Ok(None);
        };
        let shortest = *[14, 22, 49].get(usize::from(magic)).ok_or(Corrupt)?;
        if !(0..1 << 62).contains(&offset) || length < shortest {
            return Err(Corrupt);
        }
        let Some(bytes) = data.split_off(..12 + length as usize) else { return Ok(None) };
        let batch =
            if magic == 2 { Self::current(bytes, offset) } else { Self::legacy(bytes, offset, magic) };
        batch.map(Some).ok_or(Corrupt)
    }

    #[inline(always)]
    fn current(bytes: &'a [u8], offset: i64) -> Option<Self> {
        let mut header = Cursor(&bytes[17..]);
        (u32::from_be_bytes(header.array()?) == crc_fast::crc32_iscsi(header.0)).then_some(())?;
        Some(Self {
            bytes,
            offset,
            magic: 2,
            attributes: u16::from_be_bytes(header.array()?),
            last_offset: offset + header.i32().filter(|&delta| delta >= 0)?,
            first_timestamp: header.i64()?,
            max_timestamp: header.i64()?,
            producer: header.i64()?,
            count: header.take(6).and_then(|_epoch_and_sequence| header.i32())?,
            body: header.0,
        })
    }

    /// A compressed message wraps others in its value, and has the offset of their last.
    fn legacy(bytes: &'a [u8], offset: i64, magic: u8) -> Option<Self> {
        let mut header = Cursor(&bytes[12..]);
        (u32::from_be_bytes(header.array()?) == crc_fast::crc32_iso_hdlc(header.0)).then_some(())?;
        let attributes = u16::from_be_bytes(header.array()?) & (CODEC | (LOG_APPEND_TIME * u16::from(magic)));
        let timestamp = if magic == 1 { header.i64()? } else { -1 };
        let wrapped = || message(bytes, &mut Cursor(bytes), magic)?.value.of(bytes);
        Some(Self {
            bytes,
            body: if attributes & CODEC == 0 { bytes } else { wrapped().unwrap_or_default() },
            offset,
            last_offset: offset,
            producer: -1,
            magic,
            attributes,
            first_timestamp: timestamp,
            max_timestamp: timestamp,
            count: 1,
        })
    }

    pub fn codec(&self) -> u16 {
        self.attributes & CODEC
    }

    pub fn is_transactional(&self) -> bool {
        self.attributes & TRANSACTIONAL != 0
    }

    pub fn is_control(&self) -> bool {
        self.attributes & CONTROL != 0
    }

    pub fn is_abort_marker(&self) -> bool {
        let mut frames = Vec::new();
        let marker = self.frame(self.body, 0, &mut frames).and(frames.first());
        marker.is_some_and(|frame| matches!(Record { data: self.body, frame }.key(), Some([_, _, 0, 0, ..])))
    }

    pub fn timestamp_ms(&self) -> i64 {
        self.stamp(self.max_timestamp)
    }

    /// Adds the records of the decompressed body, which is `data[start..]`. `None` if it is damaged.
    #[inline(never)]
    pub fn frame(&self, data: &[u8], start: usize, frames: &mut Vec<Frame>) -> Option<()> {
        if self.magic < 2 {
            return self.messages(data, Cursor(&data[start..]), frames);
        }
        let (mut at, mut previous) = (start, self.offset - 1);
        for _ in 0..self.count {
            let mut add = |(frame, end): (Frame, usize)| {
                (previous < frame.offset && frame.offset <= self.last_offset).then_some(())?;
                previous = frame.offset;
                frames.push(frame);
                Some(end)
            };
            at = match self.usual_record(data, at) {
                Some(record) => add(record),
                None => add(self.record(data, at)?),
            }?;
        }
        (at == data.len()).then_some(())
    }

    /// The record at `at` and its end, if its numbers are small and it has no headers.
    #[inline(always)]
    fn usual_record(&self, data: &[u8], at: usize) -> Option<(Frame, usize)> {
        let (size, at) = small(data, at)?;
        // The next record is found from the size alone, so the processor need not wait for this one.
        let end = at + size?;
        let (delay_ms, at) = small(data, small(data, at)?.1)?;
        let (place, at) = small(data, at)?;
        let (key, at) = match small(data, at)? {
            (None, at) => (Span::NULL, at),
            (Some(size), at) => (Span::new(at, at + size), at + size),
        };
        let (size, at) = small(data, at)?;
        (at + size? + 1 == end && *data.get(end - 1)? == 0).then_some(())?;
        let (offset, timestamp_ms) =
            (self.offset + place? as i64, self.first_timestamp.wrapping_add(delay_ms? as i64));
        let (value, headers) = (Span::new(at, end - 1), Span::default());
        Some((Frame { offset, timestamp_ms: self.stamp(timestamp_ms), key, value, headers }, end))
    }

    #[inline(never)]
    fn record(&self, data: &[u8], at: usize) -> Option<(Frame, usize)> {
        let mut body = Cursor(&data[at..]);
        let mut record = Cursor(body.varint().and_then(|size| body.take(size))?);
        let _attributes = record.varint()?;
        let timestamp_ms = self.stamp(self.first_timestamp.wrapping_add(record.varint()?));
        let offset = self.offset.checked_add(record.varint()?)?;
        let key = span(data, record.varint().and_then(|size| record.nullable(size))?);
        let value = span(data, record.varint().and_then(|size| record.nullable(size))?);
        let count = usize::try_from(record.varint()?).ok()?;
        let headers = span(data, Some(record.0));
        ((0..count).all(|_| record.header().is_some()) && record.0.is_empty()).then_some(())?;
        Some((Frame { offset, timestamp_ms, key, value, headers }, data.len() - body.0.len()))
    }

    #[cold]
    fn messages(&self, data: &[u8], mut body: Cursor, frames: &mut Vec<Frame>) -> Option<()> {
        // From version 1 on, the offsets of wrapped messages are relative.
        let (mut rest, mut shift) = (body, 0);
        while self.magic == 1 && !rest.0.is_empty() {
            shift = self.offset.wrapping_sub(message(data, &mut rest, self.magic)?.offset);
        }
        let mut previous = -1;
        while !body.0.is_empty() {
            let frame = message(data, &mut body, self.magic)?;
            let offset = frame.offset.wrapping_add(shift);
            (previous < offset && offset <= self.last_offset).then_some(())?;
            previous = offset;
            frames.push(Frame { offset, timestamp_ms: self.stamp(frame.timestamp_ms), ..frame });
        }
        Some(())
    }

    /// The timestamp of a record whose producer gave it `created`.
    #[inline(always)]
    fn stamp(&self, created: i64) -> i64 {
        let timestamp = if self.attributes & LOG_APPEND_TIME == 0 { created } else { self.max_timestamp };
        if (0..YEAR_10000_MS).contains(&timestamp) { timestamp } else { NO_TIME }
    }
}

fn message(data: &[u8], messages: &mut Cursor, magic: u8) -> Option<Frame> {
    let offset = messages.i64()?;
    let mut message = Cursor(messages.i32().and_then(|size| messages.take(size))?);
    let _checksum_magic_and_attributes = message.take(6)?;
    let timestamp_ms = if magic == 1 { message.i64()? } else { -1 };
    let key = span(data, message.i32().and_then(|size| message.nullable(size))?);
    let value = span(data, message.i32().and_then(|size| message.nullable(size))?);
    message.0.is_empty().then_some(Frame { offset, timestamp_ms, key, value, headers: Span::default() })
}

/// The varint of up to three bytes at `at`, unless it is negative, and its end.
#[inline(always)]
fn small(data: &[u8], at: usize) -> Option<(Option<usize>, usize)> {
    let at = at as u32 as usize; // which spares a check for overflow
    let low = |byte: &u8| usize::from(byte & 0x7f);
    let (zigzag, size) = match data.get(at..at + 3)? {
        [only @ ..0x80, ..] => (low(only), 1),
        [first, last @ ..0x80, ..] => (low(first) | low(last) << 7, 2),
        [first, second, last @ ..0x80] => (low(first) | low(second) << 7 | low(last) << 14, 3),
        _ => return None,
    };
    Some(((zigzag & 1 == 0).then_some(zigzag >> 1), at + size))
}

/// Where a slice of `data` lies.
#[inline(always)]
fn span(data: &[u8], part: Option<&[u8]>) -> Span {
    part.map_or(Span::NULL, |part| {
        let start = part.as_ptr().addr() - data.as_ptr().addr();
        Span::new(start, start + part.len())
    })
}
