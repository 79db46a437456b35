"""The record batches of a fetch, in Python. native/src/kafka/ keeps the same rules."""

import struct
import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter, lt
from typing import Any, NamedTuple

from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.util import calc_crc32c

from streamsketch import limits
from streamsketch.decode.batch import NO_TIME, Fetch, Record
from streamsketch.decode.scan.compression import Damaged, TooLarge, decompress
from streamsketch.decode.scan.scanned import CorruptFetch, Unopened

YEAR_10000_MS = 253_402_300_800_000

_PREFIX = struct.Struct(">qi4xb")  # offset, length of the rest, magic
_HEADER = struct.Struct(">17xIHiqqq6xi")
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20


class Entry(NamedTuple):
    """A record, under the names that aiokafka gives its own."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class _Header(NamedTuple):
    crc: int
    attributes: int
    last_delta: int
    first_timestamp: int
    max_timestamp: int
    producer: int
    size: int


@dataclass(slots=True)
class Log:
    """`cells` holds the `parts` of one record after another. An object each would cost too much."""

    parts: tuple[str, ...]
    next_offset: int
    cells: list[Any] = field(default_factory=list)
    unopened: list[Record] = field(default_factory=list)
    opened_bytes: int = 0

    def column(self, part: str) -> list[Any]:
        return self.cells[self.parts.index(part) :: len(self.parts)]

    def cells_of(self, entries: Iterable[Any]) -> list[Any]:
        return list(chain.from_iterable(map(attrgetter(*self.parts), entries)))


def read(fetch: Fetch, *parts: str) -> Log:
    """The offset, and other parts of an `Entry`, of each record that counts."""
    log = Log(("offset", *parts), fetch.offset)
    to_abort = sorted(fetch.aborted, key=lambda transaction: -transaction[1])
    aborting = set()
    for offset, magic, batch in _batches(fetch):
        header = _checked_header(magic, batch)
        if header is None:
            raise CorruptFetch(fetch)
        last = offset + header.last_delta
        while to_abort and to_abort[-1][1] <= last:
            aborting.add(to_abort.pop()[0])
        if header.attributes & _CONTROL:
            if _is_abort_marker(header, batch):
                aborting.discard(header.producer)
        elif last >= log.next_offset and not (
            header.attributes & _TRANSACTIONAL and header.producer in aborting
        ):
            _open(log, offset, magic, header, batch)
        log.next_offset = max(log.next_offset, last + 1)
        if log.opened_bytes >= limits.DECOMPRESSED_BATCH_BYTES:
            break
    return log


def split(fetch: Fetch, only: Collection[int] | None = None) -> tuple[list[Record], int]:
    log = read(fetch, "value", "timestamp", "key", "headers")
    records = [
        Record(offset, value, _usable(timestamp), key, tuple(headers))
        for offset, value, timestamp, key, headers in zip(*map(log.column, log.parts), strict=True)
        if only is None or offset in only
    ]
    if log.unopened and only is None:
        records = sorted(records + log.unopened, key=attrgetter("offset"))
    return records, log.next_offset


def _usable(timestamp_ms: int) -> int:
    return timestamp_ms if 0 <= timestamp_ms < YEAR_10000_MS else NO_TIME


def _batches(fetch: Fetch) -> Iterator[tuple[int, int, bytes]]:
    """Whole batches only: a broker cuts the last one off where the fetch is full."""
    data, at = bytes(fetch.data), 0
    while at + _PREFIX.size <= len(data):
        offset, length, magic = _PREFIX.unpack_from(data, at)
        if not 0 <= offset < 2**62 or not 0 <= magic <= 2 or length < (14, 22, 49)[magic]:
            raise CorruptFetch(fetch)
        start, at = at, at + 12 + length
        if at <= len(data):
            yield offset, magic, data[start:at]


def _checked_header(magic: int, batch: bytes) -> _Header | None:
    if magic == 2:
        header = _Header._make(_HEADER.unpack_from(batch))
        return header if header.crc == calc_crc32c(batch[21:]) and header.last_delta >= 0 else None
    timestamp = int.from_bytes(batch[18:26], signed=True) if magic else -1
    attributes = batch[17] & (_CODEC | _LOG_APPEND_TIME * magic)
    header = _Header(int.from_bytes(batch[12:16]), attributes, 0, timestamp, timestamp, -1, 1)
    return header if header.crc == zlib.crc32(batch[16:]) else None


def _is_abort_marker(header: _Header, batch: bytes) -> bool:
    try:
        markers = _parse(0, header, batch[_HEADER.size :])
    except Damaged:
        return False
    return bool(markers) and (markers[0].key or b"")[2:4] == b"\0\0"


def _open(log: Log, offset: int, magic: int, header: _Header, batch: bytes) -> None:
    try:
        if magic == 2:
            body, weight = decompress(header.attributes & _CODEC, batch[_HEADER.size :], header.size)
            log.opened_bytes += weight
            cells = _parse_quickly(log, offset, header, batch, body)
        else:
            cells = log.cells_of(_parse_legacy(log, offset, magic, header, batch))
        offsets = cells[:: len(log.parts)]
        bounded = [offset - 1 if magic == 2 else -1, *offsets, offset + header.last_delta + 1]
        if not all(map(lt, bounded, bounded[1:])):
            raise Damaged
    except (Damaged, TooLarge) as error:
        too_large = isinstance(error, TooLarge)
        log.opened_bytes += too_large * limits.DECOMPRESSED_BATCH_BYTES
        first = max(offset, log.next_offset)
        log.unopened.append(Unopened.of(first, batch, _usable(header.max_timestamp), too_large))
    else:
        log.cells += cells[bisect_left(offsets, log.next_offset) * len(log.parts) :]


def _parse_quickly(log: Log, offset: int, header: _Header, batch: bytes, body: bytes) -> list[Any]:
    """aiokafka's compiled parser, shown the batch as uncompressed because its own codecs know no limit."""
    plain = b"".join([batch[:21], (header.attributes & ~_CODEC).to_bytes(2), batch[23 : _HEADER.size], body])
    try:
        return log.cells_of(DefaultRecordBatch(plain))
    except (CorruptRecordException, ValueError, OverflowError, MemoryError):
        # It also refuses a header whose name is not UTF-8, which a broker lets through.
        return log.cells_of(_parse(offset, header, body))


def _parse(base: int, header: _Header, body: bytes) -> list[Entry]:
    entries = []
    cursor = _Cursor(body)
    for _ in range(header.size):
        record = _Cursor(cursor.take(cursor.varint()))
        record.varint()  # attributes, of which none is defined
        timestamp = header.first_timestamp + record.varint()
        if header.attributes & _LOG_APPEND_TIME:
            timestamp = header.max_timestamp
        offset = base + record.varint()
        key, value = record.nullable(record.varint()), record.nullable(record.varint())
        if (count := record.varint()) < 0:
            raise Damaged
        headers = [
            (record.take(record.varint()).decode(errors="replace"), record.nullable(record.varint()))
            for _ in range(count)
        ]
        record.end()
        entries.append(Entry(offset, timestamp, key, value, headers))
    cursor.end()
    return entries


def _parse_legacy(log: Log, offset: int, magic: int, header: _Header, batch: bytes) -> list[Entry]:
    """A message of Kafka before 0.11. A compressed one wraps others, and has the offset of their last."""
    entries = _messages(batch, magic)
    if codec := header.attributes & _CODEC:
        body, weight = decompress(codec, entries[0].value or b"", header.size)
        log.opened_bytes += weight
        entries = _messages(body, magic)
    if magic and entries:
        shift = offset - entries[-1].offset
        entries = [entry._replace(offset=entry.offset + shift) for entry in entries]
    if header.attributes & _LOG_APPEND_TIME:
        entries = [entry._replace(timestamp=header.max_timestamp) for entry in entries]
    return entries


def _messages(data: bytes, magic: int) -> list[Entry]:
    entries = []
    cursor = _Cursor(data)
    while cursor.at < len(data):
        offset = cursor.integer(8)
        message = _Cursor(cursor.take(cursor.integer(4)))
        message.take(6)  # checksum, magic, attributes
        timestamp = message.integer(8) if magic else -1
        key, value = message.nullable(message.integer(4)), message.nullable(message.integer(4))
        message.end()
        entries.append(Entry(offset, timestamp, key, value, []))
    return entries


@dataclass(slots=True)
class _Cursor:
    data: bytes
    at: int = 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise Damaged
        self.at += size
        return self.data[self.at - size : self.at]

    def nullable(self, size: int) -> bytes | None:
        return None if size < 0 else self.take(size)

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), signed=True)

    def varint(self) -> int:
        zigzag = 0
        for shift in range(0, 64, 7):
            (byte,) = self.take(1)
            zigzag |= (byte & 0x7F) << shift & (2**64 - 1)
            if byte < 0x80:
                return zigzag >> 1 ^ -(zigzag & 1)
        raise Damaged

    def end(self) -> None:
        if self.at != len(self.data):
            raise Damaged
