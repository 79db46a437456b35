//! What to read and within which limits, as `streamsketch.decode.scan` hands it over.

use pyo3::FromPyObject;

#[derive(FromPyObject, Clone, Copy)]
pub struct Limits {
    #[pyo3(attribute("EVENT_BYTES"))]
    pub event_bytes: usize,
    #[pyo3(attribute("DECOMPRESSED_BATCH_BYTES"))]
    pub batch_bytes: usize,
    #[pyo3(attribute("NESTING"))]
    pub nesting: usize,
    #[pyo3(attribute("ITEM_BYTES"))]
    pub item_bytes: usize,
    #[pyo3(attribute("LIST_LENGTH"))]
    pub list_length: usize,
}

/// The fields to read, and, by their positions, which to give as what.
#[derive(FromPyObject, Default)]
pub struct Wanted {
    pub fields: Vec<String>,
    pub texts: Vec<usize>,
    pub numbers: Vec<usize>,
    pub time: Option<usize>,
    pub utc: bool,
    /// Of `texts`, those of which only the hashes are needed.
    pub nameless: Vec<usize>,
}

/// A position in `Plan::nodes`.
pub type NodeId = u32;

/// The node of the event itself.
pub const ROOT: NodeId = 0;

/// The node of everything that no field leads to.
pub const UNWANTED: NodeId = NodeId::MAX;

/// A place in an event: see scan/paths.py.
#[derive(FromPyObject)]
pub struct Node {
    #[pyo3(item(0))]
    pub fields: Vec<usize>,
    #[pyo3(item(1))]
    keys: Vec<(String, NodeId)>,
    #[pyo3(item(2))]
    indices: Vec<(usize, NodeId)>,
    #[pyo3(item(3))]
    each: Option<NodeId>,
    /// Whether a field needs to know which element of a list here it lies in.
    #[pyo3(item(4))]
    placed: bool,
}

impl Node {
    /// The key's position among this node's, and where it leads.
    pub fn key(&self, key: &[u8]) -> Option<(usize, NodeId)> {
        let position = self.keys.iter().position(|(known, _)| known.as_bytes() == key)?;
        Some((position, self.keys[position].1))
    }

    /// Where an envelope's member leads, whose key has a `$` put in front.
    pub fn beside(&self, key: &[u8]) -> Option<NodeId> {
        let is_own = |known: &str| known.as_bytes().strip_prefix(b"$") == Some(key);
        self.keys.iter().find(|(known, _)| is_own(known)).map(|(_, node)| *node)
    }

    pub fn is_list_of_note(&self) -> bool {
        self.placed
    }

    pub fn element(&self, index: usize) -> NodeId {
        let named = self.indices.iter().find(|(known, _)| *known == index);
        named.map(|(_, node)| *node).or(self.each).unwrap_or(UNWANTED)
    }
}

/// A field that is read from the Kafka record rather than from its value.
pub enum RecordField {
    Key,
    Topic,
    Partition,
    Header(String),
}

impl RecordField {
    fn named(name: &str) -> Option<Self> {
        match name {
            "$key" => Some(Self::Key),
            "$topic" => Some(Self::Topic),
            "$partition" => Some(Self::Partition),
            _ => name.strip_prefix("$headers.").map(|header| Self::Header(header.into())),
        }
    }
}

pub struct Plan {
    pub wanted: Wanted,
    pub nodes: Vec<Node>,
    pub of_record: Vec<(usize, RecordField)>,
    pub limits: Limits,
    pub seed: u64,
}

impl Plan {
    pub fn new(wanted: Wanted, nodes: Vec<Node>, limits: Limits, seed: u64) -> Self {
        let names = wanted.fields.iter().enumerate();
        let of_record = names.filter_map(|(field, name)| Some((field, RecordField::named(name)?))).collect();
        Self { wanted, nodes, of_record, limits, seed }
    }

    /// Whether the value at `node` is the time and nothing else, so that its text does not matter.
    pub fn is_only_time(&self, node: NodeId) -> bool {
        let Wanted { texts, numbers, time, .. } = &self.wanted;
        time.is_some_and(|time| {
            self.nodes[node as usize].fields == [time] && !texts.contains(&time) && !numbers.contains(&time)
        })
    }
}
