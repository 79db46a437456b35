//! The primitives that Avro and Protobuf share. `None` means that the bytes ran out or made no sense.

use crate::padded::Padded;

pub struct Wire<'a> {
    data: Padded<'a>,
    at: usize,
}

impl<'a> Wire<'a> {
    pub fn new(data: Padded<'a>) -> Self {
        Self { data, at: 0 }
    }

    pub fn position(&self) -> usize {
        self.at
    }

    pub fn is_done(&self) -> bool {
        self.at == self.data.len()
    }

    #[inline(always)]
    pub fn take(&mut self, size: u64) -> Option<Padded<'a>> {
        let start = self.at;
        (size <= (self.data.len() - start) as u64).then_some(())?;
        self.at += size as usize;
        Some(self.data.slice(start, self.at))
    }

    /// A little-endian number of `size` bytes, up to eight.
    #[inline(always)]
    pub fn fixed(&mut self, size: u64) -> Option<u64> {
        let word = u64::from_le_bytes(*self.take(size)?.head().first_chunk()?);
        Some(word & u64::MAX >> (64 - 8 * size))
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Option<u64> {
        let number;
        (number, self.at) = varint(self.data, self.at)?;
        (self.at <= self.data.len()).then_some(number)
    }

    #[inline(always)]
    pub fn signed(&mut self) -> Option<i64> {
        self.varint().map(zigzag)
    }
}

/// The number at `at`, and its end, which may lie in the padding.
#[inline(always)]
pub fn varint(data: Padded, at: usize) -> Option<(u64, usize)> {
    let window = data.window(at)?;
    if window[0] < 0x80 {
        return Some((u64::from(window[0]), at + 1));
    }
    let word = u64::from_le_bytes(*window.first_chunk()?);
    let last = !word & 0x8080_8080_8080_8080;
    let (number, size) = match (last, window[8], window[9]) {
        (1.., ..) => (septets(word & (last ^ (last - 1))), last.trailing_zeros() as usize / 8 + 1),
        (_, ninth @ ..0x80, _) => (septets(word) | u64::from(ninth) << 56, 9),
        (_, ninth, tenth @ ..2) => {
            (septets(word) | u64::from(ninth & 0x7f) << 56 | u64::from(tenth) << 63, 10)
        }
        _ => return None,
    };
    Some((number, at + size))
}

#[inline(always)]
pub fn zigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Joins the low seven bits of each byte: into pairs, those into fours, and those into one number.
#[inline(always)]
fn septets(word: u64) -> u64 {
    let pairs = word & 0x007f_007f_007f_007f | (word & 0x7f00_7f00_7f00_7f00) >> 1;
    let fours = pairs & 0x0000_3fff_0000_3fff | (pairs & 0x3fff_0000_3fff_0000) >> 2;
    fours & 0x0fff_ffff | (fours & 0x0fff_ffff_0000_0000) >> 4
}
