//! Strings laid end to end: arrays/texts.py.

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use crate::arrays::{Input, Output, output, run};

/// A string up to this long is copied with what follows it, which takes no call.
const SHORT: usize = 32;

#[derive(FromPyObject)]
pub struct GivenTexts<'py> {
    data: Input<'py, u8>,
    bounds: Input<'py, i64>,
}

impl GivenTexts<'_> {
    pub fn view(&self) -> Texts<'_> {
        Texts { data: self.data.slice(), bounds: self.bounds.slice() }
    }
}

#[derive(Clone, Copy)]
pub struct Texts<'a> {
    data: &'a [u8],
    bounds: &'a [i64],
}

impl<'a> Texts<'a> {
    #[inline(always)]
    pub fn get(self, index: i64) -> Text<'a> {
        let (start, end) = (self.bounds[index as usize] as usize, self.bounds[index as usize + 1] as usize);
        Text { onwards: &self.data[start..], len: end - start }
    }
}

#[derive(Clone, Copy)]
pub struct Text<'a> {
    onwards: &'a [u8],
    len: usize,
}

impl<'a> Text<'a> {
    fn bytes(self) -> &'a [u8] {
        &self.onwards[..self.len]
    }
}

/// The data and the bounds of these strings.
pub fn gathered<'a>(texts: impl ExactSizeIterator<Item = Text<'a>>) -> (Vec<u8>, Vec<i64>) {
    let (mut data, mut bounds) = (Vec::with_capacity(16 * texts.len()), Vec::with_capacity(texts.len() + 1));
    bounds.push(0);
    bounds.extend(texts.map(|Text { onwards, len }| {
        match onwards.first_chunk::<SHORT>() {
            Some(head) if len <= SHORT => {
                data.extend_from_slice(head);
                data.truncate(data.len() - SHORT + len);
            }
            _ => data.extend_from_slice(&onwards[..len]),
        }
        data.len() as i64
    }));
    (data, bounds)
}

#[pyfunction]
pub fn take_texts<'py>(
    py: Python<'py>,
    texts: GivenTexts,
    indices: Input<i64>,
) -> PyResult<(Output<'py, u8>, Output<'py, i64>)> {
    let (texts, indices) = (texts.view(), indices.slice());
    if let Some(index) = indices.iter().find(|&&index| index as usize >= texts.bounds.len() - 1) {
        return Err(PyIndexError::new_err(format!("there is no text {index}")));
    }
    let (data, bounds) = run(py, indices.len(), || gathered(indices.iter().map(|&index| texts.get(index))));
    Ok((output(py, data), output(py, bounds)))
}

#[pyfunction]
pub fn order_texts<'py>(py: Python<'py>, texts: GivenTexts, runs: Input<i64>) -> Output<'py, i64> {
    let (texts, runs) = (texts.view(), runs.slice());
    let order = run(py, runs.len(), || {
        let mut order: Vec<i64> = (0..runs.len() as i64).collect();
        for own in order.chunk_by_mut(|&one, &next| runs[one as usize] == runs[next as usize]) {
            own.sort_by_key(|&index| texts.get(index).bytes());
        }
        order
    });
    output(py, order)
}
