"""What the two decoders have in common."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from streamsketch import limits
from streamsketch.decode.batch import Fetch, Record, Reject
from streamsketch.decode.columns import NumberColumn, Rows, TextColumn
from streamsketch.decode.scan.elements import Elements


class CorruptFetch(Exception):
    """Fetched bytes fail their checksum, or are no record batches. Fetch them again."""

    def __init__(self, fetch: Fetch) -> None:
        where = f"partition {fetch.partition} of {fetch.topic!r} at offset {fetch.offset}"
        super().__init__(f"The bytes fetched from {where} are corrupt.")


class Unopened(Record, frozen=True):
    """A whole record batch, intact by its checksum, that cannot be opened. `value` holds its bytes."""

    reason: str = "bad_batch"
    detail: str = "the record batch has an unknown codec, or does not hold what its header says"

    @classmethod
    def of(cls, offset: int, batch: bytes, timestamp_ms: int, too_large: bool) -> Self:
        if not too_large:
            return cls(offset, batch, timestamp_ms)
        detail = (
            f"the record batch would take more than {limits.DECOMPRESSED_BATCH_BYTES:,} bytes once opened"
        )
        return cls(offset, batch, timestamp_ms, reason="batch_too_large", detail=detail)


class Wanted(NamedTuple):
    """The fields to read, and, by their positions, which to give as what."""

    fields: list[str]
    texts: list[int]
    numbers: list[int]
    time: int | None
    utc: bool
    nameless: Sequence[int] = ()  # of `texts`, those that may come as hashes alone


class Notes(NamedTuple):
    """The element that each text and each number of a field lies in, and the row of each object in it."""

    text_elements: NDArray[np.int32]
    number_elements: NDArray[np.int32]
    objects: Rows


class Scanned(NamedTuple):
    next_offset: int
    offsets: NDArray[np.int64]
    timestamps_ms: NDArray[np.int64]
    texts: list[TextColumn]
    numbers: list[NumberColumn]
    times: tuple[NDArray[np.int64], TextColumn] | None  # those that were read, and the text of the others
    refused: list[Record]
    tombstones: int
    elements: Elements | None = None
    notes: Sequence[Notes | None] = ()  # of each field


class Steps(Protocol):
    """What makes JSON of records: `native` of the usual ones, and the methods of those that it passes on."""

    native: Any

    def teach(self, records: Sequence[Record]) -> bool:
        """Gives `native` their schemas, and says whether any was new to it."""

    def convert(self, records: Sequence[Record]) -> tuple[Sequence[Record], list[Reject]]: ...

    def whole(self, record: Record) -> bytes: ...


class Decoder(Protocol):
    def __init__(self, wanted: Wanted, steps: Steps | None = None) -> None: ...

    def fetch(self, fetch: Fetch) -> Scanned: ...

    def lines(self, data: bytes, first_line: int) -> Scanned: ...

    def cuts(self, cuts: Sequence[Any]) -> Scanned | None:
        """None if their rows must be read as JSON."""

    def records(self, records: Sequence[Record], topic: str, partition: int) -> Scanned:
        """Offsets, of rows and of refused records, are positions in `records`."""

    @staticmethod
    def split(fetch: Fetch, only: Collection[int] | None = None) -> tuple[list[Record], int]:
        """The records that count, or those of them at the offsets `only`, and the next offset."""
