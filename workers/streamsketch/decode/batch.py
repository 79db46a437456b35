"""What goes into a decoder, and what comes out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamsketch.decode.columns import Condition, Number, NumberColumn, Placed, Text, TextColumn

# Below every real time, so that it loses each comparison and needs no mask of its own.
NO_TIME = -(2**62)


@dataclass(frozen=True, slots=True)
class Fetch:
    """One partition's share of a Kafka fetch response, as the broker sent it."""

    topic: str
    partition: int
    offset: int
    data: bytes | memoryview
    aborted: Sequence[tuple[int, int]] = ()  # producer id and first offset of each aborted transaction


class Record(msgspec.Struct, frozen=True, gc=False):
    """A Kafka record, or a line of a file, whose offset is its line number."""

    offset: int
    value: bytes | None
    timestamp_ms: int = NO_TIME
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


@dataclass(frozen=True, slots=True)
class Reject:
    """A record that gave no event. `reason` is one of a few words, fit for a metric's label."""

    record: Record
    reason: str
    detail: str


@dataclass(frozen=True, slots=True)
class Doubt:
    """Values that were not read as their user most likely meant. Their events count all the same."""

    field: str
    reason: str  # one of a few words, fit for a metric's label
    count: int
    finding: str  # a sentence with the mend, in which {example} stands for one of the values
    example: Callable[[], str]  # it may decode again


class Originals(Protocol):
    """The way back from rows to what was read. It may decode again, so ask for few rows, and once."""

    def records(self, rows: Sequence[int]) -> list[Record]: ...

    def events(self, rows: Sequence[int]) -> list[bytes]:
        """Each event as JSON, out of its envelope."""


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """Events as columns, a row each, in the order of the log. Events of one record share its offset."""

    next_offset: int
    offsets: NDArray[np.int64]
    timestamps_ms: NDArray[np.int64]  # of the Kafka records; NO_TIME in a file
    times_ms: NDArray[np.int64]  # from `source.time`, else the timestamps; NO_TIME where unusable
    texts: dict[Text, TextColumn]
    numbers: dict[Number, NumberColumn]
    conditions: dict[Condition, NDArray[np.bool_]]
    rejects: list[Reject]
    tombstones: int
    size_bytes: int  # of the input, as it was fetched or lay on disk
    originals: Originals
    lists: dict[str, Placed] = field(default_factory=dict)  # every element of those that `places` name
    doubts: list[Doubt] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.offsets)

    def column(self, column: Text | Number) -> TextColumn | NumberColumn:
        return self.texts[column] if isinstance(column, Text) else self.numbers[column]
