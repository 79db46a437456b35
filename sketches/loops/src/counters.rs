//! Adding Misra–Gries tables: frequent/counters.py.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::arrays::{Grouped, Input, output, run};
use crate::keys::{Entry, sorted, united};
use crate::texts::{GivenTexts, Texts, gathered};

#[derive(FromPyObject)]
pub struct GivenRows<'py> {
    keys: Input<'py, u64>,
    ids: Input<'py, u64>,
    groups: Input<'py, i64>,
    texts: GivenTexts<'py>,
    codes: Input<'py, i64>,
}

#[derive(FromPyObject)]
pub struct GivenTable<'py> {
    rows: GivenRows<'py>,
    seen: Input<'py, f64>,
    lost: Input<'py, f64>,
    totals: Input<'py, f64>,
    cuts: Input<'py, f64>,
}

struct Table<'a> {
    keys: &'a [u64],
    ids: &'a [u64],
    groups: &'a [i64],
    texts: Texts<'a>,
    codes: &'a [i64],
    seen: &'a [f64],
    lost: &'a [f64],
    totals: &'a [f64],
    cuts: &'a [f64],
}

impl GivenTable<'_> {
    fn view(&self) -> Table<'_> {
        let Self { rows, seen, lost, totals, cuts } = self;
        let [seen, lost, totals, cuts] = [seen, lost, totals, cuts].map(Input::slice);
        let (keys, ids, texts) = (rows.keys.slice(), rows.ids.slice(), rows.texts.view());
        let (groups, codes) = (rows.groups.slice(), rows.codes.slice());
        Table { keys, ids, groups, texts, codes, seen, lost, totals, cuts }
    }
}

struct Counter {
    first: Entry,
    group: i64,
    seen: f64,
    lost: f64,
}

#[pyfunction]
pub fn combine<'py>(py: Python<'py>, parts: Vec<GivenTable>, most: usize) -> PyResult<Bound<'py, PyAny>> {
    let parts: Vec<_> = parts.iter().map(GivenTable::view).collect();
    let size = parts.iter().map(|part| part.ids.len()).sum();
    let (keys, counters, (data, bounds), totals, cuts) = run(py, size, || {
        let (keys, places) = united(&parts.iter().map(|part| part.keys).collect::<Vec<_>>());
        let (mut totals, mut cuts) = (vec![0.0; keys.len()], vec![0.0; keys.len()]);
        for (part, places) in parts.iter().zip(&places) {
            for (own, &place) in places.iter().enumerate() {
                totals[place as usize] += part.totals[own];
                cuts[place as usize] += part.cuts[own];
            }
        }
        let mut counters = added(&parts, &places);
        if counters.len() > most {
            prune(&mut counters, &mut cuts, most);
        }
        let texts = gathered(counters.iter().map(|Counter { first, .. }| {
            let part = &parts[first.part as usize];
            part.texts.get(part.codes[first.row as usize])
        }));
        (keys, counters, texts, totals, cuts)
    });
    let ids = output(py, counters.iter().map(|one| one.first.hash).collect());
    let groups = output(py, counters.iter().map(|one| one.group).collect());
    let seen = counters.iter().map(|one| one.seen).collect();
    let lost = counters.iter().map(|one| one.lost).collect();
    let numbers = [seen, lost, totals, cuts].map(|column| output(py, column));
    (output(py, keys), ids, groups, output(py, data), output(py, bounds), numbers).into_bound_py_any(py)
}

/// A counter for each id, ascending. `places` has the new place of each group of each part.
fn added(parts: &[Table], places: &[Vec<i64>]) -> Vec<Counter> {
    let entries = sorted(&parts.iter().map(|part| part.ids).collect::<Vec<_>>());
    let mut counters: Vec<Counter> = Vec::with_capacity(entries.len());
    // Rows of a batch come in no order, so each column that need not be read spares a miss of the cache.
    let is_plain = parts.iter().all(|part| part.seen.iter().zip(part.lost).all(|pair| pair == (&1.0, &0.0)));
    for entry in entries {
        let (part, row) = (&parts[entry.part as usize], entry.row as usize);
        let (seen, lost) = if is_plain { (1.0, 0.0) } else { (part.seen[row], part.lost[row]) };
        match counters.last_mut() {
            Some(last) if last.first.hash == entry.hash => {
                last.seen += seen;
                last.lost += lost;
            }
            _ => {
                let group = places[entry.part as usize][part.groups[row] as usize];
                counters.push(Counter { first: entry, group, seen, lost });
            }
        }
    }
    counters
}

/// What a group loses, and how many of the counters that reach zero stay.
#[derive(Clone, Copy)]
struct Cut {
    value: f64,
    spared: usize,
}

fn prune(counters: &mut Vec<Counter>, cuts: &mut [f64], most: usize) {
    let mut sizes = vec![0; cuts.len()];
    counters.iter().for_each(|one| sizes[one.group as usize] += 1);
    if sizes.iter().all(|&size| size <= most) {
        return;
    }
    let values = counters.iter().map(|one| (one.group as usize, one.seen - one.lost));
    let mut full = Grouped::new(cuts.len(), values.filter(|&(group, _)| sizes[group] > most));
    let cut_of = |values: &mut [f64]| {
        if values.is_empty() {
            return Cut { value: f64::NEG_INFINITY, spared: 0 };
        }
        let (higher, &mut value, _) = values.select_nth_unstable_by(most, |a, b| b.total_cmp(a));
        let kept = higher.iter().filter(|&&one| one > value).count();
        Cut { value, spared: (most / 8 + 1).saturating_sub(kept) }
    };
    let mut by_group: Vec<_> = full.each().map(cut_of).collect();
    cuts.iter_mut().zip(&by_group).for_each(|(total, cut)| *total += cut.value.max(0.0));
    counters.retain_mut(|one| {
        let (cut, value) = (&mut by_group[one.group as usize], one.seen - one.lost);
        let is_spared = cut.spared > 0 && value == cut.value;
        cut.spared -= usize::from(is_spared);
        one.lost += cut.value.max(0.0);
        value > cut.value || is_spared
    });
}
