//! Records, and what takes them.

use std::ops::RangeInclusive;

use crate::kafka::Cursor;
use crate::time::NO_TIME;

/// Where some bytes lie among others.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// It lies past the end of anything.
    pub const NULL: Self = Self { start: u32::MAX, end: u32::MAX };

    #[inline(always)]
    pub fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    #[inline(always)]
    pub fn of(self, data: &[u8]) -> Option<&[u8]> {
        data.get(self.start as usize..self.end as usize)
    }
}

/// Where the parts of a Kafka record, or a line of a file, lie in a buffer that holds many.
pub struct Frame {
    pub offset: i64,
    pub timestamp_ms: i64,
    pub key: Span,
    pub value: Span,
    /// In Kafka's wire format, without their count.
    pub headers: Span,
}

impl Frame {
    #[inline(always)]
    pub fn line(number: i64, value: Span) -> Self {
        Self { offset: number, timestamp_ms: NO_TIME, key: Span::NULL, value, headers: Span::default() }
    }
}

#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub data: &'a [u8],
    pub frames: &'a [Frame],
}

impl<'a> Records<'a> {
    #[inline(always)]
    pub fn at(self, row: usize) -> Record<'a> {
        Record { data: self.data, frame: &self.frames[row] }
    }
}

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub data: &'a [u8],
    pub frame: &'a Frame,
}

impl<'a> Record<'a> {
    pub fn key(self) -> Option<&'a [u8]> {
        self.frame.key.of(self.data)
    }

    #[inline(always)]
    pub fn value(self) -> Option<&'a [u8]> {
        self.frame.value.of(self.data)
    }

    #[inline(always)]
    pub fn has_headers(self) -> bool {
        self.frame.headers.len() > 0
    }

    pub fn headers(self) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> {
        let mut rest = Cursor(self.frame.headers.of(self.data).unwrap_or_default());
        std::iter::from_fn(move || rest.header())
    }
}

/// A record on its way to Python.
pub struct Kept {
    pub offset: i64,
    pub timestamp_ms: i64,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(String, Option<Vec<u8>>)>,
    /// Set if `value` is a whole record batch.
    pub unopened: Option<Unopened>,
}

impl From<Record<'_>> for Kept {
    fn from(record: Record) -> Self {
        let headers = record.headers();
        Self {
            offset: record.frame.offset,
            timestamp_ms: record.frame.timestamp_ms,
            key: record.key().map(Vec::from),
            value: record.value().map(Vec::from),
            headers: headers
                .map(|(name, of)| (String::from_utf8_lossy(name).into(), of.map(Vec::from)))
                .collect(),
            unopened: None,
        }
    }
}

/// Why a record batch with a good checksum gives no records.
#[derive(Clone, Copy, PartialEq)]
pub enum Unopened {
    Damaged,
    TooLarge,
}

pub trait Sink {
    /// Whether a batch that may hold these offsets is worth opening.
    fn wants(&self, _offsets: RangeInclusive<i64>) -> bool {
        true
    }

    fn records(&mut self, data: &[u8], frames: &[Frame]);

    fn unopened(&mut self, batch: Kept);
}

/// Keeps every record, or those at some offsets.
pub struct Keeper {
    pub sorted_offsets: Option<Vec<i64>>,
    pub kept: Vec<Kept>,
}

impl Sink for Keeper {
    fn wants(&self, offsets: RangeInclusive<i64>) -> bool {
        self.sorted_offsets.as_ref().is_none_or(|wanted| {
            let first = wanted.partition_point(|offset| offset < offsets.start());
            wanted.get(first).is_some_and(|offset| offsets.contains(offset))
        })
    }

    fn records(&mut self, data: &[u8], frames: &[Frame]) {
        for frame in frames {
            if self.wants(frame.offset..=frame.offset) {
                self.kept.push(Record { data, frame }.into());
            }
        }
    }

    fn unopened(&mut self, batch: Kept) {
        if self.sorted_offsets.is_none() {
            self.kept.push(batch);
        }
    }
}
