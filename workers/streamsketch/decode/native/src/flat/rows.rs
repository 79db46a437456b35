//! Sets of the records at hand, and a position in each.

use std::ops::{BitAnd, BitOrAssign, Range, Sub, SubAssign};

use crate::padded::Padded;
use crate::record::Frame;

pub const ROWS: usize = 64;

/// It iterates over its members in order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Rows(u64);

impl Rows {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    /// Of a range that is not empty.
    pub fn of(range: Range<usize>) -> Self {
        Self(u64::MAX >> (ROWS - range.len()) << range.start)
    }

    #[inline(always)]
    pub fn only(row: usize, is_in: bool) -> Self {
        Self(u64::from(is_in) << row)
    }

    #[inline(always)]
    pub fn has(self, row: usize) -> bool {
        self.0 >> row & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// How many members follow each other from `row` on.
    pub fn stretch(self, row: usize) -> usize {
        (self.0 >> row).trailing_ones() as usize
    }

    #[inline(always)]
    pub fn retain(&mut self, mut stays: impl FnMut(usize) -> bool) {
        for row in *self {
            if !stays(row) {
                std::hint::cold_path();
                self.0 &= !(1 << row);
            }
        }
    }
}

impl Iterator for Rows {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let row = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(row as usize)
    }
}

impl BitAnd for Rows {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOrAssign for Rows {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl Sub for Rows {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl SubAssign for Rows {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// Steps may run on past the end of a record, which then drops out at the last.
#[derive(Clone)]
pub struct Walk<'a> {
    pub data: Padded<'a>,
    pub rows: Rows,
    pub at: [u32; ROWS],
    pub ends: [u32; ROWS],
}

impl<'a> Walk<'a> {
    /// At the start of each value that has up to `longest` bytes, and padding.
    pub fn new(data: Padded<'a>, frames: &[Frame], longest: usize) -> Self {
        let mut walk = Self { data, rows: Rows::of(0..frames.len()), at: [0; ROWS], ends: [0; ROWS] };
        for (row, Frame { value, .. }) in (0..ROWS).zip(frames) {
            (walk.at[row], walk.ends[row]) = (value.start, value.end);
            if value.end as usize > data.len() || value.len() > longest {
                std::hint::cold_path();
                walk.rows -= Rows::only(row, true);
            }
        }
        walk
    }

    /// `step` is given a row and its position, and returns the next.
    #[inline(always)]
    pub fn step(&mut self, mut step: impl FnMut(usize, usize) -> Option<usize>) {
        let (mut rows, at) = (self.rows, &mut self.at);
        rows.retain(
            #[inline(always)]
            |row| step(row, at[row] as usize).map(|next| at[row] = next as u32).is_some(),
        );
        self.rows = rows;
    }

    /// What is left of a row's value.
    #[inline(always)]
    pub fn rest(&self, row: usize) -> Option<Padded<'a>> {
        self.data.get(self.at[row] as usize, self.ends[row] as usize)
    }

    /// The rows that have come exactly to their ends.
    pub fn ended(&self) -> Rows {
        let mut rows = self.rows;
        rows.retain(|row| self.at[row] == self.ends[row]);
        rows
    }
}
