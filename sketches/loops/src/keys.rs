//! Sorting, joining and searching of 64-bit hashes: arrays/keyed.py and runs.py.

use std::hint::select_unpredictable;

use pyo3::prelude::*;

use crate::arrays::{Grouped, Input, Output, output, run};

const MOST_BUCKET_BITS: u32 = 19;
const SMALL_BUCKET: usize = 16;

/// A hash, and where it was.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub hash: u64,
    pub part: u32,
    pub row: u32,
}

/// All hashes in a stable order. Their top bits put them nearly in place, whatever order they come in.
pub fn sorted(parts: &[&[u64]]) -> Vec<Entry> {
    let size: usize = parts.iter().map(|part| part.len()).sum();
    let bits = (size.max(1).ilog2() + 1).min(MOST_BUCKET_BITS);
    let entries = parts.iter().enumerate().flat_map(|(part, hashes)| {
        let entry = move |(row, &hash)| Entry { hash, part: part as u32, row: row as u32 };
        hashes.iter().enumerate().map(entry)
    });
    let mut buckets = Grouped::new(1 << bits, entries.map(|one| ((one.hash >> (64 - bits)) as usize, one)));
    for crowded in buckets.each().filter(|bucket| bucket.len() > SMALL_BUCKET) {
        crowded.sort_by_key(|entry| entry.hash);
    }
    let mut entries = buckets.values;
    for end in 1..entries.len() {
        let (entry, mut place) = (entries[end], end);
        while place > 0 && entries[place - 1].hash > entry.hash {
            entries[place] = entries[place - 1];
            place -= 1;
        }
        entries[place] = entry;
    }
    entries
}

/// All keys, and for each part where its own lie among them.
pub fn united(parts: &[&[u64]]) -> (Vec<u64>, Vec<Vec<i64>>) {
    if parts.iter().all(|part| *part == parts[0]) {
        return (parts[0].to_vec(), vec![(0..parts[0].len() as i64).collect(); parts.len()]);
    }
    placed(parts)
}

fn placed(parts: &[&[u64]]) -> (Vec<u64>, Vec<Vec<i64>>) {
    let mut places: Vec<_> = parts.iter().map(|part| vec![0; part.len()]).collect();
    let mut keys = Vec::new();
    for entry in sorted(parts) {
        if keys.last() != Some(&entry.hash) {
            keys.push(entry.hash);
        }
        places[entry.part as usize][entry.row as usize] = keys.len() as i64 - 1;
    }
    (keys, places)
}

#[pyfunction]
pub fn sort_hashes<'py>(py: Python<'py>, hashes: Input<u64>) -> (Output<'py, i64>, Output<'py, u64>) {
    let hashes = hashes.slice();
    let (order, ordered) =
        run(py, hashes.len(), || sorted(&[hashes]).iter().map(|one| (i64::from(one.row), one.hash)).unzip());
    (output(py, order), output(py, ordered))
}

#[pyfunction]
pub fn unite<'py>(py: Python<'py>, parts: Vec<Input<u64>>) -> (Output<'py, u64>, Vec<Output<'py, i64>>) {
    let parts: Vec<_> = parts.iter().map(Input::slice).collect();
    let (keys, places) = run(py, parts.iter().map(|part| part.len()).sum(), || united(&parts));
    (output(py, keys), places.into_iter().map(|places| output(py, places)).collect())
}

#[pyfunction]
pub fn unique<'py>(py: Python<'py>, keys: Input<u64>) -> (Output<'py, u64>, Output<'py, i64>) {
    let keys = keys.slice();
    let (keys, mut places) = run(py, keys.len(), || placed(&[keys]));
    (output(py, keys), output(py, places.remove(0)))
}

#[pyfunction]
pub fn in_use<'py>(
    py: Python<'py>,
    keys: Input<u64>,
    codes: Input<i64>,
) -> (Output<'py, u64>, Output<'py, i64>) {
    let (keys, codes) = (keys.slice(), codes.slice());
    let (mut places, mut used, mut count) = (vec![0_u32; keys.len()], vec![0; keys.len()], 0);
    codes.iter().for_each(|&code| places[code as usize] = 1);
    for (place, &key) in places.iter_mut().zip(keys) {
        used[count as usize] = key;
        (*place, count) = (count, count + *place);
    }
    used.truncate(count as usize);
    (output(py, used), output(py, codes.iter().map(|&code| i64::from(places[code as usize])).collect()))
}

#[pyfunction]
pub fn recode<'py>(
    py: Python<'py>,
    codes: Input<i64>,
    bounds: Input<i64>,
) -> (Output<'py, u32>, Output<'py, i64>, Output<'py, i64>) {
    let codes = codes.slice();
    // For each code, how many had been numbered once it last was.
    let mut numbered = vec![0_u32; codes.iter().max().map_or(0, |&last| last as usize + 1)];
    let (mut own, mut firsts) = (vec![0; codes.len()], vec![0; codes.len() + 1]);
    let (mut among, mut count) = (vec![0], 0);
    for run in bounds.slice().windows(2) {
        let before = count;
        for place in run[0] as usize..run[1] as usize {
            let last = &mut numbered[codes[place] as usize];
            let is_new = *last <= before;
            firsts[count as usize] = place as i64;
            count += u32::from(is_new);
            *last = select_unpredictable(is_new, count, *last);
            own[place] = *last - before - 1;
        }
        among.push(i64::from(count));
    }
    firsts.truncate(count as usize);
    (output(py, own), output(py, firsts), output(py, among))
}

/// Many keys that ascend are found by walking both arrays.
#[pyfunction]
pub fn find<'py>(py: Python<'py>, keys: Input<u64>, wanted: Input<u64>) -> Output<'py, i64> {
    let (keys, wanted) = (keys.slice(), wanted.slice());
    let places = run(py, wanted.len(), || {
        let checked = |at: usize, key| if keys.get(at) == Some(key) { at as i64 } else { -1 };
        if keys.len() > 16 * wanted.len() || !wanted.is_sorted() {
            return wanted.iter().map(|key| checked(keys.partition_point(|one| one < key), key)).collect();
        }
        let (mut places, mut at, mut asked) = (vec![-1; wanted.len()], 0, 0);
        while let (Some(key), Some(sought)) = (keys.get(at), wanted.get(asked)) {
            places[asked] = checked(at, sought);
            at += usize::from(key < sought);
            asked += usize::from(key >= sought);
        }
        places
    });
    output(py, places)
}
