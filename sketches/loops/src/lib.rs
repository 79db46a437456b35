//! The inner loops that NumPy is slowest at. Each has a twin in Python, and gives the very same bits.

mod arrays;
mod counters;
mod keys;
mod numbers;
mod ranking;
mod registers;
mod texts;

#[pyo3::pymodule]
mod _loops {
    #[pymodule_export]
    use super::counters::combine;
    #[pymodule_export]
    use super::keys::{find, in_use, recode, sort_hashes, unique, unite};
    #[pymodule_export]
    use super::numbers::{crc32, narrow, widen, widen_indices};
    #[pymodule_export]
    use super::ranking::best;
    #[pymodule_export]
    use super::registers::{absorb, coupons};
    #[pymodule_export]
    use super::texts::{order_texts, take_texts};
}
