//! The quickest way through one event: it is an earlier one with other scalars.
//!
//! If all the bytes between the scalars are the same, then so are the syntax, the keys and the depth, and only
//! the scalars are left to check.

use super::Hit;
use super::literal::Literal;
use super::token::{self, Kind};
use crate::padded::{PADDING, Padded};
use crate::plan::{NodeId, UNWANTED};

/// Larger events are seldom alike throughout.
const LONGEST: usize = 4096;

/// A shape is given up after this many events in a row that do not have it.
const PATIENCE: u32 = 8;

/// Then this many go by before another is learned, so that little is wasted where no two events are alike.
const REST: u32 = 120;

struct Step {
    literal: Literal,
    /// The node of the scalar that follows, if one does.
    scalar: Option<NodeId>,
}

pub struct Shape {
    steps: Vec<Step>,
    /// The starts and ends of elements, each with its position among the hits.
    marks: Vec<(usize, Hit)>,
    misses: u32,
}

impl Default for Shape {
    fn default() -> Self {
        Self { steps: Vec::new(), marks: Vec::new(), misses: PATIENCE + REST }
    }
}

impl Shape {
    /// Whether `json` has this shape. If so, `hits` are its own.
    #[inline(never)]
    pub fn follow(&mut self, json: Padded, hits: &mut Vec<Hit>) -> bool {
        let fits = self.misses < PATIENCE && self.end(json, hits) == Some(json.len());
        self.misses = if fits { 0 } else { self.misses.saturating_add(1) };
        fits
    }

    /// Where a value of this shape ends, if `json` starts with one. It must have been learned with no hits.
    pub fn leads(&mut self, json: Padded) -> Option<usize> {
        let end = if self.misses < PATIENCE { self.end(json, &mut Vec::new()) } else { None };
        self.misses = if end.is_some() { 0 } else { self.misses.saturating_add(1) };
        end
    }

    #[inline(always)]
    fn end(&self, json: Padded, hits: &mut Vec<Hit>) -> Option<usize> {
        hits.clear();
        let mut at = 0;
        for step in &self.steps {
            step.literal.starts(json.window(at)?).then_some(())?;
            at += step.literal.len();
            if let Some(node) = step.scalar {
                let (kind, text, end) = token::scalar(json, at)?;
                if node != UNWANTED {
                    hits.push(Hit::new(node, kind, text));
                }
                at = end;
            }
        }
        for &(position, mark) in &self.marks {
            hits.insert(position, mark);
        }
        Some(at)
    }

    /// Takes the shape of a valid event, if it is time to, and if its hits would be the same in any of its kind.
    #[inline(always)]
    pub fn offer(&mut self, json: Padded, hits: &[Hit]) {
        if self.misses > PATIENCE + REST && json.len() <= LONGEST {
            let lasting = hits.iter().all(|hit| !matches!(hit.kind, Kind::Object | Kind::Replaced));
            self.misses = if lasting && self.learn(json, hits).is_some() { 0 } else { PATIENCE };
        }
    }

    #[cold]
    fn learn(&mut self, json: Padded, hits: &[Hit]) -> Option<()> {
        self.steps.clear();
        let is_mark = |hit: &Hit| matches!(hit.kind, Kind::Enter | Kind::Leave);
        self.marks = hits.iter().copied().enumerate().filter(|(_, hit)| is_mark(hit)).collect();
        let mut hits = hits.iter().filter(|hit| !is_mark(hit)).peekable();
        let (mut literal_start, mut at) = (0, 0);
        while at < json.len() {
            let Some((_, text, end)) = token::scalar(json, at) else {
                at += 1;
                continue;
            };
            let is_key = json.byte(token::space(json, end)) == b':';
            if !is_key {
                let hit = hits.next_if(|hit| hit.start as usize == text.start);
                self.add(json.slice(literal_start, at), Some(hit.map_or(UNWANTED, |hit| hit.node)))?;
                literal_start = end;
            }
            at = end;
        }
        // A wrapped value may be hit twice, or out of order, which steps cannot do.
        hits.next().is_none().then(|| self.add(json.slice(literal_start, json.len()), None))?
    }

    fn add(&mut self, bytes: Padded, scalar: Option<NodeId>) -> Option<()> {
        for start in (0..bytes.len()).step_by(PADDING) {
            let literal = Literal::new(bytes.window(start)?, PADDING.min(bytes.len() - start))?;
            self.steps.push(Step { literal, scalar: None });
        }
        self.steps.last_mut()?.scalar = scalar;
        Some(())
    }
}
