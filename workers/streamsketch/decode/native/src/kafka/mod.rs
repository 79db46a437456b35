//! The records of a fetch that count. scan/log.py keeps the same rules.

mod batch;
mod compression;
mod cursor;
mod gathered;
pub mod writing;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use pyo3::FromPyObject;
use pyo3::pybacked::PyBackedStr;

use crate::record::{Kept, Sink, Unopened};
use batch::Batch;
pub use batch::Corrupt;
pub use cursor::Cursor;
pub use gathered::Gathered;

/// One partition's share of a fetch response, but for its bytes.
#[derive(FromPyObject)]
pub struct Fetch {
    pub topic: PyBackedStr,
    pub partition: i32,
    offset: i64,
    /// The producer and first offset of each aborted transaction.
    aborted: Vec<[i64; 2]>,
}

impl Fetch {
    /// Returns the offset to go on from. It stops early once the batches have opened to `limit` bytes in all.
    pub fn read(
        &self,
        mut data: &[u8],
        gathered: &mut Gathered,
        limit: usize,
        sink: &mut impl Sink,
    ) -> Result<i64, Corrupt> {
        let mut transactions = Transactions::new(&self.aborted);
        let (mut next, mut opened) = (self.offset, 0);
        let outcome = loop {
            let batch = match if opened < limit { Batch::next(&mut data) } else { Ok(None) } {
                Ok(Some(batch)) => batch,
                end => break end.map(|_| next),
            };
            if transactions.counts(&batch)
                && batch.last_offset >= next
                && sink.wants(next..=batch.last_offset)
                && let Err(why) = gathered.add(&batch, next, limit, &mut opened, sink)
            {
                opened += if why == Unopened::TooLarge { limit } else { 0 };
                gathered.pass_on(sink);
                sink.unopened(whole(&batch, batch.offset.max(next), why));
            }
            next = next.max(batch.last_offset + 1);
        };
        gathered.finish(sink);
        outcome
    }
}

#[cold]
fn whole(batch: &Batch, offset: i64, why: Unopened) -> Kept {
    let (timestamp_ms, value) = (batch.timestamp_ms(), Some(batch.bytes.into()));
    Kept { offset, timestamp_ms, key: None, value, headers: Vec::new(), unopened: Some(why) }
}

/// Follows which producers are inside a transaction that they went on to abort.
struct Transactions {
    /// The next to begin is last.
    to_come: Vec<[i64; 2]>,
    aborting: BTreeSet<i64>,
}

impl Transactions {
    fn new(aborted: &[[i64; 2]]) -> Self {
        let mut to_come = aborted.to_vec();
        to_come.sort_by_key(|&[_, first_offset]| Reverse(first_offset));
        Self { to_come, aborting: BTreeSet::new() }
    }

    /// Whether a batch holds records that count. It must see every batch, in order.
    #[inline(always)]
    fn counts(&mut self, batch: &Batch) -> bool {
        while let Some([producer, _]) =
            self.to_come.pop_if(|[_, first_offset]| *first_offset <= batch.last_offset)
        {
            self.aborting.insert(producer);
        }
        if batch.is_control() && batch.is_abort_marker() {
            self.aborting.remove(&batch.producer);
        }
        !(batch.is_control() || batch.is_transactional() && self.aborting.contains(&batch.producer))
    }
}
