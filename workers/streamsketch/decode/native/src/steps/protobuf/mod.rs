//! Protobuf's wire format, read by a plan.
//!
//! Fields come in any order and may be missing, so a message is first passed over to find the wanted ones,
//! and then written. What encoders do not write, such as one message in two parts, is left to Python.

mod flat;
mod plan;

use super::wire::{self, zigzag};
use super::write;
use crate::padded::Padded;
use crate::plan::Limits;
pub use plan::RawField;
use plan::{FIXED_32, FIXED_64, Field, Form, Kind, Message, SIZED, Tagged, VARINT};

/// Google's parser stops at this depth.
const NESTING: usize = 100;

/// One value on the wire. If it has a size, then `bits` is that, and its bytes end at `end`.
#[derive(Clone, Copy)]
pub struct Found {
    field: u32,
    end: u32,
    bits: u64,
    packed: bool,
}

impl Found {
    #[inline(always)]
    fn bytes(self, data: Padded) -> Padded {
        data.slice(self.end as usize - self.bits as usize, self.end as usize)
    }
}

/// The first message is that of a whole record.
pub struct Schema(Vec<Message>);

impl Schema {
    pub fn new(messages: Vec<(String, Vec<RawField>)>) -> Self {
        Self(messages.into_iter().map(Message::new).collect())
    }

    #[inline(always)]
    pub fn read(
        &self,
        data: Padded,
        limits: &Limits,
        found: &mut Vec<Found>,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        found.clear();
        Reader { messages: &self.0, found, out, limits }.message(0, data, NESTING - 1)
    }
}

struct Reader<'a> {
    messages: &'a [Message],
    /// The wanted values of each message that is still open.
    found: &'a mut Vec<Found>,
    out: &'a mut Vec<u8>,
    limits: &'a Limits,
}

impl Reader<'_> {
    fn message(&mut self, of: usize, data: Padded, room: usize) -> Option<()> {
        let (message, first, room) = (self.messages.get(of)?, self.found.len(), room.checked_sub(1)?);
        self.find(message, data, first)?;
        match message.form {
            Form::Object => {
                self.out.push(b'{');
                for (position, field) in (0..).zip(&message.fields) {
                    let start = self.out.len();
                    let Some(key) = &field.key else { continue };
                    key.write(self.out);
                    match self.field(field, position, data, first, room)? {
                        true => self.out.push(b','),
                        false => self.out.truncate(start),
                    }
                }
                write::close(self.out, b'}');
            }
            Form::Bare => {
                let position = self.found.get(first).map_or(0, |found| found.field);
                if !self.field(message.fields.get(position as usize)?, position, data, first, room)? {
                    self.out.extend_from_slice(b"null");
                }
            }
            Form::Entry => self.entry(message, data, first, room)?,
            form => self.well_known(form, data, first)?,
        }
        self.found.truncate(first);
        (self.out.len() <= self.limits.event_bytes).then_some(())
    }

    #[inline(always)]
    fn find(&mut self, message: &Message, data: Padded, first: usize) -> Option<()> {
        let mut at = 0;
        while at < data.len() {
            let (tag, bits);
            (tag, bits, at) = member(data, at)?;
            let (position, packed) = match message.tagged(tag) {
                Tagged::Unplanned if message.form != Form::Entry => continue,
                Tagged::Field(position) => (position, false),
                _ => (message.position(tag >> 3)?, true),
            };
            let field = &message.fields[position as usize];
            (!packed || field.repeated && tag & 7 == SIZED).then_some(())?;
            if field.oneof.is_some() {
                let is_rival = |found: &Found| message.fields[found.field as usize].oneof == field.oneof;
                (!self.found[first..].iter().any(is_rival)).then_some(())?;
            }
            (self.found.len() < 4 * self.limits.list_length).then_some(())?;
            self.found.push(Found { field: position, end: at as u32, bits, packed });
        }
        (at == data.len()).then_some(())
    }

    /// Writes all that a field holds, and says whether there was anything.
    #[inline(always)]
    fn field(
        &mut self,
        field: &Field,
        position: u32,
        data: Padded,
        first: usize,
        room: usize,
    ) -> Option<bool> {
        if field.repeated {
            return self.repeated(field, position, data, first, room).map(|()| true);
        }
        match (self.only(position, first)?, &field.default) {
            (Some(found), _) => self.value(&field.kind, found, data, room)?,
            (None, Some(default)) => default.write(self.out),
            (None, None) => return Some(false),
        }
        Some(true)
    }

    #[inline(always)]
    fn only(&self, position: u32, first: usize) -> Option<Option<Found>> {
        let mut own = self.found[first..].iter().filter(|found| found.field == position);
        let found = own.next().copied();
        own.next().is_none().then_some(found)
    }

    #[inline(never)]
    fn repeated(
        &mut self,
        field: &Field,
        position: u32,
        data: Padded,
        first: usize,
        room: usize,
    ) -> Option<()> {
        let [open, close] = if matches!(field.kind, Kind::Map(_)) { *b"{}" } else { *b"[]" };
        self.out.push(open);
        for index in first..self.found.len() {
            let found = self.found[index];
            if found.field == position && found.packed {
                let (values, mut at) = (found.bytes(data), 0);
                while at < values.len() {
                    let bits;
                    (bits, at) =
                        scalar(values, at, field.wire_type).filter(|(_, end)| *end <= values.len())?;
                    self.value(&field.kind, Found { bits, ..found }, data, room)?;
                    self.out.push(b',');
                    (self.out.len() <= self.limits.event_bytes).then_some(())?;
                }
            } else if found.field == position {
                self.value(&field.kind, found, data, room)?;
                self.out.push(b',');
            }
        }
        write::close(self.out, close);
        Some(())
    }

    #[inline(always)]
    fn value(&mut self, kind: &Kind, found: Found, data: Padded, room: usize) -> Option<()> {
        let (out, bits) = (&mut *self.out, found.bits);
        match kind {
            Kind::Uint64 | Kind::Fixed64 => write::integer(out, bits),
            Kind::Bool => write::boolean(out, bits != 0),
            Kind::Float => write::float(out, f32::from_bits(bits as u32)),
            Kind::Double => write::float(out, f64::from_bits(bits)),
            Kind::String => write::text(out, Some(found.bytes(data)).filter(|text| text.is_utf8())?),
            Kind::Bytes => write::base64(out, found.bytes(data).bytes()),
            Kind::Enum(labels, open) => match labels.binary_search_by_key(&(bits as i32), |label| label.0) {
                Ok(index) => labels[index].1.write(out),
                Err(_) => open.then(|| write::integer(out, bits as i32))?,
            },
            Kind::Message(of) | Kind::Map(of) => self.message(*of, found.bytes(data), room)?,
            kind => write::integer(out, integer(kind, bits)?),
        }
        Some(())
    }

    #[inline(never)]
    fn entry(&mut self, message: &Message, data: Padded, first: usize, room: usize) -> Option<()> {
        let [key, value] = &message.fields[..] else { return None };
        let quote = (!matches!(key.kind, Kind::String)).then_some(b'"');
        self.out.extend(quote);
        self.field(key, 0, data, first, room)?.then_some(())?;
        self.out.extend(quote);
        self.out.push(b':');
        self.field(value, 1, data, first, room)?.then_some(())
    }

    fn well_known(&mut self, form: Form, data: Padded, first: usize) -> Option<()> {
        let [a, b, c] = [self.only(0, first)?, self.only(1, first)?, self.only(2, first)?];
        let long = |found: Option<Found>| found.map_or(0, |found| found.bits as i64);
        let int = |found| i64::from(long(found) as i32);
        match form {
            Form::Timestamp => {
                let fraction = match Some(int(b)).filter(|nanos| (0..1_000_000_000).contains(nanos))? {
                    nanos if nanos % 1_000_000 == 0 => (nanos / 1_000_000, 3),
                    nanos if nanos % 1000 == 0 => (nanos / 1000, 6),
                    nanos => (nanos, 9),
                };
                write::iso(self.out, long(a), fraction, b"Z")
            }
            Form::Duration => {
                write::float(self.out, long(a) as f64 + int(b) as f64 / 1e9);
                Some(())
            }
            Form::Date => {
                let [year, month, day] = [a, b, c].map(|part| long(part) as u32);
                let write = |out: &mut Vec<u8>| write::year_month_day(out, year, month, day);
                (year <= 9999 && month <= 99 && day <= 99).then(|| write::quoted(self.out, write))
            }
            _ => write::decimal(self.out, a.map_or(&[], |unscaled| unscaled.bytes(data).bytes()), int(c)),
        }
    }
}

#[inline(always)]
fn integer(kind: &Kind, bits: u64) -> Option<i64> {
    Some(match kind {
        Kind::Int32 | Kind::Sfixed32 => i64::from(bits as i32),
        Kind::Int64 | Kind::Sfixed64 => bits as i64,
        Kind::Uint32 | Kind::Fixed32 => i64::from(bits as u32),
        Kind::Uint64 | Kind::Fixed64 => i64::try_from(bits).ok()?,
        Kind::Sint32 => zigzag(u64::from(bits as u32)),
        Kind::Sint64 => zigzag(bits),
        _ => return None,
    })
}

/// The tag at `at`, the bits or the size of its value, and its end, which may lie past that of `data`.
#[inline(always)]
fn member(data: Padded, at: usize) -> Option<(u64, u64, usize)> {
    let (tag, at) = short(data, at).filter(|&(tag, _)| tag >= 8)?;
    let (bits, end) = match tag & 7 {
        SIZED => short(data, at).map(|(size, start)| (size, start + size as usize))?,
        wire_type => scalar(data, at, wire_type)?,
    };
    Some((tag, bits, end))
}

/// A tag or a size, which takes five bytes at most.
#[inline(always)]
fn short(data: Padded, at: usize) -> Option<(u64, usize)> {
    wire::varint(data, at).filter(|&(number, end)| number >> 32 == 0 && end - at <= 5)
}

#[inline(always)]
fn scalar(data: Padded, at: usize, wire_type: u64) -> Option<(u64, usize)> {
    let word = || Some(u64::from_le_bytes(*data.window(at)?.first_chunk()?));
    match wire_type {
        VARINT => wire::varint(data, at),
        FIXED_64 => Some((word()?, at + 8)),
        FIXED_32 => Some((u64::from(word()? as u32), at + 4)),
        _ => None,
    }
}
