"""Text in any encoding, with any line ends, as UTF-8 with line feeds."""

import codecs
import logging
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamsketch.errors import Problem
from streamsketch.files.stream import File, whole_lines

log = logging.getLogger(__name__)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_TRIAL_BYTES = 1 << 20
_STRAYS = "streamsketch-strays"
_REPLACEMENT = "\ufffd".encode()
# Punctuation, emoji or an accent in UTF-8, whole or with a byte lost or turned into a question mark.
_DAMAGE = re.compile(
    rb"[\xe2\xef](?:[\x80-\xbf][\x80-\xbf?]?|\?[\x80-\xbf])|\xf0\x9f[\x80-\xbf?]{0,2}"
    rb"|(?<=[ -~])[\xc3\xe2](?=\r?$)",
    re.MULTILINE,
)
# What Windows-1252 makes of other code pages: runs of accents, or signs in the middle of words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[\ufffdƒ‡ˆ˜¤¦¬¯¸]|[a-z][ŽŠŸŒ]|[A-Za-zÀ-ÿ][‚„“†‰‹›¡¢£¥§¨©«±¶¹»¼½¾¿³][a-zà-ÿ]"
)


class TextFile:
    """A byte-order mark decides, then `encoding`, then the bytes themselves."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.name = file.name
        self._file = file
        head = file.stream.head
        self._mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        self._encoding = _MARKS.get(self._mark) or (codecs.lookup(encoding).name if encoding else _wide(head))
        self.head = head[len(self._mark) :].decode(self._encoding or "utf-8", "replace")
        self._bare_returns = "\r" in self.head and self.head.count("\n") * 2 < self.head.count("\r")
        self.head = self.head.replace("\r\n", "\n").replace("\r", "\n" if self._bare_returns else "\r")
        self._warned = False
        self._stated = bool(self._encoding)
        self._damaged = 0

    def blocks(self, size: int, *, lines: bool = True, lenient: bool = False) -> Iterator[bytes]:
        """Unless `lines` is false, each ends where a line does. `lenient` leaves bad bytes to the scanner."""
        if lines and self._encoding in (None, "utf-8") and not self._bare_returns:
            blocks = self._file.blocks(size, len(self._mark))
        else:
            blocks = whole_lines(self._pieces(size), self.name) if lines else self._pieces(size)
        for block in blocks:
            yield block if (self._encoding and lenient) or _is_ascii(block) else self._checked(block, lenient)
        if self._damaged:
            places = f"{self._damaged:,} place{'s' * (self._damaged > 1)}"
            log.warning(
                "%s is damaged in %s, where \ufffd stands for bytes that are not UTF-8.", self.name, places
            )

    def _pieces(self, size: int) -> Iterator[bytes]:
        stream = self._file.stream
        stream.read(len(self._mark))
        transcode = self._encoding not in (None, "utf-8")
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        for raw in chain(iter(lambda: stream.read(size), b""), [b""]):
            while not (self._encoding or raw[-1:].isascii()) and (more := stream.read(1024)):
                raw += more  # an encoding cannot be told from part of a character
                if len(raw) > 2 * size + _TRIAL_BYTES:
                    break
            piece = self._transcode(decoder, raw) if transcode else raw
            yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if self._bare_returns else piece

    def _transcode(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> bytes:
        try:
            return decoder.decode(piece, not piece).encode(errors="replace")
        except UnicodeError as error:
            cause = getattr(error, "reason", error)
            raise Problem(f"{self.name} is cut off, or is not {self._encoding} text: {cause}.") from None

    def _checked(self, block: bytes, lenient: bool) -> bytes:
        """Unmarked text is UTF-8 if most of it can be, and else Windows-1252 if it then looks Western."""
        if not self._encoding:
            start = int((np.frombuffer(block, np.uint8) > 127).argmax())
            trial = block[max(start - 1, 0) : start + _TRIAL_BYTES]
            if _is_mostly_utf8(_DAMAGE.sub(_if_whole, trial)):
                self._encoding = "utf-8"
            elif not (strange := _not_western(trial)):
                self._warn("is not UTF-8, and is read as cp1252. If it is not that, set `encoding`")
                return block.decode("cp1252", "replace").encode()
            elif not lenient and strange * 1000 >= block.count(b"\n"):  # any large log has stray bytes
                raise Problem(
                    f"{self.name} is not UTF-8, and does not say what it is: set `encoding` to its code "
                    "page, such as cp1250, cp1251, cp1252, cp850, mac_roman, gb18030 or shift_jis."
                )
        if not lenient:
            try:
                block.decode()
            except UnicodeDecodeError:
                return self._mended(block)
        return block

    def _mended(self, block: bytes) -> bytes:
        """Broken characters are replaced. Unless the file is known to be UTF-8, other strays are cp1252."""
        mended = _DAMAGE.sub(lambda match: _if_whole(match) or _REPLACEMENT, block)
        text = mended.decode(errors="replace")
        if not self._stated and text.encode() != mended:
            self._warn("has some bytes that are not UTF-8, and they are read as cp1252")
            text = mended.decode(errors=_STRAYS)
        self._damaged += text.count("\ufffd") - block.count(_REPLACEMENT)
        return text.encode()

    def _warn(self, finding: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("%s %s.", self.name, finding)


def _is_ascii(block: bytes) -> bool:
    """Several times as fast as `bytes.isascii`, and other threads may run meanwhile."""
    return bool(np.frombuffer(block, np.uint8).max(initial=0) < 128)


def _if_whole(match: re.Match[bytes]) -> bytes:
    return match[0] if match[0].decode(errors="ignore").encode() == match[0] else b""


def _is_mostly_utf8(data: bytes) -> bool:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    invalid = text.count("\ufffd") - data.count("\ufffd".encode())
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid


def _not_western(data: bytes) -> int:
    """How many lines make no sense in Windows-1252, unless they are few of those that are not ASCII."""
    lines = [line for line in data.decode("cp1252", "replace").split("\n") if not line.isascii()]
    strange = sum(1 for line in lines if _NOT_WESTERN.search(line))
    return strange if strange * 10 > len(lines) else 0


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS, _as_cp1252)


def _wide(head: bytes) -> str | None:
    """UTF-16 with no mark shows in the zero bytes of its ASCII characters."""
    even, odd = head[0:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > len(head[:4096]) // 8 and min(even, odd) * 20 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
