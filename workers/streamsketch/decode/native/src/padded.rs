//! Bytes with room behind them, so that they can be read a vector at a time with no case for the tail.

use std::ops::Range;

use wide::{i8x16, u8x16};

use crate::record::Span;

pub const PADDING: usize = 32;
pub const DIGITS: usize = 16;

/// `len` bytes, followed by `PADDING` more that may be read and mean nothing.
#[derive(Clone, Copy)]
pub struct Padded<'a>(&'a [u8]);

impl<'a> Padded<'a> {
    /// All of `buffer` but what must serve as padding.
    pub fn of(buffer: &'a [u8]) -> Option<Self> {
        (buffer.len() >= PADDING).then_some(Self(buffer))
    }

    /// A span of `buffer`, if that goes on for long enough.
    #[inline(always)]
    pub fn at(buffer: &'a [u8], span: Span) -> Option<Self> {
        let start = span.start as usize;
        buffer.get(start..start + span.len() + PADDING).map(Self)
    }

    /// What `write` puts in `scratch`.
    pub fn written(scratch: &'a mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        scratch.clear();
        write(scratch);
        Self::extended(scratch)
    }

    pub fn extended(bytes: &'a mut Vec<u8>) -> Self {
        bytes.extend_from_slice(&[0; PADDING]);
        Self(bytes)
    }

    pub fn copied(scratch: &'a mut Vec<u8>, bytes: &[u8]) -> Self {
        Self::written(scratch, |out| out.extend_from_slice(bytes))
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.len() - PADDING
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        &self.0[..self.len()]
    }

    #[inline(always)]
    pub fn slice(self, start: usize, end: usize) -> Self {
        Self(&self.0[start..end + PADDING])
    }

    #[inline(always)]
    pub fn get(self, start: usize, end: usize) -> Option<Self> {
        (start <= end && end <= self.len()).then(|| self.slice(start, end))
    }

    /// Where a slice of it lies.
    pub fn place_of(self, part: Self) -> Range<usize> {
        let start = part.0.as_ptr().addr() - self.0.as_ptr().addr();
        start..start + part.len()
    }

    /// The bytes from `at` on, unless `at` is past the end.
    #[inline(always)]
    pub fn window(self, at: usize) -> Option<&'a Window> {
        // No event nears 4 GiB, and saying so spares a check for overflow.
        let at = at as u32 as usize;
        self.0.get(at..at + PADDING)?.first_chunk()
    }

    #[inline(always)]
    pub fn head(self) -> &'a Window {
        self.window(0).expect("there is padding")
    }

    /// The byte at `at`, which may be padding. Past that, a byte that JSON allows nowhere.
    #[inline(always)]
    pub fn byte(self, at: usize) -> u8 {
        self.0.get(at).copied().unwrap_or(0)
    }

    /// Short bytes are copied with their padding, which takes no call and no branch on their length.
    #[inline(always)]
    pub fn append_to(self, out: &mut Vec<u8>) {
        if self.len() > PADDING {
            return out.extend_from_slice(self.bytes());
        }
        out.extend_from_slice(self.head());
        out.truncate(out.len() - PADDING + self.len());
    }

    /// As `append_to`, so `room` must have space for the padding.
    #[inline(always)]
    pub fn write_to(self, room: &mut [u8]) {
        if self.len() > PADDING {
            return room[..self.len()].copy_from_slice(self.bytes());
        }
        room[..PADDING].copy_from_slice(self.head());
    }

    #[inline(always)]
    pub fn is_utf8(self) -> bool {
        self.len() <= Self::leading_ascii(self.head()) || simdutf8::basic::from_utf8(self.bytes()).is_ok()
    }

    #[inline(always)]
    pub fn leading_ascii(window: &Window) -> usize {
        mask(window, |bytes| bytes).trailing_zeros() as usize
    }
}

pub type Window = [u8; PADDING];

#[inline(always)]
pub fn halves(window: &Window) -> [u8x16; 2] {
    let (halves, _) = window.as_chunks::<16>();
    [u8x16::from_array(halves[0]), u8x16::from_array(halves[1])]
}

/// Bit `i` is the top bit of what `test` makes of byte `i`.
#[inline(always)]
pub fn mask(window: &Window, test: impl Fn(u8x16) -> u8x16) -> u32 {
    let [low, high] = halves(window);
    test(low).to_bitmask() | test(high).to_bitmask() << 16
}

/// The lanes that hold less than `bound`. Processors compare signed bytes in one step, hence the flips.
#[inline(always)]
pub fn below(bytes: u8x16, bound: u8) -> u8x16 {
    (bytes ^ u8x16::splat(0x80)).cast_signed().simd_lt(i8x16::splat((bound ^ 0x80) as i8)).cast_unsigned()
}

/// How many digits a window starts with, up to `DIGITS`.
#[inline(always)]
pub fn leading_digits(window: &Window) -> usize {
    below(halves(window)[0] ^ u8x16::splat(b'0'), 10).to_bitmask().trailing_ones() as usize
}
