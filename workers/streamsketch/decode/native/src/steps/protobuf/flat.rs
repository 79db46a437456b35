//! Reads many records of one schema at once. See `flat`.

use super::plan::{Field, Form, Kind, Message, SIZED, Tagged};
use super::{Found, NESTING, Reader, Schema, integer, member};
use crate::flat::{ROWS, Rows, Table, Walk};
use crate::json::is_wrapper;
use crate::padded::Padded;
use crate::plan::{NodeId, Plan, ROOT};

/// Messages that nest deeper are read on their own.
const LEVELS: usize = 16;

/// One field of many messages.
#[derive(Clone)]
pub struct Values {
    /// The rows that have it.
    rows: Rows,
    bits: [u64; ROWS],
    ends: [u32; ROWS],
}

impl Values {
    fn start(&self, row: usize) -> usize {
        self.ends[row] as usize - self.bits[row] as usize
    }

    /// Through the messages that are the values of `rows`.
    fn walk<'a>(&self, data: Padded<'a>, rows: Rows) -> Walk<'a> {
        let mut walk = Walk { data, rows, at: [0; ROWS], ends: self.ends };
        walk.step(|row, _| Some(self.start(row)));
        walk
    }

    fn or_zero(&self, row: usize) -> u64 {
        if self.rows.has(row) { self.bits[row] } else { 0 }
    }
}

impl Schema {
    /// Returns the rows that were read.
    pub fn read_flat(&self, plan: &Plan, walk: &Walk, table: &mut Table) -> Rows {
        table.forget(walk.rows);
        let mut flat = Flat { messages: &self.0, plan, table, found: Vec::new(), json: Vec::new() };
        flat.message(0, walk, ROOT, LEVELS).unwrap_or(Rows::NONE)
    }
}

/// Each function returns the rows that it has read, or `None` for none.
struct Flat<'a> {
    messages: &'a [Message],
    plan: &'a Plan,
    table: &'a mut Table,
    found: Vec<Found>,
    json: Vec<u8>,
}

impl Flat<'_> {
    fn message(&mut self, of: usize, walk: &Walk, node: NodeId, levels: usize) -> Option<Rows> {
        let (message, place) = (self.messages.get(of)?, &self.plan.nodes[node as usize]);
        place.fields.is_empty().then_some(())?;
        let (mut rows, found) = find(message, walk);
        for (field, values) in message.fields.iter().zip(&found) {
            let Some(key) = &field.key else { continue };
            let name = key.name()?.as_bytes();
            let inner = place.key(name).map(|(_, inner)| inner);
            (!(node != ROOT && is_wrapper(name) || field.repeated && inner.is_some())).then_some(())?;
            let (present, absent) = (rows & values.rows, rows - values.rows);
            rows = self.absent(field, inner, absent).unwrap_or(Rows::NONE);
            if !present.is_empty() && !field.repeated {
                rows |= self.present(field, inner, values, walk.data, present, levels).unwrap_or(Rows::NONE);
            }
        }
        Some(rows)
    }

    fn absent(&mut self, field: &Field, node: Option<NodeId>, mut rows: Rows) -> Option<Rows> {
        if let (Some(default), Some(node), false) = (&field.default, node, rows.is_empty()) {
            let mut cells = self.table.cells(self.plan, node, &mut rows)?;
            rows.retain(|row| cells.written(row, default.json()).is_some());
        }
        Some(rows)
    }

    fn present(
        &mut self,
        field: &Field,
        node: Option<NodeId>,
        values: &Values,
        data: Padded,
        mut rows: Rows,
        levels: usize,
    ) -> Option<Rows> {
        if let (&Kind::Message(of), Some(node)) = (&field.kind, node) {
            match self.messages.get(of)?.form {
                Form::Object => {
                    return self.message(of, &values.walk(data, rows), node, levels.checked_sub(1)?);
                }
                Form::Timestamp if self.plan.is_only_time(node) => {
                    return self.times(of, &values.walk(data, rows), node);
                }
                _ => {}
            }
        }
        let mut cells = node.and_then(|node| self.table.cells(self.plan, node, &mut rows));
        match (&field.kind, &mut cells) {
            (Kind::String, Some(cells)) => {
                rows.retain(|row| {
                    cells.text(row, data, values.start(row), values.ends[row] as usize).is_some()
                });
            }
            (kind, Some(cells)) if integer(kind, 0).is_some() => {
                rows.retain(|row| {
                    integer(kind, values.bits[row]).and_then(|it| cells.integer(row, it)).is_some()
                });
            }
            // By way of JSON. A field that leads nowhere is checked too, as when a record is read on its own.
            (kind, cells) => rows.retain(|row| {
                let (found, out, limits) = (&mut self.found, &mut self.json, &self.plan.limits);
                let value = Found { field: 0, end: values.ends[row], bits: values.bits[row], packed: false };
                found.clear();
                out.clear();
                Reader { messages: self.messages, found, out, limits }
                    .value(kind, value, data, NESTING / 4)
                    .is_some()
                    && cells.as_mut().is_none_or(|cells| cells.written(row, Padded::extended(out)).is_some())
            }),
        }
        Some(rows)
    }

    fn times(&mut self, of: usize, walk: &Walk, node: NodeId) -> Option<Rows> {
        let (mut rows, found) = find(&self.messages[of], walk);
        let [seconds, nanos] = &found[..] else { return None };
        let mut cells = self.table.cells(self.plan, node, &mut rows)?;
        rows.retain(|row| {
            let (whole, nanos) = ((seconds.or_zero(row) as i64).saturating_mul(1000), nanos.or_zero(row));
            nanos < 1_000_000_000 && cells.time(row, whole.saturating_add(nanos as i64 / 1_000_000)).is_some()
        });
        Some(rows)
    }
}

/// The rows in which each planned field comes once at most, and the values of each of those fields.
#[inline(never)]
fn find(message: &Message, walk: &Walk) -> (Rows, Vec<Values>) {
    let (data, mut rows) = (walk.data, walk.rows);
    let mut found = vec![Values { rows: Rows::NONE, bits: [0; ROWS], ends: [0; ROWS] }; message.fields.len()];
    let mut repeated = Rows::NONE;
    rows.retain(
        #[inline(always)]
        |row| {
            let (mut at, end, own) = (walk.at[row] as usize, walk.ends[row] as usize, Rows::only(row, true));
            while at < end {
                let (tag, bits);
                (tag, bits, at) = match data.window(at) {
                    Some(&[tag, size, ..]) if tag & 0x87 == SIZED as u8 && size < 0x80 => {
                        (u64::from(tag), u64::from(size), at + 2 + usize::from(size))
                    }
                    _ => member(data, at).unwrap_or((0, 0, at)),
                };
                match message.tagged(tag) {
                    Tagged::Unplanned => {}
                    Tagged::Otherwise => return false,
                    Tagged::Field(position) => {
                        let values = &mut found[position as usize];
                        repeated |= values.rows & own;
                        values.rows |= own;
                        (values.bits[row], values.ends[row]) = (bits, at as u32);
                    }
                }
            }
            at == end
        },
    );
    rows -= repeated;
    for (position, (field, values)) in message.fields.iter().zip(&found).enumerate() {
        let earlier = message.fields.iter().zip(&found).take(position);
        for (_, rival) in earlier.filter(|(other, _)| field.oneof.is_some() && other.oneof == field.oneof) {
            rows -= values.rows & rival.rows;
        }
    }
    (rows, found)
}
