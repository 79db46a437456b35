//! A few bytes that are expected to come again.

use wide::u8x16;

use crate::padded::{PADDING, Window, halves};

#[derive(Clone, Copy)]
pub struct Literal {
    halves: [u8x16; 2],
    /// All ones in the lanes past its end, which match anything.
    spare: [u8x16; 2],
    len: u32,
}

impl Literal {
    /// The first `len` bytes of a window, if it has that many.
    pub fn new(window: &Window, len: usize) -> Option<Self> {
        let mut spare = [0; PADDING];
        spare.get_mut(len..)?.fill(u8::MAX);
        Some(Self { halves: halves(window), spare: halves(&spare), len: len as u32 })
    }

    pub fn empty() -> Self {
        Self { halves: [u8x16::ZERO; 2], spare: [u8x16::MAX; 2], len: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// As `starts`, for one that fills half a window at most.
    #[inline(always)]
    pub fn starts_half(&self, window: &Window) -> bool {
        (halves(window)[0].simd_eq(self.halves[0]) | self.spare[0]).to_bitmask() == 0xffff
    }

    #[inline(always)]
    pub fn starts(&self, window: &Window) -> bool {
        let [low, high] = halves(window);
        let low = low.simd_eq(self.halves[0]) | self.spare[0];
        let high = high.simd_eq(self.halves[1]) | self.spare[1];
        (low & high).to_bitmask() == 0xffff
    }
}
