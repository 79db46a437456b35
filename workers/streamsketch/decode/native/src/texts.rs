//! A column of items: a code for each, and the bytes and hash of each text that is new.

use std::hint::select_unpredictable;

use crate::murmur;
use crate::padded::{PADDING, Padded};
use crate::record::Span;

/// Texts are hashed this many at a time: few enough to stay in the first cache, and enough for the
/// processor to overlap their trips to `recent`.
const AT_ONCE: usize = 64;

/// Fewer than this wait for more.
const FEW: usize = 16;

/// The bits of an entry of `recent` that hold a code. The others, and its position, are those of its hash.
const CODE: u64 = u32::MAX as u64;

pub struct Texts {
    pub rows: Vec<i32>,
    pub codes: Vec<i32>,
    pub data: Vec<u8>,
    pub bounds: Vec<i64>,
    pub hashes: Vec<[u64; 2]>,
}

pub struct TextColumn {
    texts: Texts,
    /// Texts that have a row but no code yet.
    waiting: Vec<u8>,
    spans: Vec<Span>,
    /// By some bits of a hash, the last text that had them. Most repeats are found here, at a fixed cost.
    /// Empty if texts are not kept.
    recent: Vec<[u64; 2]>,
    seed: u64,
}

impl TextColumn {
    pub fn new(rows: usize, seed: u64) -> Self {
        Self::of(rows, seed, true)
    }

    /// Unless it is `named`, each item has a code and a hash of its own, and an empty text.
    pub fn of(rows: usize, seed: u64, named: bool) -> Self {
        let mut texts = Texts {
            rows: Vec::with_capacity(rows),
            codes: Vec::with_capacity(rows),
            data: Vec::with_capacity(16 * rows * usize::from(named)),
            bounds: Vec::with_capacity(rows + 1),
            hashes: Vec::with_capacity(rows),
        };
        texts.bounds.push(0);
        let recent = vec![[0; 2]; rows.clamp(256, 8192).next_power_of_two() * usize::from(named)];
        Self { texts, waiting: Vec::new(), spans: Vec::new(), recent, seed }
    }

    #[inline(always)]
    pub fn push(&mut self, row: i32, text: Padded) {
        self.texts.rows.push(row);
        self.spans.push(Span::new(self.waiting.len(), self.waiting.len() + text.len()));
        text.append_to(&mut self.waiting);
        if self.spans.len() == AT_ONCE {
            self.settle();
        }
    }

    /// Each of `spans` has padding in `data`.
    pub fn extend(&mut self, rows: impl Iterator<Item = i32>, data: &[u8], spans: &[Span]) {
        if spans.len() < FEW {
            return rows.zip(spans).for_each(|(row, span)| self.push(row, padded(data, *span)));
        }
        self.settle();
        self.texts.rows.extend(rows);
        spans.chunks(AT_ONCE).for_each(|spans| self.texts.code(data, spans, &mut self.recent, self.seed));
    }

    pub fn len(&self) -> usize {
        self.texts.rows.len()
    }

    /// Keeps the items of the first `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        self.settle();
        self.texts.codes.truncate(crate::columns::truncate_rows(&mut self.texts.rows, rows));
    }

    pub fn finish(mut self) -> Texts {
        self.settle();
        self.texts.bounds.resize(self.texts.hashes.len() + 1, 0);
        self.texts
    }

    fn settle(&mut self) {
        if !self.spans.is_empty() {
            Padded::extended(&mut self.waiting);
            self.texts.code(&self.waiting, &self.spans, &mut self.recent, self.seed);
            self.waiting.clear();
            self.spans.clear();
        }
    }
}

impl Texts {
    #[inline(never)]
    fn code(&mut self, data: &[u8], spans: &[Span], recent: &mut [[u64; 2]], seed: u64) {
        if recent.is_empty() {
            self.codes.extend(self.hashes.len() as i32..(self.hashes.len() + spans.len()) as i32);
            return self.hashes.extend(spans.iter().map(|span| murmur::hash(padded(data, *span), seed)));
        }
        let mut hashes = [[0; 2]; AT_ONCE];
        for (hash, span) in hashes.iter_mut().zip(spans) {
            *hash = murmur::hash(padded(data, *span), seed);
        }
        let mut new = [0; AT_ONCE];
        let count = self.look_up(&hashes[..spans.len()], recent, &mut new);
        let new = new[..count].iter().map(|&index| usize::from(index) % AT_ONCE);
        self.hashes.extend(new.clone().map(|index| hashes[index]));

        let (mut end, first) = (self.data.len() as i64, self.bounds.len() - 1);
        self.bounds.extend(new.clone().map(|index| {
            end += spans[index].len() as i64;
            end
        }));
        self.data.resize(end as usize + PADDING, 0);
        let room = &mut self.data[..];
        for (index, start) in new.zip(&self.bounds[first..]) {
            padded(data, spans[index]).write_to(&mut room[*start as usize..]);
        }
        self.data.truncate(end as usize);
    }

    /// Adds a code for each hash, lists the positions of those that are `new`, and says how many they are.
    ///
    /// Whether a text is new is a toss-up, so nothing branches on it.
    #[inline(never)]
    fn look_up(&mut self, hashes: &[[u64; 2]], recent: &mut [[u64; 2]], new: &mut [u8; AT_ONCE]) -> usize {
        let (first, mut count) = (self.hashes.len(), 0);
        self.codes.extend(hashes.iter().enumerate().map(|(index, &[low, high])| {
            let entry = &mut recent[high as usize & (recent.len() - 1)];
            let is_new = (entry[0] ^ low) | (entry[1] ^ high) & !CODE != 0;
            let code = select_unpredictable(is_new, (first + count) as u32, entry[1] as u32);
            *entry = [low, high & !CODE | u64::from(code)];
            new[count % AT_ONCE] = index as u8;
            count += usize::from(is_new);
            code as i32
        }));
        count
    }
}

#[inline(always)]
fn padded(data: &[u8], span: Span) -> Padded<'_> {
    Padded::at(data, span).expect("a text has padding")
}
