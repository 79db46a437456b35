//! Blocks of Avro and JSON files as JSON Lines. What is unusual is left to `streamsketch.files`.

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::export::{self, Exported};
use crate::flat::ROWS;
use crate::json::parts::Cutter;
use crate::json::token;
use crate::padded::{PADDING, Padded};
use crate::plan::{Limits, Plan, Wanted};
use crate::record::Span;
use crate::steps::avro;
use crate::steps::wire::Wire;
use crate::texts::TextColumn;

type Lines<'py> = Bound<'py, PyBytes>;

/// A line for each of the `count` records of an Avro container's blocks.
#[pyfunction]
pub fn avro_lines<'py>(
    py: Python<'py>,
    plan: Vec<avro::RawType>,
    data: &[u8],
    count: usize,
    limits: Limits,
) -> Option<Lines<'py>> {
    let lines = py.detach(|| {
        let (schema, mut copy) = (avro::Schema::new(plan)?, Vec::new());
        let mut wire = Wire::new(Padded::copied(&mut copy, data));
        let (mut out, mut line) = (Vec::with_capacity(data.len()), Vec::new());
        for _ in 0..count {
            line.clear();
            schema.read(&mut wire, &limits, &mut line).filter(|()| out.len() <= limits.batch_bytes)?;
            out.extend_from_slice(&line);
            out.push(b'\n');
        }
        wire.is_done().then_some(out)
    })?;
    Some(PyBytes::new(py, &lines))
}

/// The objects that `data` starts with, each on a line; how many they are; and where they end.
#[pyfunction]
pub fn document_lines<'py>(
    py: Python<'py>,
    data: &[u8],
    largest: usize,
    limits: Limits,
) -> (Lines<'py>, usize, usize) {
    let (lines, count, end) = py.detach(|| {
        let plan = Plan::new(Wanted::default(), Vec::new(), limits, 0);
        let (mut cutter, mut copy) = (Cutter::default(), Vec::new());
        let data = Padded::copied(&mut copy, data);
        let (mut out, mut count, mut end, mut at) = (Vec::with_capacity(data.len()), 0, 0, 0);
        while data.byte(at) == b'{'
            && let Some(next) = cutter.end(&plan, data, at, b"").filter(|next| next - at <= largest)
        {
            out.extend(
                data.bytes()[at..next]
                    .iter()
                    .map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }),
            );
            out.push(b'\n');
            (count, end, at) = (count + 1, next, token::space(data, next));
            at = token::space(data, at + usize::from(data.byte(at) == b','));
        }
        (out, count, end)
    });
    (PyBytes::new(py, &lines), count, end)
}

/// Strings that lie end to end, as Arrow keeps them, as a column of items.
#[pyfunction]
pub fn items_of<'py>(
    py: Python<'py>,
    data: PyReadonlyArray1<u8>,
    bounds: PyReadonlyArray1<i64>,
    seed: u64,
    named: bool,
) -> Exported<'py> {
    let (data, bounds) = (data.as_slice()?, bounds.as_slice()?);
    let column = py.detach(|| {
        let (mut column, mut copy) = (TextColumn::of(bounds.len(), seed, named), Vec::new());
        let is_valid =
            bounds.is_sorted() && bounds.first() >= Some(&0) && bounds.last() <= Some(&(data.len() as i64));
        is_valid.then_some(())?;
        let mut spans = Vec::with_capacity(ROWS);
        for first in (0..bounds.len() - 1).step_by(ROWS) {
            let own = &bounds[first..bounds.len().min(first + ROWS + 1)];
            let (start, end) = (own[0] as usize, own[own.len() - 1] as usize);
            let texts = data.get(start..end + PADDING).unwrap_or_else(|| {
                Padded::copied(&mut copy, &data[start..end]);
                &copy
            });
            spans.clear();
            spans.extend(
                own.windows(2).map(|pair| Span::new(pair[0] as usize - start, pair[1] as usize - start)),
            );
            column.extend(first as i32..(first + spans.len()) as i32, texts, &spans);
        }
        Some(column)
    });
    export::text(py, column.ok_or_else(|| PyValueError::new_err("the bounds do not fit the data"))?)
}
