//! Reads many events at once that differ only in their scalars. `shape` says why that is enough.

use std::ops::Range;

use super::step::{Step, Then};
use super::token::{self, Kind};
use super::{Hit, Parser, parts};
use crate::flat::{Rows, Table, Walk};
use crate::padded::Padded;
use crate::plan::{Plan, ROOT};

/// A topic may hold a few kinds of event, as one of changes holds inserts, updates and deletes.
const MOST_SHAPES: usize = 8;

/// To learn a shape costs as much as to read a few events, so it is tried once for this many that had none.
const EVENTS_PER_TRY: usize = 256;

/// What an event shows of all that have its shape.
#[derive(Default)]
pub struct Sample {
    pub hits: Vec<Hit>,
    /// Scalars here decide how the rest is read, so they count as part of the shape.
    pub fixed: Vec<Range<usize>>,
}

impl Sample {
    pub fn of_event(parser: &mut Parser, json: Padded) -> Option<Self> {
        let mut sample = Self::default();
        parser.sample(json, json.place_of(parts::trimmed(json)), ROOT, &mut sample.hits).map(|()| sample)
    }
}

struct Shape {
    steps: Vec<Step>,
    /// How many events it has read of late.
    events: usize,
}

pub struct Shapes {
    /// The commonest first.
    known: Vec<Shape>,
    credit: usize,
}

impl Default for Shapes {
    fn default() -> Self {
        Self { known: Vec::new(), credit: MOST_SHAPES * EVENTS_PER_TRY }
    }
}

impl Shapes {
    /// Returns the rows that were read. `sample` is asked about some of those that have no known shape.
    pub fn read(
        &mut self,
        plan: &Plan,
        start: &Walk,
        table: &mut Table,
        mut sample: impl FnMut(Padded) -> Option<Sample>,
    ) -> Rows {
        let mut left = start.rows;
        for shape in &mut self.known {
            left -= shape.read(plan, start, left, table);
        }
        while self.credit >= EVENTS_PER_TRY
            && let Some(json) = left.last().and_then(|row| start.rest(row))
        {
            self.credit -= EVENTS_PER_TRY;
            let Some(mut shape) = sample(json).and_then(|sample| Shape::new(json, sample)) else { break };
            let read = shape.read(plan, start, left, table);
            if read.is_empty() {
                break;
            }
            left -= read;
            self.known.truncate(MOST_SHAPES - 1);
            self.known.push(shape);
        }
        self.credit = (self.credit + left.len()).min(MOST_SHAPES * EVENTS_PER_TRY);
        self.known.retain(|shape| shape.events > 0);
        self.known.sort_by_key(|shape| std::cmp::Reverse(shape.events));
        start.rows - left
    }
}

impl Shape {
    fn new(json: Padded, Sample { mut hits, fixed }: Sample) -> Option<Self> {
        let is_scalar =
            |hit: &Hit| matches!(hit.kind, Kind::Verbatim | Kind::Escaped | Kind::Number | Kind::Nothing);
        hits.iter().all(is_scalar).then_some(())?;
        hits.sort_by_key(|hit| hit.start);
        let (mut hits, mut steps, mut from) = (hits.iter().peekable(), Vec::new(), 0);
        for (whole, text_start) in token::scalars(json) {
            if !fixed.iter().any(|range| range.contains(&whole.start)) {
                let hit = hits.next_if(|hit| hit.start as usize == text_start);
                let then = hit.map_or(Then::Unwanted, |hit| Then::Wanted(hit.node));
                steps.push(Step::new(json.slice(from, whole.start), then));
                from = whole.end;
            }
        }
        steps.push(Step::new(json.slice(from, json.len()), Then::Nothing));
        hits.next().is_none().then_some(Self { steps, events: 0 })
    }

    #[inline(never)]
    fn read(&mut self, plan: &Plan, start: &Walk, rows: Rows, table: &mut Table) -> Rows {
        let mut read = Rows::NONE;
        if !rows.is_empty() {
            let mut walk = Walk { rows, ..start.clone() };
            table.forget(rows);
            for step in &mut self.steps {
                step.take(plan, &mut walk, table);
                if walk.rows.is_empty() {
                    break;
                }
            }
            read = walk.ended();
        }
        self.events = self.events + 8 * read.len() - self.events.div_ceil(64);
        read
    }
}
