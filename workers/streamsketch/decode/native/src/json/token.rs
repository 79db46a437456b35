//! JSON's tokens. Each function takes where one starts and returns where it ends, or `None` if it is malformed.

use std::ops::Range;

use wide::u8x16;

use crate::padded::{DIGITS, PADDING, Padded, below, leading_digits, mask};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Its bytes are its text: a string without escapes, a run of digits, `true` or `false`.
    Verbatim,
    Escaped,
    Number,
    /// `null` or `""`; or `NaN` or `Infinity`, which Python and others write though JSON has neither.
    Nothing,
    Object,
    /// It lay under a key that came again.
    Replaced,
    /// No values, but the start and the end of an element of a list.
    Enter,
    Leave,
}

/// Any value but an object or an array: its kind, where its text lies, and its end.
#[inline(always)]
pub fn scalar(json: Padded, at: usize) -> Option<(Kind, Range<usize>, usize)> {
    let (kind, end) = match json.byte(at) {
        b'"' => {
            let (end, escaped) = string(json, at + 1)?;
            let unescaped = if end == at + 1 { Kind::Nothing } else { Kind::Verbatim };
            return Some((if escaped { Kind::Escaped } else { unescaped }, at + 1..end, end + 1));
        }
        ..=b'9' => number(json, at).or_else(|| not_finite(json, at))?,
        first => {
            // Which of the three comes is a toss-up, so nothing branches on it.
            let word = u64::from_le_bytes(json.window(at)?.as_chunks::<8>().0[0]);
            let is =
                |known: &[u8; 8], bits: u32| word << (64 - bits) == u64::from_le_bytes(*known) << (64 - bits);
            if !(is(b"null    ", 32) | is(b"true    ", 32) | is(b"false   ", 40)) {
                return not_finite(json, at).map(|(kind, end)| (kind, at..end, end));
            }
            (if first == b'n' { Kind::Nothing } else { Kind::Verbatim }, at + 4 + usize::from(first == b'f'))
        }
    };
    Some((kind, at..end, end))
}

#[cold]
fn not_finite(json: Padded, at: usize) -> Option<(Kind, usize)> {
    let infinity = || word(json, at + usize::from(json.byte(at) == b'-'), b"Infinity");
    Some((Kind::Nothing, word(json, at, b"NaN").or_else(infinity)?))
}

#[inline(always)]
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r' | b'\n')
}

#[inline(always)]
pub fn space(json: Padded, mut at: usize) -> usize {
    while is_space(json.byte(at)) {
        at += 1;
    }
    at
}

#[inline(always)]
pub fn word<const N: usize>(json: Padded, at: usize, word: &[u8; N]) -> Option<usize> {
    json.window(at)?.starts_with(word).then_some(at + N)
}

/// From past the opening quote to the closing one, and whether there are escapes between them.
#[inline(always)]
pub fn string(json: Padded, mut at: usize) -> Option<(usize, bool)> {
    let mut escaped = false;
    loop {
        // Flipping bit 1 puts the quote next to the control characters, so that one comparison finds all.
        let stops = mask(json.window(at)?, |bytes| {
            below(bytes ^ u8x16::splat(2), (b'"' ^ 2) + 1) | bytes.simd_eq(u8x16::splat(b'\\'))
        });
        if stops == 0 {
            at += PADDING;
            continue;
        }
        at += stops.trailing_zeros() as usize;
        if json.byte(at) == b'"' {
            return Some((at, escaped));
        }
        at = escape(json, at)?;
        escaped = true;
    }
}

#[cold]
fn escape(json: Padded, at: usize) -> Option<usize> {
    match json.window(at)? {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Some(at + 2),
        [b'\\', b'u', hex @ ..] if hex[..4].iter().all(u8::is_ascii_hexdigit) => Some(at + 6),
        _ => None,
    }
}

#[inline(always)]
fn number(json: Padded, start: usize) -> Option<(Kind, usize)> {
    let negative = json.byte(start) == b'-';
    let first = start + usize::from(negative);
    let whole_end = digits(json, first)?;
    if json.byte(first) == b'0' && whole_end > first + 1 {
        return None;
    }
    let mut at = whole_end;
    if json.byte(at) == b'.' {
        at = digits(json, at + 1)?;
    }
    if json.byte(at) | 0x20 == b'e' {
        at = digits(json, at + 1 + usize::from(matches!(json.byte(at + 1), b'+' | b'-')))?;
    }
    Some((if negative || at > whole_end { Kind::Number } else { Kind::Verbatim }, at))
}

#[inline(always)]
fn digits(json: Padded, start: usize) -> Option<usize> {
    let mut at = start;
    loop {
        let count = leading_digits(json.window(at)?);
        at += count;
        if count < DIGITS {
            return (at > start).then_some(at);
        }
    }
}

/// The text of a string that `string` has passed. Half a surrogate pair becomes U+FFFD.
pub fn unescape(mut rest: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', rest) {
        out.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        if let Some(first) = code_unit(rest) {
            let units = std::iter::once(first).chain(code_unit(&rest[6..]));
            let decoded = char::decode_utf16(units).next().and_then(Result::ok);
            let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            rest = &rest[6 * character.len_utf16()..];
        } else {
            out.push(match rest[1] {
                b'b' => 0x08,
                b'f' => 0x0c,
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                itself => itself,
            });
            rest = &rest[2..];
        }
    }
    out.extend_from_slice(rest);
}

fn code_unit(escape: &[u8]) -> Option<u16> {
    let hex = escape.strip_prefix(b"\\u")?.get(..4)?;
    hex.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)? as u16))
}
