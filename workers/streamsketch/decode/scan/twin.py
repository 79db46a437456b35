"""The decoder in Python. msgspec reads runs of ordinary events, and `document` reads each of the others."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamsketch import limits
from streamsketch.decode.batch import NO_TIME, Fetch, Record
from streamsketch.decode.scan import document
from streamsketch.decode.scan.document import Refusal, Value
from streamsketch.decode.scan.found import Found
from streamsketch.decode.scan.scanned import Scanned, Steps, Unopened, Wanted
from streamsketch.decode.scan.values import number_text

# The events of a run are passed over several times, so they should fit in the processor's cache.
_LONGEST_RUN = 512


class _Irregular(Exception):
    """A run of events must be read one by one."""


class Twin:
    def __init__(self, wanted: Wanted, steps: Steps | None = None) -> None:
        assert steps is None, "in Python, a Conversion comes before the scanner"
        self._wanted = wanted
        self._reader = document.Reader(wanted.fields)
        keys = {f"key{number}": key for number, key in enumerate(self._reader.plan[0].keys)}
        self._decode: Callable[[Any], Any]
        try:
            event = msgspec.defstruct("Event", [(name, Any, None) for name in keys], rename=keys, gc=False)
        except ValueError:  # msgspec has no place for a key that JSON must escape
            self._decode = _never
        else:
            self._decode = msgspec.json.Decoder(event, float_hook=number_text).decode

    def fetch(self, fetch: Fetch) -> Scanned:
        from streamsketch.decode.scan import log

        read = log.read(fetch, "timestamp", "value")
        offsets, timestamps = (np.fromiter(read.column(part), np.int64) for part in ("offset", "timestamp"))
        timestamps[(timestamps < 0) | (timestamps >= log.YEAR_10000_MS)] = NO_TIME
        whole = cache(lambda: [each for each in log.split(fetch)[0] if not isinstance(each, Unopened)])
        scanned = self._scan(
            read.column("value"),
            offsets,
            timestamps,
            lambda index: whole()[index],
            (fetch.topic, fetch.partition),
        )
        refused = sorted(scanned.refused + read.unopened, key=attrgetter("offset"))
        return scanned._replace(next_offset=read.next_offset, refused=refused)

    def lines(self, data: bytes, first_line: int) -> Scanned:
        lines = split_lines(data)
        filled = [index for index, line in enumerate(lines) if line.strip(b" \t\r")]
        scanned = self._scan(
            [lines[index] for index in filled],
            np.array(filled, np.int64) + first_line,
            np.full(len(filled), NO_TIME, np.int64),
            lambda index: Record(first_line + filled[index], lines[filled[index]].removesuffix(b"\r")),
            ("", 0),
        )
        return scanned._replace(next_offset=first_line + len(lines))

    def cuts(self, cuts: Sequence[object]) -> None:
        return None

    def records(self, records: Sequence[Record], topic: str, partition: int) -> Scanned:
        return self._scan(
            [record.value for record in records],
            np.arange(len(records), dtype=np.int64),
            np.array([record.timestamp_ms for record in records], np.int64),
            lambda index: replace(records[index], offset=index),
            (topic, partition),
        )

    @staticmethod
    def split(fetch: Fetch, only: Collection[int] | None = None) -> tuple[list[Record], int]:
        from streamsketch.decode.scan import log

        return log.split(fetch, only)

    def _scan(
        self,
        values: list[bytes | None],
        offsets: NDArray[np.int64],
        timestamps: NDArray[np.int64],
        record: Callable[[int], Record],
        origin: tuple[str, int],
    ) -> Scanned:
        found = [
            Found([], [], set()) for _ in range(len(self._wanted.fields) + 1)
        ]  # the last has the elements
        events_of = np.ones(len(values), np.intp)
        refused = []
        for indices, run in self._runs(values):
            if run and (parts := self._columns(run, map(record, indices), origin)) is not None:
                for number, whole in enumerate(found):
                    whole.extend(parts.get(number) or Found([0] * len(run), [], set()))
                continue
            for index in indices:
                try:
                    events = [] if values[index] is None else self._reader.read(record(index), *origin)
                except Refusal:
                    events = []
                    refused.append(record(index))
                events_of[index] = len(events)
                for whole, of_events in zip(found, zip(*events, strict=True), strict=False):
                    whole.extend(Found.of(of_events))

        wanted = self._wanted
        elements, numbers = found.pop().elements()
        notes = [each.take_notes(numbers) for each in found]
        return Scanned(
            next_offset=0,
            offsets=offsets.repeat(events_of),
            timestamps_ms=timestamps.repeat(events_of),
            texts=[found[number].text() for number in wanted.texts],
            numbers=[found[number].number() for number in wanted.numbers],
            times=None if wanted.time is None else found[wanted.time].times(wanted.utc),
            refused=refused,
            tombstones=sum(values[index] is None for index in np.flatnonzero(events_of == 0).tolist()),
            elements=elements,
            notes=notes,
        )

    def _runs(self, values: list[bytes | None]) -> Iterator[tuple[range, list[Any]]]:
        """Runs of values, each with its events as msgspec has read them, or with none if it could not."""
        for start in range(0, len(values), _LONGEST_RUN):
            some = values[start : start + _LONGEST_RUN]
            if max(map(len, filter(None, some)), default=0) > 2 * limits.NESTING:
                some = list(map(_vetted, some))
            events, end = map(self._decode, some), start + len(some)
            while start < end:
                run: list[Any] = []
                with suppress(ValueError, TypeError, _Irregular):
                    run.extend(events)
                stop = start + len(run)
                yield range(start, stop), run
                yield range(stop, min(stop + 1, end)), []
                start = stop + 1

    def _columns(
        self, run: list[Any], records: Iterator[Record], origin: tuple[str, int]
    ) -> dict[int, Found] | None:
        """The fields that a run holds, or None if its records must be read one by one."""
        reader = self._reader
        listed = list(records) if reader.of_record else []
        try:
            parts = _joined(
                self._under(inner, list(map(attrgetter(f"key{position}"), run)))
                for position, inner in enumerate(reader.plan[0].keys.values())
            )
            for number, name in reader.of_record:
                parts[number] = _checked(
                    name, [document.record_field(name, each, *origin) for each in listed]
                )
        except (_Irregular, Refusal):
            return None
        return parts

    def _under(self, inner: int, column: list[Any]) -> dict[int, Found]:
        """What the fields name in each value of a column."""
        reader = self._reader
        node, kinds = reader.plan[inner], set(map(type, column))
        if kinds == {type(None)}:
            return {}
        # A character takes up to four bytes. msgspec's longest integer is well within the limit.
        if kinds == {int} or (
            kinds == {str} and all(column) and max(map(len, column)) * 4 <= limits.ITEM_BYTES
        ):
            return {number: Found([1] * len(column), column, kinds) for number in node.fields}
        if kinds == {dict} and not node.fields and not any(map(document.wraps, column)):
            return _joined(
                self._under(deeper, [each.get(key) for each in column]) for key, deeper in node.keys.items()
            )
        events: list[list[list[Value]]] = [[[] for _ in range(len(reader.fields) + 1)] for _ in column]
        for value, found in zip(column, events, strict=True):
            reader.walk(value, inner, found)
        return {
            number: _checked(reader.fields[number], of_events)
            if number < len(reader.fields)
            else Found.of(of_events)
            for number, of_events in enumerate(zip(*events, strict=True))
            if any(of_events)
        }


def split_lines(data: bytes) -> list[bytes]:
    lines = data.split(b"\n")
    return lines if lines[-1] else lines[:-1]


def _joined(under_each_key: Iterable[dict[int, Found]]) -> dict[int, Found]:
    parts: dict[int, Found] = {}
    for some in under_each_key:
        if parts.keys() & some.keys():
            raise _Irregular  # two spellings of one field, or two lists, whose order is lost
        parts |= some
    return parts


def _checked(name: str, of_events: Sequence[list[Value]]) -> Found:
    for values in of_events:
        document.check(name, values)
    return Found.of(of_events)


def _vetted(value: bytes | None) -> bytes | None:
    """None, which msgspec refuses, in place of a value past a limit that it does not know."""
    return None if not value or len(value) > limits.EVENT_BYTES or document.too_deep(value) else value


def _never(value: object) -> None:
    raise _Irregular
