//! Coupons and registers of HyperLogLog and UltraLogLog: distinct/registers.py.

use pyo3::prelude::*;

use crate::arrays::{Grouped, Input, Output, output, run};
use crate::keys::united;

const ADDRESS_BITS: u32 = 26;
const MOST_ZEROS: u32 = 52;

#[pyfunction]
pub fn coupons<'py>(py: Python<'py>, hashes: Input<u64>, codes: Input<i32>) -> Output<'py, i64> {
    let (hashes, _) = hashes.slice().as_chunks::<2>();
    let coupon = |&code: &i32| {
        let [address, other] = hashes[code as usize];
        let level = other.leading_zeros().min(MOST_ZEROS) + 1;
        i64::from(level << ADDRESS_BITS | address as u32 & ((1 << ADDRESS_BITS) - 1))
    };
    output(py, codes.slice().iter().map(coupon).collect())
}

#[derive(FromPyObject)]
pub struct GivenState<'py>(Input<'py, u64>, Input<'py, i64>, Input<'py, i64>, Input<'py, u8>);

struct State<'a> {
    keys: &'a [u64],
    words: &'a [i64],
    dense: &'a [i64],
    registers: &'a [u8],
}

#[derive(Default)]
struct Settled {
    words: Vec<i64>,
    dense: Vec<i64>,
    registers: Vec<u8>,
}

/// `ultra` registers also remember the two levels below their highest.
#[pyfunction]
pub fn absorb<'py>(
    py: Python<'py>,
    parts: Vec<GivenState>,
    precision: u32,
    ultra: bool,
) -> (Output<'py, u64>, Output<'py, i64>, Output<'py, i64>, Output<'py, u8>) {
    let parts: Vec<_> = (parts.iter())
        .map(|GivenState(keys, words, dense, registers)| State {
            keys: keys.slice(),
            words: words.slice(),
            dense: dense.slice(),
            registers: registers.slice(),
        })
        .collect();
    let (keys, settled) = run(py, parts.iter().map(|part| part.words.len()).sum(), || {
        let (keys, places) = united(&parts.iter().map(|part| part.keys).collect::<Vec<_>>());
        let settle = if ultra { settled::<true> } else { settled::<false> };
        let settled = settle(&parts, &places, keys.len(), 1 << precision);
        (keys, settled)
    });
    (output(py, keys), output(py, settled.words), output(py, settled.dense), output(py, settled.registers))
}

fn settled<const ULTRA: bool>(parts: &[State], places: &[Vec<i64>], groups: usize, width: usize) -> Settled {
    let placed = parts.iter().zip(places);
    let coupons = placed.clone().flat_map(|(part, places)| {
        part.words.iter().map(|&word| (places[(word >> 32) as usize] as usize, word as u32))
    });
    let rows = placed.flat_map(|(part, places)| {
        part.dense.iter().map(|&own| places[own as usize] as usize).zip(part.registers.chunks(width))
    });
    let (mut coupons, mut rows) = (Grouped::new(groups, coupons), Grouped::new(groups, rows));
    let mut state = Settled { words: Vec::with_capacity(coupons.values.len()), ..Settled::default() };
    let most = width / 4;
    for ((group, coupons), rows) in (0..).zip(coupons.each()).zip(rows.each()) {
        let row = (!rows.is_empty() || coupons.len() > most).then(|| filled::<ULTRA>(rows, coupons, width));
        // So many registers cannot come from fewer coupons, which spares sorting them.
        let is_full = |row: &Vec<u8>| row.iter().filter(|&&register| register > 0).count() > most;
        if rows.is_empty() && !row.as_ref().is_some_and(is_full) {
            let start = state.words.len();
            coupons.sort_unstable();
            state.words.extend(coupons.chunk_by(u32::eq).map(|same| group << 32 | i64::from(same[0])));
            if state.words.len() - start <= most {
                continue;
            }
            state.words.truncate(start);
        }
        state.dense.push(group);
        state.registers.append(&mut row.expect("it has rows, or too many coupons"));
    }
    state
}

fn filled<const ULTRA: bool>(rows: &[&[u8]], coupons: &[u32], width: usize) -> Vec<u8> {
    let mut registers = vec![0; width];
    for row in rows {
        registers.iter_mut().zip(*row).for_each(|(ours, &theirs)| *ours = union::<ULTRA>(*ours, theirs));
    }
    for &coupon in coupons {
        let (register, level) = (&mut registers[coupon as usize & (width - 1)], coupon >> ADDRESS_BITS);
        *register = union::<ULTRA>(*register, (level as u8) << if ULTRA { 2 } else { 0 });
    }
    registers
}

#[inline(always)]
fn union<const ULTRA: bool>(ours: u8, theirs: u8) -> u8 {
    let (high, low) = (ours.max(theirs), ours.min(theirs));
    if ULTRA && low > 0 { high | (low & 3 | 4) >> ((high >> 2) - (low >> 2)).min(3) & 3 } else { high }
}
