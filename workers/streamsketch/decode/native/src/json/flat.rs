//! Reads many events at once by the layouts that it has learned from a few.

use std::cmp::Reverse;

use super::Parser;
use super::layout::{Layout, Sample};
use crate::flat::{Rows, Table, Walk};
use crate::padded::Padded;

/// A topic may hold a few kinds of event, as one of changes holds inserts, updates and deletes.
const MOST_LAYOUTS: usize = 8;

/// After the first few, one try at learning for this many events that no layout fits. So little is wasted where
/// no two are alike.
const EVENTS_PER_TRY: usize = 2048;
const TRIES_AT_ONCE: usize = 24;

pub struct Layouts {
    /// The most useful first.
    known: Vec<Layout>,
    credit: usize,
    /// Whether one layout has turned out not to fit all.
    are_varied: bool,
}

impl Default for Layouts {
    fn default() -> Self {
        Self { known: Vec::new(), credit: TRIES_AT_ONCE * EVENTS_PER_TRY, are_varied: false }
    }
}

impl Layouts {
    /// Returns the rows that were read. `sample` is asked about some of those that fit no layout.
    pub fn read(
        &mut self,
        parser: &mut Parser,
        start: &Walk,
        table: &mut Table,
        mut sample: impl FnMut(&mut Parser, Padded) -> Option<Sample>,
    ) -> Rows {
        let mut left = start.rows;
        for layout in &mut self.known {
            left -= layout.read(parser, start, left, table);
        }
        while self.credit >= EVENTS_PER_TRY
            && let Some(json) = left.last().and_then(|row| start.rest(row))
        {
            self.credit -= EVENTS_PER_TRY;
            let Some(sample) = sample(parser, json) else { break };
            self.are_varied |= !self.known.is_empty();
            let Some(new) = Layout::new(parser, json, sample, self.are_varied) else { break };
            left -= self.learn(new).read(parser, start, left, table);
        }
        self.credit = (self.credit + left.len()).min(TRIES_AT_ONCE * EVENTS_PER_TRY);
        self.known.retain(|layout| layout.worth >= 0);
        self.known.sort_by_key(|layout| Reverse(layout.lately));
        start.rows - left
    }

    fn learn(&mut self, new: Layout) -> &mut Layout {
        let joined = self.known.iter().enumerate().find_map(|(place, old)| Some((place, old.joined(&new)?)));
        let (place, layout) = joined.unwrap_or((self.known.len().min(MOST_LAYOUTS - 1), new));
        self.known.splice(place..self.known.len().min(place + 1), [layout]);
        &mut self.known[place]
    }
}
