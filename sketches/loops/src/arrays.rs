//! NumPy's arrays as slices, and vectors as arrays.

use numpy::{Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::marker::Ungil;
use pyo3::prelude::*;

/// To let go of the GIL for fewer rows costs more than the other threads gain.
const MANY_ROWS: usize = 20_000;

pub type Output<'py, T> = Bound<'py, PyArray1<T>>;

/// An array of any shape, laid flat. One of another type, or in another order, is copied.
pub struct Input<'py, T: Element>(PyReadonlyArrayDyn<'py, T>);

impl<T: Element> Input<'_, T> {
    pub fn slice(&self) -> &[T] {
        self.0.as_slice().expect("it is contiguous")
    }
}

impl<'py, T: Element> FromPyObject<'_, 'py> for Input<'py, T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        if let Ok(array) = object.cast::<PyArrayDyn<T>>()
            && array.is_c_contiguous()
            && let array = array.try_readonly()?
            && array.as_slice().is_ok()
        {
            return Ok(Self(array));
        }
        let py = object.py();
        let copy = py.import("numpy")?.call_method1("array", (object, T::get_dtype(py)))?;
        Ok(Self(copy.call_method0("ravel")?.extract()?))
    }
}

pub fn output<T: Element>(py: Python<'_>, mut values: Vec<T>) -> Output<'_, T> {
    values.shrink_to_fit();
    PyArray1::from_vec(py, values)
}

pub fn run<T: Ungil>(py: Python<'_>, rows: usize, work: impl Ungil + FnOnce() -> T) -> T {
    if rows < MANY_ROWS { work() } else { py.detach(work) }
}

/// Values sorted into their groups, each of which keeps their order.
pub struct Grouped<T> {
    pub values: Vec<T>,
    ends: Vec<u32>,
}

impl<T: Copy + Default> Grouped<T> {
    pub fn new(groups: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let (mut next, mut total) = (vec![0_u32; groups], 0);
        pairs.clone().for_each(|(group, _)| next[group] += 1);
        for size in &mut next {
            (*size, total) = (total, total + *size);
        }
        let mut values = vec![T::default(); total as usize];
        pairs.for_each(|(group, value)| {
            values[next[group] as usize] = value;
            next[group] += 1;
        });
        Self { values, ends: next }
    }

    pub fn each(&mut self) -> impl Iterator<Item = &mut [T]> {
        let (mut rest, mut start) = (&mut self.values[..], 0);
        self.ends.iter().map(move |&end| {
            let size = end - std::mem::replace(&mut start, end);
            rest.split_off_mut(..size as usize).expect("the groups add up")
        })
    }
}
