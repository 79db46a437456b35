"""Arrow's record batches as columns, with no Python object for each row.

A batch means what `json_lines` makes of it. `scan` is the short way there for flat columns of the usual
types, and leaves all else to the JSON decoders, so that the rules for lists and odd values stand once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sketches.arrays.texts import Texts
from sketches.items import Items
from streamsketch import limits
from streamsketch.decode.batch import NO_TIME, Record
from streamsketch.decode.columns import NumberColumn, Rows, TextColumn
from streamsketch.decode.objects import encoder
from streamsketch.decode.scan import native_by_default
from streamsketch.decode.scan.scanned import Scanned, Wanted
from streamsketch.decode.scan.values import are_plain_epochs, epochs_ms
from streamsketch.duration import MINUTE, iso

_MILLISECONDS = {"s": (1000, 1), "ms": (1, 1), "us": (1, 1000), "ns": (1, 1_000_000)}  # times, divided by
_YEARS_1_TO_9999_MS = (-62_135_596_800_000, 253_402_300_800_000)


class _Irregular(Exception):
    """A column must be read as JSON."""


def scan(table: pa.RecordBatch, wanted: Wanted, read_time: Callable[[str], int] | None) -> Scanned | None:
    """Offsets are row numbers, from 0. None if the batch must be read as JSON."""
    count = table.num_rows
    try:
        found = [_present(_column(table, field)) for field in wanted.fields]
        texts = [
            TextColumn(found[at][0], _items(found[at][1], at not in wanted.nameless)) for at in wanted.texts
        ]
        numbers = [NumberColumn(found[at][0], _numbers(found[at][1])) for at in wanted.numbers]
        times = None
        if wanted.time is not None:
            rows, values = found[wanted.time]
            times = np.full(count, NO_TIME), TextColumn(rows[:0], Items.of([]))
            times[0][rows] = _times_ms(values, None if wanted.utc else read_time)
    except _Irregular:
        return None
    return Scanned(count, np.arange(count), np.full(count, NO_TIME), texts, numbers, times, [], 0)


def json_lines(table: pa.RecordBatch, fields: Sequence[str] | None = None) -> bytes:
    """Given `fields`, the lines may lack all others."""
    if fields is not None:
        names = enumerate(table.schema.names)
        table = table.select([at for at, name in names if any(field.startswith(name) for field in fields)])
    if not table.num_columns:
        return b"{}\n" * int(table.num_rows)
    plain = pa.record_batch([_plain(column) for column in table.columns], names=table.schema.names)
    return encoder.encode_lines(plain.to_pylist(maps_as_pydicts="lossy"))


@dataclass(frozen=True, slots=True, eq=False)
class WholeRows:
    """The `Originals` of events that are the rows `places` of a table."""

    table: pa.RecordBatch
    places: NDArray[np.int64]

    def records(self, rows: Sequence[int]) -> list[Record]:
        return list(map(Record, self.places[list(rows)].tolist(), self.events(rows)))

    def events(self, rows: Sequence[int]) -> list[bytes]:
        # Arrow has no `take` for some types, such as the strings of Polars.
        slices = [self.table.slice(place, 1) for place in self.places[list(rows)].tolist()]
        return json_lines(pa.concat_batches(slices)).splitlines() if slices else []


def _column(table: pa.RecordBatch, field: str) -> pa.Array:
    found = _named(field, table.schema.names, table.column)
    if len(found) != 1:
        raise _Irregular
    return found[0].dictionary_decode() if _is_dictionary(found[0].type) else found[0]


def _named(field: str, names: list[str], column: Callable[[int], pa.Array]) -> list[pa.Array]:
    """`a.b` may be a column's name, or a member of a struct."""
    found = []
    for at, name in enumerate(names):
        if name == field:
            found.append(column(at))
        elif field.startswith((f"{name}.", f"{name}[")):
            if not (field[len(name)] == "." and pa.types.is_struct(column(at).type)):
                raise _Irregular
            members = [member.name for member in column(at).type]
            found += _named(field[len(name) + 1 :], members, column(at).flatten().__getitem__)
    return found


def _is_dictionary(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) and not pa.types.is_string_view(kind.value_type))


def _present(column: pa.Array) -> tuple[Rows, pa.Array]:
    """The rows that have a value, and those values. Empty text is none, and nor are NaN and infinity."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        column = column.dictionary.cast(pa.large_string()).take(column.indices)
    elif pa.types.is_string(kind) or pa.types.is_string_view(kind):
        column = column.cast(pa.large_string())
    elif pa.types.is_nested(kind):
        raise _Irregular
    if pa.types.is_large_string(column.type):
        lengths = pc.binary_length(column)
        if (pc.max(lengths).as_py() or 0) > limits.ITEM_BYTES:
            raise _Irregular
        there = lengths.cast(pa.bool_())
    elif pa.types.is_float64(kind) or pa.types.is_float32(kind):
        column = _plain(column)
        there = pc.is_finite(column)
    else:
        there = column.is_valid()
    if there.true_count == len(column):
        return np.arange(len(column), dtype=np.int32), column
    try:
        return _array(pc.indices_nonzero(there)).astype(np.int32), column.filter(there)
    except pa.ArrowNotImplementedError:
        raise _Irregular from None


def _items(values: pa.Array, named: bool) -> Items:
    values = _whole(values)
    kind = values.type
    if not any(is_a(kind) for is_a in (pa.types.is_large_string, pa.types.is_integer, pa.types.is_boolean)):
        raise _Irregular
    if native_by_default() and len(values):
        from streamsketch.decode.scan.extension import items

        strings = values.cast(pa.large_string())
        _, bounds, data = strings.buffers()
        bounds = np.frombuffer(bounds, np.int64, len(strings) + 1, 8 * strings.offset)
        return items(Texts(np.frombuffer(data, np.uint8), bounds), named)
    coded = values.dictionary_encode()
    strings = coded.dictionary.cast(pa.large_string()).cast(pa.large_binary())
    return Items.from_codes(_array(coded.indices), strings.to_pylist())


def _numbers(values: pa.Array) -> NDArray[np.float64]:
    if not (pa.types.is_integer(values.type) or pa.types.is_float64(values.type)):
        raise _Irregular
    return _array(values).astype(np.float64)


def _times_ms(values: pa.Array, read_local: Callable[[str], int] | None) -> NDArray[np.int64]:
    """`read_local` is for times with no offset, unless those are in UTC."""
    values = _whole(values)
    if pa.types.is_integer(values.type) and values.type != pa.uint64():
        epochs = _array(values).astype(np.int64, copy=False)
        if not are_plain_epochs(epochs):
            raise _Irregular
        return epochs_ms(epochs)
    values = _timestamps(values)
    times, divisor = _MILLISECONDS[values.type.unit]
    counts: NDArray[np.int64] = _array(values.view(pa.int64())) // divisor
    first, end = _YEARS_1_TO_9999_MS
    if counts.min(initial=0) < first // times or counts.max(initial=0) >= end // times:
        raise _Irregular
    times_ms = counts * times
    if values.type.tz or read_local is None:
        return times_ms
    minutes, which = np.unique(times_ms // MINUTE, return_inverse=True)
    starts = np.array([read_local(iso(minute * MINUTE)[:-1]) for minute in minutes.tolist()], np.int64)
    if (starts == NO_TIME).any():
        raise _Irregular
    return starts[which] + times_ms % MINUTE


def _timestamps(values: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(values.type):
        return values
    if pa.types.is_date(values.type):
        return values.cast(pa.timestamp("ms"))
    if pa.types.is_large_string(values.type):
        for zone in ("UTC", None):
            try:
                values[:1].cast(pa.timestamp("us", zone))  # Arrow goes on to the end after a failure
                return values.cast(pa.timestamp("us", zone))
            except pa.ArrowInvalid:
                continue
    raise _Irregular


def _array(numbers: pa.Array) -> NDArray[Any]:
    """Of which none is missing. `to_numpy` would import pandas, which takes as long as three million rows."""
    return np.from_dlpack(numbers)


def _whole(values: pa.Array) -> pa.Array:
    """pandas keeps whole numbers as floats once one is missing."""
    if not pa.types.is_float64(values.type):
        return values
    floats = _array(values)
    if not ((floats == np.rint(floats)) & (np.abs(floats) <= 2**53)).all():
        raise _Irregular
    return values.cast(pa.int64())


def _plain(column: pa.Array) -> pa.Array:
    """Cast to the types that Python has and that keep a value as it was meant."""
    if pa.types.is_float32(column.type):
        return column.cast(pa.string()).cast(pa.float64())
    simplest = _simplest(column.type)
    return column if simplest == column.type else column.cast(simplest, safe=False)


def _simplest(kind: pa.DataType) -> Any:
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_duration(kind):
        return pa.int64()
    if pa.types.is_time64(kind):
        return pa.time64("us")
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_simplest(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.large_list(_simplest(kind.value_type))
    return kind
