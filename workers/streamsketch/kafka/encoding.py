"""Records as the batches of a transaction: https://kafka.apache.org/documentation/#recordbatch"""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import cramjam
from aiokafka import codec
from aiokafka.partitioner import murmur2
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from streamsketch.decode.scan import native_by_default
from streamsketch.kafka.transactions import Writer

_CODECS: dict[str, tuple[int, Callable[[bytes], Any]]] = {
    "gzip": (1, partial(cramjam.gzip.compress, level=1)),
    "snappy": (2, codec.snappy_encode),
    "lz4": (3, partial(codec.lz4_encode, level=1)),
    "zstd": (4, partial(codec.zstd_encode, level=1)),
}
_HEAD = struct.Struct(
    ">qiibI"
)  # first offset, length of the rest, leader epoch, format, checksum of the rest
_RECORDS_AT = 61


class Encoder:
    """Numbers the records of one partition, so all its batches must be sent, in order."""

    def __init__(self, writer: Writer, compression: str) -> None:
        self._writer = writer
        self._codec = _CODECS.get(compression)
        self._sequence = 0

    def batches(
        self, records: Iterable[tuple[bytes, bytes]], now_ms: int, most_bytes: int
    ) -> Iterator[bytes]:
        """Of keys and values. Only a batch of one record can have more than `most_bytes`."""
        builder, count = self._builder(most_bytes), 0
        for key, value in records:
            if builder.append(count, now_ms, key, value, []) is None:
                yield self._finished(builder, count)
                builder, count = self._builder(most_bytes), 0
                builder.append(count, now_ms, key, value, [])
            count += 1
        if count:
            yield self._finished(builder, count)

    def _builder(self, most_bytes: int) -> Any:
        return DefaultRecordBatchBuilder(2, 0, True, *self._writer, self._sequence, most_bytes)

    def _finished(self, builder: Any, count: int) -> bytes:
        """The builder would compress at the slowest level."""
        self._sequence = (self._sequence + count) % 2**31
        batch = memoryview(builder.build())
        if self._codec:
            number, compress = self._codec
            if len(records := compress(bytes(batch[_RECORDS_AT:]))) < len(batch) - _RECORDS_AT:
                batch[_HEAD.size + 1] |= number
                rest = b"".join([batch[_HEAD.size : _RECORDS_AT], records])
                return _HEAD.pack(0, len(rest) + 9, -1, 2, calc_crc32c(rest)) + rest
        return bytes(batch)


def partitions_of(keys: Sequence[bytes], partitions: int) -> list[int]:
    """As Java's clients choose."""
    if native_by_default():
        from streamsketch.decode.scan.extension import murmur2 as hashed
    else:
        hashed = murmur2
    return [(hashed(key) & 0x7FFFFFFF) % partitions for key in keys]
