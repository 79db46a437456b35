//! Records that come from elsewhere than a fetch, laid out as those of a fetch are.

use pyo3::FromPyObject;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};

use crate::flat::ROWS;
use crate::json::token;
use crate::kafka::writing;
use crate::padded::PADDING;
use crate::record::{Frame, Sink, Span};

/// Records are passed on before they outgrow the cache, or a `Span`.
const MOST_BYTES: usize = 1 << 20;

/// Gives `sink` the lines that are not blank, and returns the number of the next.
pub fn lines(mut data: &[u8], mut number: i64, sink: &mut impl Sink) -> i64 {
    let mut frames = Vec::with_capacity(ROWS);
    while !data.is_empty() {
        let unended = (!data.ends_with(b"\n")).then_some(data.len());
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', data).chain(unended) {
            let line = &data[start..end];
            if !line.iter().all(|&byte| token::is_space(byte)) {
                frames.push(Frame::line(number, Span::new(start, end - usize::from(line.ends_with(b"\r")))));
            }
            (start, number) = (end + 1, number + 1);
            if frames.len() == ROWS || start > MOST_BYTES {
                break;
            }
        }
        sink.records(&data[..data.len().min(start + PADDING)], &frames);
        frames.clear();
        data = data.get(start..).unwrap_or_default();
    }
    number
}

#[derive(FromPyObject)]
pub struct GivenRecord {
    timestamp_ms: i64,
    key: Option<PyBackedBytes>,
    pub value: Option<PyBackedBytes>,
    headers: Vec<(PyBackedStr, Option<PyBackedBytes>)>,
}

/// Their offsets are their positions.
pub fn given(records: &[GivenRecord], sink: &mut impl Sink) {
    let (mut data, mut frames) = (Vec::new(), Vec::new());
    for (offset, record) in (0..).zip(records) {
        let [key, value] = [&record.key, &record.value].map(|part| append(&mut data, part.as_deref()));
        let start = data.len();
        for part in record.headers.iter().flat_map(|(name, of)| [Some(name.as_bytes()), of.as_deref()]) {
            append(&mut data, part);
        }
        let headers = Span::new(start, data.len());
        frames.push(Frame { offset, timestamp_ms: record.timestamp_ms, key, value, headers });
        if data.len() > MOST_BYTES || offset + 1 == records.len() as i64 {
            data.extend_from_slice(&[0; PADDING]);
            sink.records(&data, &frames);
            data.clear();
            frames.clear();
        }
    }
}

/// With its size in front, as Kafka writes it.
fn append(data: &mut Vec<u8>, part: Option<&[u8]>) -> Span {
    writing::sized_bytes(data, part);
    part.map_or(Span::NULL, |bytes| Span::new(data.len() - bytes.len(), data.len()))
}
