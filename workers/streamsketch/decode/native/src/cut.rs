//! A block of a CSV file, cut into the cells that are wanted. What is unusual is left to files/table.py.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::padded::{DIGITS, Padded, leading_digits};
use crate::record::Span;
use crate::steps::cells::{self, Dialect, Splitter};
use crate::steps::write::{self, Piece};

pub struct Column {
    pub name: String,
    /// One for each row.
    pub cells: Vec<Span>,
}

#[pyclass(frozen, module = "streamsketch.decode._native")]
pub struct Cut {
    /// The block, then the cells whose texts are not their bytes, then padding.
    data: Vec<u8>,
    #[pyo3(get)]
    size_bytes: usize,
    #[pyo3(get)]
    pub line_count: usize,
    /// The line that each row starts on.
    pub lines: Vec<u32>,
    pub columns: Vec<Column>,
}

/// A cell that a column's own function must see: the column, the row, and the cell's text.
type Untidy = (usize, usize, String);

#[pymethods]
impl Cut {
    /// None unless all rows are plain data. A wanted column has a name, and a function that tidies a cell.
    #[staticmethod]
    fn of(
        py: Python<'_>,
        block: &[u8],
        dialect: Dialect,
        columns: Vec<Option<(String, Bound<'_, PyAny>)>>,
        last_name: &str,
    ) -> PyResult<Option<Self>> {
        let (width, wanted) = (columns.len(), columns.into_iter().enumerate());
        let (named, tidiers): (Vec<_>, Vec<_>) =
            wanted.filter_map(|(place, column)| column.map(|(name, tidy)| ((place, name), tidy))).unzip();
        let Some((mut cut, untidy)) = py.detach(|| Self::new(block, dialect, width, named, last_name)) else {
            return Ok(None);
        };
        for (column, row, text) in untidy {
            let start = cut.data.len();
            cut.data.extend_from_slice(tidiers[column].call1((text,))?.extract::<&str>()?.as_bytes());
            cut.columns[column].cells[row] = Span::new(start, cut.data.len());
        }
        Padded::extended(&mut cut.data);
        Ok(Some(cut))
    }

    /// The bytes that it was cut from.
    fn block<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.data[..self.size_bytes])
    }

    /// A line for each line of the block, blank unless a row starts on it.
    fn json_lines<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        let keys: Vec<_> = self.columns.iter().map(|column| Piece::key(&column.name)).collect();
        let (mut out, mut line) = (Vec::with_capacity(self.data.len()), 0);
        for (row, &own) in self.lines.iter().enumerate() {
            out.resize(out.len() + own as usize - std::mem::replace(&mut line, own as usize), b'\n');
            out.push(b'{');
            for (key, column) in keys.iter().zip(&self.columns) {
                key.write(&mut out);
                write::text(
                    &mut out,
                    self.data().slice(column.cells[row].start as usize, column.cells[row].end as usize),
                );
                out.push(b',');
            }
            write::close(&mut out, b'}');
        }
        out.resize(out.len() + self.line_count - line, b'\n');
        PyBytes::new(py, &out)
    }
}

impl Cut {
    pub fn data(&self) -> Padded<'_> {
        Padded::of(&self.data).expect("it was padded")
    }

    pub fn bytes(&self) -> &[u8] {
        &self.data
    }

    fn new(
        block: &[u8],
        dialect: Dialect,
        width: usize,
        wanted: Vec<(usize, String)>,
        last_name: &str,
    ) -> Option<(Self, Vec<Untidy>)> {
        let mut copy = Vec::with_capacity(block.len() + block.len() / 8 + 64);
        let data = Padded::copied(&mut copy, block);
        let (mut splitter, mut row) = (Splitter::new(dialect, data), Vec::new());
        let (mut lines, mut line, mut untidy, mut scratch) = (Vec::new(), 0, Vec::new(), Vec::new());
        let mut found = vec![Vec::new(); wanted.len()];
        while !splitter.is_done() {
            let line_count = splitter.row(&mut row)?;
            if row.iter().any(|cell| cell.span.len() > 0) {
                row.get(width..)?.iter().all(|cell| cell.span.len() == 0).then_some(())?;
                let is_note = row[0].raw(data).bytes().starts_with(b"#");
                (cells::is_data(data, &row, last_name.as_bytes()) && !is_note).then_some(())?;
                for (column, ((place, _), spans)) in wanted.iter().zip(&mut found).enumerate() {
                    let cell = row[*place];
                    if cell.has_doubled_quotes || !is_tidy(cell.raw(data)) {
                        let text = String::from_utf8_lossy(cell.text(data, &mut scratch).bytes());
                        untidy.push((column, lines.len(), text.into()));
                    }
                    spans.push(cell.span);
                }
                lines.push(line as u32);
            }
            line += line_count;
        }
        let columns =
            wanted.into_iter().zip(found).map(|((_, name), cells)| Column { name, cells }).collect();
        Some((Self { data: copy, size_bytes: block.len(), line_count: line, lines, columns }, untidy))
    }
}

/// Whether files/values.py leaves a cell as it is in any column: it is an integer, or surely no number.
#[inline(always)]
fn is_tidy(cell: Padded) -> bool {
    let is_in_no_number =
        |byte: &u8| matches!(byte | 0x20, b'a'..=b'd' | b'f'..=b'z') || matches!(byte, b'/' | b':');
    match cell.bytes() {
        _ if leading_digits(cell.head()) >= cell.len() => true,
        [b'=', ..] | b"TRUE" | b"True" | b"FALSE" | b"False" => false,
        text => {
            let is_integer = || text.len() > DIGITS && text.iter().all(u8::is_ascii_digit);
            cells::is_trimmed(text) && (text.iter().any(is_in_no_number) || is_integer())
        }
    }
}
