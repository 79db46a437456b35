//! The quick way to columns, for events in which each wanted field has one plain value or none.
//!
//! Within one record, each step must wait to learn where the last one ended. So a reader takes one step in
//! each of `ROWS` records before it takes the next. The processor overlaps those, and what the step is gets
//! decided once for all of them. A record that a step does not fit drops out, and is read on its own later,
//! so a reader here need not be complete, as long as it is never wrong.

mod rows;

use crate::json::token::{self, Kind};
use crate::padded::Padded;
use crate::plan::{NodeId, Plan};
use crate::record::Span;
use crate::{number, time};
pub use rows::{ROWS, Rows, Walk};

/// One field of the records at hand. A row that is `filled` and in no other set has its text in the record.
pub struct Column {
    pub spans: [Span; ROWS],
    pub numbers: [i64; ROWS],
    filled: Rows,
    empty: Rows,
    /// Their texts lie in `Table::spelled`.
    spelled: Rows,
    /// Only in a field that is not wanted as text.
    pub integers: Rows,
    /// Milliseconds, only in a field that is wanted as the time and as nothing else.
    pub times: Rows,
}

impl Column {
    fn new() -> Self {
        let [filled, empty, spelled, integers, times] = [Rows::NONE; _];
        Self { spans: [Span::default(); ROWS], numbers: [0; ROWS], filled, empty, spelled, integers, times }
    }

    /// The rows that have a value.
    pub fn rows(&self) -> Rows {
        self.filled - self.empty
    }
}

/// The wanted values of the records at hand.
#[derive(Default)]
pub struct Table {
    /// One for each field.
    pub columns: Vec<Column>,
    spelled: Vec<u8>,
}

impl Table {
    pub fn clear(&mut self, plan: &Plan) {
        self.columns.resize_with(plan.wanted.fields.len(), Column::new);
        self.forget(Rows::ALL);
        self.spelled.clear();
    }

    pub fn forget(&mut self, rows: Rows) {
        for Column { filled, empty, spelled, integers, times, .. } in &mut self.columns {
            [filled, empty, spelled, integers, times].into_iter().for_each(|set| *set -= rows);
        }
    }

    /// Where the values of `rows` at `node` go. Rows drop out unless that is one field, not yet filled.
    pub fn cells<'a>(&'a mut self, plan: &Plan, node: NodeId, rows: &mut Rows) -> Option<Cells<'a>> {
        let &[field] = &plan.nodes[node as usize].fields[..] else {
            *rows = Rows::NONE;
            return None;
        };
        let column = &mut self.columns[field];
        *rows -= column.filled;
        column.filled |= *rows;
        let (longest, is_text) = (plan.limits.item_bytes, plan.wanted.texts.contains(&field));
        Some(Cells { column, spelled: &mut self.spelled, longest, is_text })
    }

    /// Once all cells are filled.
    pub fn finish(&mut self) {
        Padded::extended(&mut self.spelled);
    }

    /// The bytes that the texts of `rows` lie in, if those are the same for all. `data` holds the records.
    #[inline(always)]
    pub fn bytes<'a>(&'a self, column: &Column, rows: Rows, data: &'a [u8]) -> Option<&'a [u8]> {
        match rows & column.spelled {
            Rows::NONE => Some(data),
            spelled => (spelled == rows).then_some(&self.spelled),
        }
    }

    #[inline(always)]
    pub fn text<'a>(&'a self, column: &Column, row: usize, data: &'a [u8]) -> Padded<'a> {
        let bytes = if column.spelled.has(row) { &self.spelled } else { data };
        Padded::at(bytes, column.spans[row]).expect("a cell has padding")
    }
}

/// One field's cells, being filled. `None` means that the row must drop out.
pub struct Cells<'a> {
    column: &'a mut Column,
    spelled: &'a mut Vec<u8>,
    longest: usize,
    is_text: bool,
}

impl Cells<'_> {
    /// For a text that is known to be short, valid and not empty.
    #[inline(always)]
    pub fn checked(&mut self, row: usize, start: usize, end: usize) {
        self.column.spans[row] = Span::new(start, end);
    }

    #[inline(always)]
    pub fn text(&mut self, row: usize, data: Padded, start: usize, end: usize) -> Option<()> {
        self.checked(row, start, end);
        let is_usual = (1..=Padded::leading_ascii(data.window(start)?)).contains(&(end - start));
        if is_usual { Some(()) } else { self.check(row, data.bytes().get(start..end)?) }
    }

    #[inline(always)]
    pub fn integer(&mut self, row: usize, number: i64) -> Option<()> {
        if self.is_text {
            return self
                .spell(row, |out| out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes()));
        }
        self.column.numbers[row] = number;
        self.column.integers |= Rows::only(row, true);
        Some(())
    }

    /// Only where `Plan::is_only_time`.
    #[inline(always)]
    pub fn time(&mut self, row: usize, time_ms: i64) -> Option<()> {
        self.column.numbers[row] = time_ms;
        self.column.times |= Rows::only(row, true);
        time::YEARS_1_TO_9999_MS.contains(&time_ms).then_some(())
    }

    /// Takes the JSON scalar at `at`, and returns its end.
    #[inline(always)]
    pub fn scalar(&mut self, row: usize, json: Padded, at: usize) -> Option<usize> {
        let (kind, text, end) = token::scalar(json, at)?;
        let raw = json.bytes().get(text.clone())?;
        match kind {
            Kind::Verbatim => self.text(row, json, text.start, text.end),
            Kind::Number if number::is_plain(raw) => self.text(row, json, text.start, text.end),
            _ => self.token(row, kind, raw),
        }?;
        Some(end)
    }

    /// Takes a JSON scalar that does not lie in the record.
    pub fn written(&mut self, row: usize, json: Padded) -> Option<()> {
        let (kind, text, _) = token::scalar(json, 0)?;
        self.token(row, kind, json.bytes().get(text)?)
    }

    #[inline(never)]
    fn token(&mut self, row: usize, kind: Kind, raw: &[u8]) -> Option<()> {
        match kind {
            _ if raw.len() > 6 * self.longest => None,
            Kind::Nothing => self.check(row, b""),
            Kind::Escaped => self.spell(row, |out| token::unescape(raw, out)),
            Kind::Number if !number::is_plain(raw) => self.spell(row, |out| number::spell(raw, out)),
            _ => self.spell(row, |out| out.extend_from_slice(raw)),
        }
    }

    #[inline(never)]
    fn spell(&mut self, row: usize, write: impl FnOnce(&mut Vec<u8>)) -> Option<()> {
        let start = self.spelled.len();
        write(self.spelled);
        self.checked(row, start, self.spelled.len());
        self.column.spelled |= Rows::only(row, true);
        is_item(&self.spelled[start..], self.longest).then_some(())
    }

    #[inline(never)]
    fn check(&mut self, row: usize, text: &[u8]) -> Option<()> {
        self.column.empty |= Rows::only(row, text.is_empty());
        is_item(text, self.longest).then_some(())
    }
}

#[inline(always)]
fn is_item(text: &[u8], longest: usize) -> bool {
    text.len() <= longest && (text.is_ascii() || simdutf8::basic::from_utf8(text).is_ok())
}
