//! Records in, columns out. scan/document.py says what is accepted, and finds the words for what is not.

use std::ops::Range;

use crate::columns::Columns;
use crate::cut::Cut;
use crate::flat::{self, ROWS, Table, Walk};
use crate::json::flat::{Sample, Shapes};
use crate::json::token::{self, Kind};
use crate::json::{self, Hit, Parser};
use crate::number;
use crate::padded::Padded;
use crate::plan::{Plan, ROOT, RecordField};
use crate::record::{Frame, Kept, Record, Records, Sink, Span};
use crate::steps::{Converted, Converter};

/// A larger value is read on its own, as is one with more in its key and headers. Within these, no limit is near.
const FLAT_BYTES: usize = 64 << 10;
const FLAT_KEY_BYTES: usize = 1 << 10;

/// What one call leaves for the next.
#[derive(Default)]
pub struct Memory {
    json: json::Memory,
    shapes: Shapes,
    table: Table,
}

pub struct Scanned {
    pub columns: Columns,
    pub refused: Vec<Kept>,
    pub tombstones: usize,
}

pub struct Scan<'a> {
    converter: Option<Converter<'a>>,
    parser: Parser<'a>,
    shapes: &'a mut Shapes,
    table: &'a mut Table,
    rows: Rows<'a>,
    /// Room for a value that came with no padding.
    copy: Vec<u8>,
    refused: Vec<Kept>,
    tombstones: usize,
    pub flat_rows: usize,
}

impl<'a> Scan<'a> {
    pub fn new(
        plan: &'a Plan,
        converter: Option<Converter<'a>>,
        Memory { json, shapes, table }: &'a mut Memory,
        origin: (&'a str, i32),
        rows: usize,
    ) -> Self {
        let (topic, partition) = (origin.0, origin.1.to_string());
        Self {
            converter,
            parser: Parser::new(plan, json),
            shapes,
            table,
            rows: Rows { plan, columns: Columns::new(plan, rows), topic, partition, text: Vec::new() },
            copy: Vec::new(),
            refused: Vec::new(),
            tombstones: 0,
            flat_rows: 0,
        }
    }

    /// Returns the number of the next line, or `None` if the rows must be read as JSON.
    pub fn cut(&mut self, cut: &Cut, first_line: i64) -> Option<i64> {
        let (plan, mut frames) = (self.rows.plan, Vec::with_capacity(ROWS));
        for (first, lines) in (0..).step_by(ROWS).zip(cut.lines.chunks(ROWS)) {
            self.table.clear(plan);
            for column in &cut.columns {
                let Some((_, node)) = plan.nodes[ROOT as usize].key(column.name.as_bytes()) else { continue };
                let mut rows = flat::Rows::of(0..lines.len());
                let (mut cells, data) = (self.table.cells(plan, node, &mut rows)?, cut.data());
                (rows.len() == lines.len()).then_some(())?;
                for (row, span) in (0..ROWS).zip(&column.cells[first..]) {
                    cells.text(row, data, span.start as usize, span.end as usize)?;
                }
            }
            frames.clear();
            frames.extend(lines.iter().map(|&line| Frame::line(first_line + i64::from(line), Span::NULL)));
            self.rows.extend(Records { data: cut.bytes(), frames: &frames }, 0..lines.len(), self.table);
        }
        Some(first_line + cut.line_count as i64)
    }

    pub fn finish(self) -> Scanned {
        Scanned { columns: self.rows.columns, refused: self.refused, tombstones: self.tombstones }
    }

    /// The rows that could be read into the table.
    fn flat(&mut self, records: Records) -> flat::Rows {
        let plan = self.rows.plan;
        self.table.clear(plan);
        let Some(data) = Padded::of(records.data) else {
            return flat::Rows::NONE;
        };
        let mut walk = Walk::new(data, records.frames, FLAT_BYTES);
        if !plan.of_record.is_empty() {
            let size = |frame: &Frame| frame.key.len() + frame.headers.len();
            walk.rows.retain(|row| size(&records.frames[row]) <= FLAT_KEY_BYTES);
        }
        let Some(converter) = &mut self.converter else {
            return self
                .shapes
                .read(plan, &walk, self.table, |json| Sample::of_event(&mut self.parser, json));
        };
        let mut read = converter.read_flat(plan, records, &mut walk, self.table);
        read |= self.shapes.read(plan, &walk, self.table, |json| converter.sample(&mut self.parser, json));
        read
    }

    #[inline(never)]
    fn alone(&mut self, record: Record) {
        if record.value().is_none() && self.converter.as_ref().is_none_or(|steps| steps.is_tombstone(record))
        {
            self.tombstones += 1;
            return;
        }
        let rows = self.rows.columns.rows();
        if self.events(record).is_none() {
            self.rows.columns.truncate(rows);
            self.refused.push(record.into());
        }
    }

    #[inline(always)]
    fn events(&mut self, record: Record) -> Option<()> {
        let (limits, value) = (&self.rows.plan.limits, record.value().unwrap_or_default());
        (value.len() <= limits.event_bytes).then_some(())?;
        let mut json = Padded::at(record.data, record.frame.value)
            .unwrap_or_else(|| Padded::copied(&mut self.copy, value));
        if let Some(converter) = &mut self.converter {
            let Converted::Json(converted) = converter.convert(record, json)? else {
                self.tombstones += 1;
                return Some(());
            };
            json = converted;
        }
        if let Some(hits) = self.parser.usual_event(json) {
            return self.rows.add(record, 1, json, hits);
        }
        let mut events = 0;
        self.parser.events(json, |hits| {
            events += 1;
            (events <= limits.list_length).then(|| self.rows.add(record, events, json, hits))?
        })
    }
}

impl Sink for Scan<'_> {
    fn records(&mut self, data: &[u8], frames: &[Frame]) {
        for frames in frames.chunks(ROWS) {
            let records = Records { data, frames };
            let (flat, mut row) = (self.flat(records), 0);
            self.table.finish();
            self.flat_rows += flat.len();
            while row < frames.len() {
                match flat.stretch(row) {
                    0 => self.alone(records.at(row)),
                    count => self.rows.extend(records, row..row + count, self.table),
                }
                row += flat.stretch(row).max(1);
            }
        }
    }

    fn unopened(&mut self, batch: Kept) {
        self.refused.push(batch);
    }
}

/// Makes rows of events. `None` refuses its record.
struct Rows<'a> {
    plan: &'a Plan,
    columns: Columns,
    topic: &'a str,
    partition: String,
    /// Room for a value whose text is not its bytes.
    text: Vec<u8>,
}

impl Rows<'_> {
    fn extend(&mut self, records: Records, rows: Range<usize>, table: &Table) {
        let first = self.columns.rows();
        self.columns.extend(records, rows.clone(), table);
        for (row, place) in (first..).zip(rows).take_while(|_| !self.plan.of_record.is_empty()) {
            self.add_record_fields(records.at(place), row, 1).expect("its key and headers are short");
        }
    }

    /// `events` is how many the record has given, with this one.
    #[inline(always)]
    fn add(&mut self, record: Record, events: usize, json: Padded, hits: &[Hit]) -> Option<()> {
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
