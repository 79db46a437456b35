//! One step through many events of one layout: some bytes that are known, and the value after them.

use wide::u8x16;

use super::literal::Literal;
use super::{Parser, token};
use crate::flat::{ROWS, Rows, Table, Walk};
use crate::padded::{DIGITS, PADDING, Padded, below, leading_digits};
use crate::plan::NodeId;

/// A guess is tried afresh after this many turns, in case what made it fail has passed.
const TURNS: u32 = 1024;

/// Room for a literal, a quote and the longest text that is guessed at.
type View = [u8; 4 * PADDING];

/// What most of a step's scalars are. Those take a loop with nothing else in it, and the others a second.
#[derive(Clone, Copy)]
enum Guess {
    Digits,
    /// A string with no escapes that ends within so many vectors.
    Text(u8),
    Anything,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Then {
    Nothing,
    /// A scalar.
    Unwanted,
    Wanted(NodeId),
    /// An unwanted value that may open so many levels.
    Anything {
        room: usize,
    },
}

#[derive(Clone)]
pub struct Step {
    known: Box<[u8]>,
    /// Unless that is too long for one.
    literal: Option<Literal>,
    then: Then,
    /// Whether it is one whole member, and its object would be read alike without it.
    pub may_be_absent: bool,
    is_optional: bool,
    guess: Guess,
    /// It grows while over a quarter of the guesses are wrong.
    doubt: usize,
    turns: u32,
}

impl Step {
    pub fn new(known: Padded, then: Then, is_free: bool) -> Self {
        Self {
            known: known.bytes().into(),
            literal: Literal::new(known.head(), known.len()),
            then,
            may_be_absent: is_free && is_only_a_key(known),
            is_optional: false,
            guess: Guess::Digits,
            doubt: 0,
            turns: 0,
        }
    }

    pub fn optional(&self) -> Self {
        Self { is_optional: true, ..self.clone() }
    }

    /// One that does for both.
    pub fn joined(&self, other: &Self) -> Option<Self> {
        let then = match (self.then, other.then) {
            (Then::Unwanted, any @ Then::Anything { .. }) | (any @ Then::Anything { .. }, Then::Unwanted) => {
                any
            }
            (own, others) => (own == others).then_some(own)?,
        };
        let may_be_absent = self.may_be_absent && other.may_be_absent;
        let fits = self.known == other.known && (may_be_absent || !self.is_optional);
        fits.then(|| Self { then, may_be_absent, ..self.clone() })
    }

    pub fn take(&mut self, parser: &mut Parser, walk: &mut Walk, table: &mut Table) {
        let mut absent = Rows::NONE;
        if self.is_optional {
            for row in walk.rows {
                absent |= Rows::only(row, !self.is_at(walk.data, walk.at[row] as usize));
            }
            walk.rows -= absent;
        }
        self.take_present(parser, walk, table);
        walk.rows |= absent;
    }

    #[inline(always)]
    fn is_at(&self, json: Padded, at: usize) -> bool {
        match self.literal {
            Some(literal) => json.window(at).is_some_and(|window| literal.starts(window)),
            None => json.bytes().get(at..).is_some_and(|rest| rest.starts_with(&self.known)),
        }
    }

    fn take_present(&mut self, parser: &mut Parser, walk: &mut Walk, table: &mut Table) {
        let (json, plan) = (walk.data, parser.plan);
        let literal = self.literal.unwrap_or_else(|| {
            walk.step(|_, at| self.is_at(json, at).then(|| at + self.known.len()));
            Literal::empty()
        });
        let past = |at| literal.starts(json.window(at)?).then(|| at + literal.len());
        let mut cells = match self.then {
            Then::Nothing => return walk.step(|_, at| past(at)),
            Then::Anything { room } => {
                let ends = walk.ends;
                return walk.step(|row, at| parser.skip(json.get(0, ends[row] as usize)?, past(at)?, room));
            }
            Then::Wanted(node) if !plan.nodes[node as usize].fields.is_empty() => {
                let Some(cells) = table.cells(plan, node, &mut walk.rows) else { return };
                Some(cells)
            }
            _ => None,
        };
        let all = walk.rows;
        match (literal.len() <= PADDING / 2, &mut cells) {
            (true, Some(cells)) => {
                self.guess.take::<true, true>(literal, walk, |row, start, end| cells.checked(row, start, end))
            }
            (false, Some(cells)) => self
                .guess
                .take::<false, true>(literal, walk, |row, start, end| cells.checked(row, start, end)),
            (true, None) => self.guess.take::<true, false>(literal, walk, |_, _, _| ()),
            (false, None) => self.guess.take::<false, false>(literal, walk, |_, _, _| ()),
        }
        let guessed = walk.rows;
        walk.rows = all - guessed;
        match &mut cells {
            Some(cells) => walk.step(
                #[inline(always)]
                |row, at| cells.scalar(row, json, past(at)?),
            ),
            None => walk.step(
                #[inline(always)]
                |_, at| Some(token::scalar(json, past(at)?)?.2),
            ),
        }
        self.turns = (self.turns + 1) % TURNS;
        self.doubt = (self.doubt + 3 * walk.rows.len()).saturating_sub(guessed.len());
        if self.turns == 0 || self.doubt > ROWS {
            (self.guess, self.doubt) = (if self.turns == 0 { Guess::Digits } else { self.guess.next() }, 0);
        }
        walk.rows |= guessed;
    }
}

/// As `, "page": ` is.
fn is_only_a_key(json: Padded) -> bool {
    let past = |at, punctuation| token::word(json, token::space(json, at), punctuation);
    let key_end = past(0, b",").and_then(|at| token::string(json, past(at, b"\"")?));
    key_end
        .and_then(|(end, _)| past(end + 1, b":"))
        .is_some_and(|end| json.bytes().get(end..).is_some_and(|rest| rest.trim_ascii().is_empty()))
}

impl Guess {
    fn next(self) -> Self {
        match self {
            Self::Digits => Self::Text(1),
            Self::Text(vectors @ ..4) => Self::Text(vectors + 1),
            _ => Self::Anything,
        }
    }

    /// Leaves the rows that it was right about. The literal fills `HALF` a window at most.
    #[inline(always)]
    fn take<const HALF: bool, const WANTED: bool>(
        self,
        literal: Literal,
        walk: &mut Walk,
        found: impl FnMut(usize, usize, usize),
    ) {
        match self {
            Self::Digits => each::<HALF>(literal, walk, digits, found),
            Self::Text(1) => each::<HALF>(literal, walk, text::<1, WANTED>, found),
            Self::Text(2) => each::<HALF>(literal, walk, text::<2, WANTED>, found),
            Self::Text(3) => each::<HALF>(literal, walk, text::<3, WANTED>, found),
            Self::Text(_) => each::<HALF>(literal, walk, text::<4, WANTED>, found),
            Self::Anything => walk.rows = Rows::NONE,
        }
    }
}

/// `scalar` says how many quotes lie on each side of a text, and how long it is.
#[inline(never)]
fn each<const HALF: bool>(
    literal: Literal,
    walk: &mut Walk,
    scalar: impl Fn(&[u8]) -> Option<(usize, usize)>,
    mut found: impl FnMut(usize, usize, usize),
) {
    let (json, known) = (walk.data.bytes(), literal.len().min(PADDING));
    walk.step(
        #[inline(always)]
        |row, at| {
            let view: &View = json.get(at..at + size_of::<View>())?.first_chunk()?;
            let head = view.first_chunk()?;
            if HALF { literal.starts_half(head) } else { literal.starts(head) }.then_some(())?;
            let (quotes, len) = scalar(&view[known..])?;
            let start = at + known + quotes;
            found(row, start, start + len);
            Some(start + len + quotes)
        },
    );
}

#[inline(always)]
fn digits(json: &[u8]) -> Option<(usize, usize)> {
    let len = leading_digits(json.first_chunk()?);
    let is_whole = (1..DIGITS).contains(&len) && matches!(json[len], b',' | b'}');
    (is_whole && (json[0] != b'0' || len == 1)).then_some((0, len))
}

/// One that is wanted must be ASCII, which spares it any other check, and not be empty.
#[inline(always)]
fn text<const VECTORS: usize, const WANTED: bool>(json: &[u8]) -> Option<(usize, usize)> {
    let [b'"', rest @ ..] = json else { return None };
    let mut stops = 1 << (16 * VECTORS - 1);
    for (index, bytes) in rest.as_chunks::<16>().0[..VECTORS].iter().enumerate() {
        // Flipping bit 1 puts the quote next to the control characters. Bit 7 adds what is not ASCII.
        let (bytes, flips) = (u8x16::from_array(*bytes), if WANTED { 0x82 } else { 2 });
        let odd = below(bytes ^ u8x16::splat(flips), (b'"' ^ flips) + 1) | bytes.simd_eq(u8x16::splat(b'\\'));
        stops |= u64::from(odd.to_bitmask()) << (16 * index);
    }
    let len = stops.trailing_zeros() as usize;
    (*rest.get(len)? == b'"' && !(WANTED && len == 0)).then_some((1, len))
}
