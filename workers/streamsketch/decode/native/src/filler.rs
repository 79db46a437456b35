//! Makes rows of events: of a table's, or of one by its hits. `None` refuses a record.

use std::ops::Range;

use crate::columns::Columns;
use crate::flat::Table;
use crate::json::Hit;
use crate::json::token::{self, Kind};
use crate::number;
use crate::padded::Padded;
use crate::plan::{Plan, RecordField};
use crate::record::{Record, Records};

pub struct Filler<'a> {
    pub plan: &'a Plan,
    pub columns: Columns,
    topic: &'a str,
    partition: String,
    /// Room for a value whose text is not its bytes.
    text: Vec<u8>,
}

impl<'a> Filler<'a> {
    /// `rows` is a guess at how many there will be.
    pub fn new(plan: &'a Plan, (topic, partition): (&'a str, i32), rows: usize) -> Self {
        Self {
            plan,
            columns: Columns::new(plan, rows),
            topic,
            partition: partition.to_string(),
            text: Vec::new(),
        }
    }

    /// Adds some rows of a table of `records`.
    pub fn extend(&mut self, records: Records, rows: Range<usize>, table: &Table) {
        let first = self.columns.rows();
        self.columns.extend(records, rows.clone(), table);
        for (row, place) in (first..).zip(rows).take_while(|_| !self.plan.of_record.is_empty()) {
            self.add_record_fields(records.at(place), row, 1).expect("its key and headers are short");
        }
    }

    /// `events` is how many the record has given, with this one.
    #[inline(always)]
    pub fn add(&mut self, record: Record, events: usize, json: Padded, hits: &[Hit]) -> Option<()> {
        let row = self.columns.rows();
        self.columns.start_row(record.frame);
        self.add_hits(row, json, hits)?;
        if self.plan.of_record.is_empty() { Some(()) } else { self.add_record_fields(record, row, events) }
    }

    #[inline(always)]
    fn add_hits(&mut self, row: usize, json: Padded, hits: &[Hit]) -> Option<()> {
        if hits.len() > self.plan.limits.list_length && self.has_too_long_a_list(hits) {
            return None;
        }
        for hit in hits {
            if matches!(hit.kind, Kind::Enter | Kind::Leave) {
                if hit.kind == Kind::Enter {
                    self.columns.enter(hit.node)
                } else {
                    self.columns.leave()
                }
                continue;
            }
            let fields = &self.plan.nodes[hit.node as usize].fields;
            if fields.is_empty() {
                continue;
            }
            let raw = json.slice(hit.start as usize, hit.end as usize);
            let text = match hit.kind {
                Kind::Verbatim | Kind::Object => raw,
                Kind::Number if number::is_plain(raw.bytes()) => raw,
                Kind::Number => Padded::written(&mut self.text, |out| number::spell(raw.bytes(), out)),
                Kind::Escaped => Padded::written(&mut self.text, |out| token::unescape(raw.bytes(), out)),
                Kind::Nothing | Kind::Replaced | Kind::Enter | Kind::Leave => continue,
            };
            (text.len() <= self.plan.limits.item_bytes && text.is_utf8()).then_some(())?;
            for &field in fields {
                self.columns.push(row, field, text);
            }
        }
        Some(())
    }

    #[cold]
    fn has_too_long_a_list(&self, hits: &[Hit]) -> bool {
        let mut counts = vec![0; self.columns.fields.len()];
        let is_value =
            |hit: &&Hit| matches!(hit.kind, Kind::Verbatim | Kind::Escaped | Kind::Number | Kind::Object);
        for hit in hits.iter().filter(is_value) {
            self.plan.nodes[hit.node as usize].fields.iter().for_each(|&field| counts[field] += 1);
        }
        counts.iter().any(|&count| count > self.plan.limits.list_length)
    }

    /// Each event of a record repeats these, so the limit on a list holds for all its `events` together.
    #[inline(never)]
    fn add_record_fields(&mut self, record: Record, row: usize, events: usize) -> Option<()> {
        let limits = &self.plan.limits;
        for (field, source) in &self.plan.of_record {
            let mut count = 0;
            let mut add = |value: Option<&[u8]>| {
                if let Some(bytes @ [_, ..]) = value {
                    let text = Padded::written(&mut self.text, |out| text_or_hex(bytes, out));
                    count += events;
                    (text.len() <= limits.item_bytes && count <= limits.list_length).then_some(())?;
                    self.columns.push(row, *field, text);
                }
                Some(())
            };
            match source {
                RecordField::Key => add(record.key()),
                RecordField::Topic => add(Some(self.topic.as_bytes())),
                RecordField::Partition => add(Some(self.partition.as_bytes())),
                RecordField::Header(wanted) => {
                    let mut named = record.headers().filter(|(name, _)| *name == wanted.as_bytes());
                    named.try_for_each(|(_, value)| add(value))
                }
            }?;
        }
        Some(())
    }
}

fn text_or_hex(bytes: &[u8], out: &mut Vec<u8>) {
    if str::from_utf8(bytes).is_ok() {
        return out.extend_from_slice(bytes);
    }
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend_from_slice(b"0x");
    out.extend(bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|digit| DIGITS[usize::from(digit)]));
}
