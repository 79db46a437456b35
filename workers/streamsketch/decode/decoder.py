"""The way from records to the columns that analyses ask for: format, envelope, scanner, expressions."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsketch.decode import expressions
from streamsketch.decode.batch import NO_TIME, Batch, Fetch, Record
from streamsketch.decode.columns import Column, Condition, Number, Text
from streamsketch.decode.conversion import Conversion
from streamsketch.decode.expressions.computed import Computed
from streamsketch.decode.fields import fields_read, inputs
from streamsketch.decode.formats.base import Unavailable
from streamsketch.decode.scan import Scanner, lines_of, split
from streamsketch.decode.scan.scanned import Steps
from streamsketch.decode.shaping import Shaper, each_text
from streamsketch.decode.source import DAY_FIRST, EPOCHS, MONTH_FIRST, YEAR_FIRST, Source, time_fields
from streamsketch.decode.steps import native_steps
from streamsketch.decode.times import TimeReader

__all__ = ["Decoder", "Unavailable"]

# Under any other format, what the scanner takes for an epoch or for ISO 8601 may be something else.
_SCANNED_TIMES = (None, DAY_FIRST, MONTH_FIRST, YEAR_FIRST, EPOCHS)


class Decoder:
    """Raises a Problem for a bad expression, pattern or schema. Several threads may use one at once."""

    def __init__(
        self,
        source: Source,
        columns: Iterable[Column],
        written_ms: int = NO_TIME,
        number_keys: Mapping[str, str] | None = None,
        nameless: Collection[Text] = (),
    ) -> None:
        """`written_ms` is when a file was written, which gives a year to times that have none.

        `number_keys` has the fields whose numbers lie under another key than their texts, as a table's may.
        The items of `nameless` columns may come with their hashes and no texts.
        """
        columns = list(dict.fromkeys(columns))
        self._time_text = Text(time_fields(source.time))
        self._own_time = (
            len(self._time_text.fields) > 1
            or source.time_format not in _SCANNED_TIMES
            or bool(Computed(source, inputs([self._time_text])).used)
        )
        columns += [self._time_text] if self._own_time else []
        self._times = TimeReader(source.zone, source.time_format, written_ms, source.time or "")

        texts = [column for column in columns if isinstance(column, Text)]
        self._shapers = {text: Shaper(text) for text in texts if text != Text(text.fields[:1])}
        self._conditions = {
            c: expressions.condition(c.expression, source.zone) for c in columns if isinstance(c, Condition)
        }
        self._computed = Computed(source, inputs(columns))
        self._apart = {Number(field): Number(key) for field, key in (number_keys or {}).items()}
        plain = [self._apart.get(c, c) if isinstance(c, Number) else c for c in self._computed.inputs]
        time = None if self._own_time else source.time
        self._conversion, steps = _conversion(source, fields_read(plain, time))
        made_of = inputs([*self._shapers, *self._conditions, self._time_text])
        nameless = () if self._computed.used else set(nameless).difference(made_of)
        self._scanner = Scanner(
            plain, time=time, times=self._times, utc=source.zone is UTC, steps=steps, nameless=nameless
        )
        self.native = self._scanner.native
        self._is_json = not (self._conversion or steps)
        self.may_wait = bool(source.registry or source.transform)  # for a server, or for the user's code

    def fetch(self, fetch: Fetch) -> Batch:
        """Go on from the batch's `next_offset`. After `Unavailable` or `CorruptFetch`, try again later."""
        if not self._conversion:
            return self._derive(self._scanner.fetch(fetch))
        batch = self.records(*split(fetch), topic=fetch.topic, partition=fetch.partition)
        return replace(batch, size_bytes=len(fetch.data))

    def records(
        self, records: Sequence[Record], next_offset: int, *, topic: str = "", partition: int = 0
    ) -> Batch:
        if not self._conversion:
            return self._derive(self._scanner.records(records, next_offset, topic=topic, partition=partition))
        return self._derive(self._conversion.scan(self._scanner, records, next_offset, topic, partition))

    def lines(self, data: bytes) -> Batch:
        """A record a line, numbered from 0. Blank lines are passed over."""
        if not self._conversion:
            return self._derive(self._scanner.lines(data, 0))
        lines = data.removesuffix(b"\n").split(b"\n") if data else []
        return self.records([Record(n, line) for n, line in enumerate(lines) if line.strip()], len(lines))

    def table(self, table: Any) -> Batch:
        """A record for each row of an Arrow record batch, numbered from 0."""
        from streamsketch.decode.scan.arrow import json_lines

        return self._derive(self._scanner.table(table)) if self._is_json else self.lines(json_lines(table))

    def cuts(self, cuts: Sequence[Any]) -> Batch:
        """A record for each row in some blocks of a CSV file, by the number of its line from 0."""
        return self._derive(self._scanner.cuts(cuts)) if self._is_json else self.lines(lines_of(cuts))

    def _derive(self, batch: Batch) -> Batch:
        batch.numbers.update({column: batch.numbers.pop(key) for column, key in self._apart.items()})
        self._computed.add_to(batch)
        batch.texts.update({column: shaper(batch) for column, shaper in self._shapers.items()})
        batch.conditions.update({c: predicate.evaluate(batch) for c, predicate in self._conditions.items()})
        return replace(batch, times_ms=self._own_times(batch)) if self._own_time else batch

    def _own_times(self, batch: Batch) -> NDArray[np.int64]:
        column = batch.texts[self._time_text]
        if len(self._time_text.fields) > 1:
            column = each_text(column, lambda text: [text.replace(b" | ", b" ")])
        times = np.full(len(batch), NO_TIME, np.int64)
        times[column.rows] = self._times.column(column, batch)
        return times


def _conversion(source: Source, fields: list[str]) -> tuple[Conversion | None, Steps | None]:
    """What makes JSON of records that are not: Python before the scanner, or the scanner itself."""
    conversion = Conversion(source, fields)
    steps = native_steps(source, fields, conversion)
    return (None, steps) if steps else (conversion or None, None)
