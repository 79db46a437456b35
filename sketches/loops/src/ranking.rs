//! The highest rows of each group: frequent/counts.py.

use std::cmp::Ordering;

use pyo3::prelude::*;

use crate::arrays::{Grouped, Input, Output, output, run};

#[pyfunction]
pub fn best<'py>(
    py: Python<'py>,
    scores: Input<f64>,
    groups: Input<i64>,
    rows: Input<i64>,
    k: Option<usize>,
) -> Output<'py, i64> {
    let (scores, groups, rows) = (scores.slice(), groups.slice(), rows.slice());
    let chosen = run(py, rows.len(), || {
        let group_count = groups.iter().max().map_or(0, |&last| last as usize + 1);
        let candidates = rows
            .iter()
            .enumerate()
            .map(|(place, &row)| (groups[row as usize] as usize, (scores[row as usize], place)));
        let mut chosen = Vec::new();
        for mut own in Grouped::new(group_count, candidates).each() {
            if let Some(k) = k.filter(|&k| k < own.len()) {
                (own, ..) = own.select_nth_unstable_by(k, descending);
            }
            own.sort_unstable_by(descending);
            chosen.extend(own.iter().map(|&(_, place)| rows[place]));
        }
        chosen
    });
    output(py, chosen)
}

/// Equal scores keep their order. Adding zero makes -0 one of them.
fn descending(one: &(f64, usize), other: &(f64, usize)) -> Ordering {
    (other.0 + 0.0).total_cmp(&(one.0 + 0.0)).then(one.1.cmp(&other.1))
}
