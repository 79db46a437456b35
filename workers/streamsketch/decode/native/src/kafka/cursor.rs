//! The primitives of Kafka's wire format. `None` means that the bytes ran out or made no sense.

#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn take(&mut self, size: i64) -> Option<&'a [u8]> {
        self.0.split_off(..usize::try_from(size).ok()?)
    }

    /// A negative size is null.
    #[inline(always)]
    pub fn nullable(&mut self, size: i64) -> Option<Option<&'a [u8]>> {
        if size < 0 { Some(None) } else { self.take(size).map(Some) }
    }

    /// A header's name and value.
    #[inline(always)]
    pub fn header(&mut self) -> Option<(&'a [u8], Option<&'a [u8]>)> {
        let name = self.varint().and_then(|size| self.take(size))?;
        Some((name, self.varint().and_then(|size| self.nullable(size))?))
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let bytes;
        (bytes, self.0) = self.0.split_first_chunk()?;
        Some(*bytes)
    }

    #[inline(always)]
    pub fn i32(&mut self) -> Option<i64> {
        self.array().map(i32::from_be_bytes).map(i64::from)
    }

    #[inline(always)]
    pub fn i64(&mut self) -> Option<i64> {
        self.array().map(i64::from_be_bytes)
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Option<i64> {
        let zigzag;
        (zigzag, self.0) = match self.0 {
            [only @ ..0x80, rest @ ..] => (u64::from(*only), rest),
            [low, high @ ..0x80, rest @ ..] => (u64::from(low & 0x7f) | u64::from(*high) << 7, rest),
            bytes => long_varint(bytes)?,
        };
        Some((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}

fn long_varint(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (own, rest) = bytes.split_at(1 + bytes.iter().take(10).position(|&byte| byte < 0x80)?);
    Some((own.iter().rfold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)), rest))
}
