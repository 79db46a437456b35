//! The plan that formats/protobuf_plan.py makes of a message's descriptor.

use pyo3::FromPyObject;

use crate::steps::write::Piece;

pub const VARINT: u64 = 0;
pub const FIXED_64: u64 = 1;
pub const SIZED: u64 = 2;
pub const FIXED_32: u64 = 5;

/// What the tags below this mean is kept in a table.
const TABLE: usize = 256;

#[derive(FromPyObject)]
pub struct RawField {
    number: u64,
    key: Option<String>,
    kind: String,
    repeated: bool,
    default: Option<String>,
    oneof: Option<usize>,
    message: usize,
    labels: Vec<(i32, String)>,
}

pub enum Kind {
    Int32,
    Int64,
    Uint32,
    Uint64,
    Sint32,
    Sint64,
    Fixed32,
    Fixed64,
    Sfixed32,
    Sfixed64,
    Bool,
    Float,
    Double,
    String,
    Bytes,
    /// Its labels by number, and whether other numbers are allowed.
    Enum(Vec<(i32, Piece)>, bool),
    Message(usize),
    Map(usize),
    Group,
}

pub struct Field {
    number: u64,
    /// None if it is not wanted, but would displace a wanted field of its `oneof`.
    pub key: Option<Piece>,
    pub kind: Kind,
    pub wire_type: u64,
    pub repeated: bool,
    pub default: Option<Piece>,
    pub oneof: Option<usize>,
}

impl Field {
    fn new(raw: RawField) -> Self {
        let labels = || raw.labels.iter().map(|(number, json)| (*number, Piece::new(json))).collect();
        let (kind, wire_type) = match &*raw.kind {
            "int32" => (Kind::Int32, VARINT),
            "int64" => (Kind::Int64, VARINT),
            "uint32" => (Kind::Uint32, VARINT),
            "uint64" => (Kind::Uint64, VARINT),
            "sint32" => (Kind::Sint32, VARINT),
            "sint64" => (Kind::Sint64, VARINT),
            "bool" => (Kind::Bool, VARINT),
            "enum" => (Kind::Enum(labels(), true), VARINT),
            "closed enum" => (Kind::Enum(labels(), false), VARINT),
            "fixed32" => (Kind::Fixed32, FIXED_32),
            "sfixed32" => (Kind::Sfixed32, FIXED_32),
            "float" => (Kind::Float, FIXED_32),
            "fixed64" => (Kind::Fixed64, FIXED_64),
            "sfixed64" => (Kind::Sfixed64, FIXED_64),
            "double" => (Kind::Double, FIXED_64),
            "string" => (Kind::String, SIZED),
            "bytes" => (Kind::Bytes, SIZED),
            "message" => (Kind::Message(raw.message), SIZED),
            "map" => (Kind::Map(raw.message), SIZED),
            _ => (Kind::Group, SIZED),
        };
        let [key, default] = [raw.key, raw.default].map(|json| json.as_deref().map(Piece::new));
        Self { number: raw.number, key, kind, wire_type, repeated: raw.repeated, default, oneof: raw.oneof }
    }
}

/// What a message stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Object,
    /// The value of its only field that is set, as in a wrapper or a `Struct`.
    Bare,
    Entry,
    Timestamp,
    Duration,
    Date,
    Decimal,
}

#[derive(Clone, Copy)]
pub enum Tagged {
    Unplanned,
    /// The position of a field that comes as its type says.
    Field(u32),
    /// It is packed, or malformed.
    Otherwise,
}

pub struct Message {
    pub form: Form,
    pub fields: Vec<Field>,
    table: [Tagged; TABLE],
}

impl Message {
    pub fn new((form, fields): (String, Vec<RawField>)) -> Self {
        let form = match &*form {
            "bare" => Form::Bare,
            "entry" => Form::Entry,
            "timestamp" => Form::Timestamp,
            "duration" => Form::Duration,
            "date" => Form::Date,
            "decimal" => Form::Decimal,
            _ => Form::Object,
        };
        let mut message = Self {
            form,
            fields: fields.into_iter().map(Field::new).collect(),
            table: [Tagged::Otherwise; _],
        };
        message.table = std::array::from_fn(|tag| message.search(tag as u64));
        message
    }

    #[inline(always)]
    pub fn tagged(&self, tag: u64) -> Tagged {
        self.table.get(tag as usize).copied().unwrap_or_else(|| self.search(tag))
    }

    pub fn position(&self, number: u64) -> Option<u32> {
        self.fields.iter().position(|field| field.number == number).map(|position| position as u32)
    }

    #[inline(never)]
    fn search(&self, tag: u64) -> Tagged {
        match self.position(tag >> 3) {
            None if tag >= 8 => Tagged::Unplanned,
            Some(position) if self.fields[position as usize].wire_type == tag & 7 => Tagged::Field(position),
            _ => Tagged::Otherwise,
        }
    }
}
