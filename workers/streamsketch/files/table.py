"""CSV and TSV files."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import chain, repeat
from typing import Any

from streamsketch.decode.batch import Record, Reject
from streamsketch.decode.columns import Column, Number, Text
from streamsketch.decode.fields import fields_read, inputs
from streamsketch.decode.formats.base import encoder
from streamsketch.decode.scan import native_by_default
from streamsketch.decode.scan.paths import keys_of
from streamsketch.decode.source import Source
from streamsketch.errors import Problem
from streamsketch.files.chunk import Chunk, gathered
from streamsketch.files.dialect import dialect_of
from streamsketch.files.encoding import TextFile
from streamsketch.files.header import find_header, is_rule, is_total, is_units
from streamsketch.files.rows import Cutter, Dialect, Rows, split_rows
from streamsketch.files.values import AmbiguousNumber, Tidier, mark_of

_BLOCK_BYTES = 2 << 20  # the header and the kinds of column are told from the first
_REMEMBERED_CELLS = 200_000
_NOTE = re.compile(r"# |```|\(\d+ rows?")


def chunks(
    file: TextFile,
    source: Source,
    columns: Sequence[Column],
    only: Collection[str] | None,
    keys: Mapping[str, str],
) -> Iterator[Chunk]:
    cutter: Cutter | None = None
    fields = fields_read(columns, source.time)
    dialect = dialect_of(file.head, "\t" if source.format == "tsv" else source.delimiter, fields)
    parts = split_rows(file.blocks(_BLOCK_BYTES), dialect, lambda: cutter)
    first = next(parts)
    if not first.cells:
        first = next((part for part in parts if part.cells), first)
    names, start = find_header(first.cells, source.columns, fields)
    table = _Table(file.name, names, first.cells[start - 1] if start else None, dialect.delimiter)
    start += start > 0 and any(map(is_rule, first.cells[start : start + 1]))
    del first.cells[:start], first.numbers[:start]
    if start and is_units(first.cells):
        units = table.reject(first.cells.pop(0), first.numbers.pop(0), "the row holds units, not values")
        yield Chunk(b"", [], [units])
    table.learn(first, source.decimal, columns, keys)
    cutter = table.cutter(dialect, None if only is None else keys_of(only))
    widener = None if only is None else table.cutter(dialect, None)

    def chunk(rows: Rows) -> Chunk:
        if not rows.cut:
            return table.chunk(rows)
        whole = partial(_widened, widener, rows.cut) if widener else None
        return Chunk(b"", rows.cut_lines, cuts=[rows.cut], whole=whole)

    yield from gathered(map(chunk, chain([first], parts)))


def number_keys(columns: Sequence[Column]) -> dict[str, str]:
    """A key for the numbers of each column that is read as items too: $3.00 is 3 only as a number."""
    plain = inputs(columns)
    return {
        c.name: f"{c.name} as a number" for c in plain if isinstance(c, Number) and Text((c.name,)) in plain
    }


def _widened(cutter: Cutter, cut: Any) -> Any:
    return cutter(cut.block()).json_lines()


class _Table:
    def __init__(self, file_name: str, names: list[str], header: list[str] | None, delimiter: str) -> None:
        self._file_name = file_name
        self._names = names
        self._header = header or [""]
        self._delimiter = delimiter
        self._tidiers: list[Callable[[str], str]] = []
        self._apart: list[
            tuple[int, str, Callable[[str], str]]
        ] = []  # a column, and its numbers' key and tidier

    def learn(
        self, rows: Rows, decimal: str | None, columns: Sequence[Column], keys: Mapping[str, str]
    ) -> None:
        """Items are tidied as if nothing were read as a number, so that no analysis changes another's."""
        numbers = {column.field for column in inputs(columns) if isinstance(column, Number)}
        split = {field for c in columns if isinstance(c, Text) and c.split for field in c.fields}
        cells = list(zip(*self._even(rows)[0], strict=True)) or [()] * len(self._names)
        # Only programs write tabs with no header, so there a space is data.
        trim = any(self._header) or self._delimiter != "\t"
        remembering = lru_cache(_REMEMBERED_CELLS // (len(cells) + 1))

        def functions(numbers: Collection[str]) -> list[Callable[[str], str]]:
            tidiers = [
                Tidier(c, name in numbers, name in split, trim)
                for name, c in zip(self._names, cells, strict=True)
            ]
            # Between commas, a "1,2" that nobody reads as a number is more likely a list.
            witnesses = [each for each in tidiers if each.is_number or self._delimiter != ","]
            usual = mark_of(sum(each.points for each in tidiers), sum(each.commas for each in witnesses))
            return [remembering(each.function(decimal, usual, self._delimiter != ";")) for each in tidiers]

        self._tidiers = functions(())
        for index, tidy in enumerate(functions(numbers) if numbers else ()):
            if (name := self._names[index]) in keys:
                self._apart.append((index, keys[name], tidy))
            elif name in numbers:
                self._tidiers[index] = tidy

    def cutter(self, dialect: Dialect, keys: Collection[str] | None) -> Cutter | None:
        """Of these columns, or of all. It asks the tidiers only about cells that they may change."""
        is_usual = not dialect.escape and dialect.delimiter.isascii() and dialect.delimiter != " "
        if self._apart or not (is_usual and native_by_default()):
            return None
        from streamsketch.decode.scan.extension import Cut

        named = zip(self._names, self._tidiers, strict=True)
        columns = [(name, tidy) if keys is None or name in keys else None for name, tidy in named]

        def cut(block: bytes) -> Any:
            try:
                return Cut.of(block, (ord(dialect.delimiter), dialect.quoted), columns, self._header[-1])
            except AmbiguousNumber:  # `chunk` will say where
                return None

        return cut

    def chunk(self, rows: Rows) -> Chunk:
        even, numbers, rejects = self._even(rows)
        tidied, columns = [], list(zip(*even, strict=True))
        steps = [
            *zip(range(len(columns)), self._names, self._tidiers, strict=False),
            *self._apart * bool(even),
        ]
        for index, _, tidy in steps:
            name, cells = self._names[index], columns[index]
            try:
                tidied.append(list(map(tidy, cells)))
            except AmbiguousNumber as doubt:
                line = numbers[[cell.strip() for cell in cells].index(str(doubt))]
                raise Problem(
                    f"On line {line} of {self._file_name}, the {name} {doubt} could be a fraction or a whole "
                    "number: set `decimal` to the file's decimal mark, '.' or ','."
                ) from None
        events = list(map(dict, map(zip, repeat([key for _, key, _ in steps]), zip(*tidied, strict=True))))
        return Chunk(encoder.encode_lines(events), numbers, rejects)

    def reject(self, cells: list[str], number: int, detail: str) -> Reject:
        return Reject(Record(number, self._delimiter.join(cells).encode()), "bad_format", detail)

    def _even(self, rows: Rows) -> tuple[list[list[str]], list[int], list[Reject]]:
        """The rows of data, each with a cell per column, and their line numbers."""
        width, last_name = len(self._names), self._header[-1]
        even, numbers, rejects = [], [], []
        for cells, number in zip(rows.cells, rows.numbers, strict=True):
            if not (cells and (cells[0].strip() or "".join(cells).strip())):
                continue
            if cells[-1] == last_name and [cells[0].lstrip("\ufeff"), *cells[1:]] == self._header:
                continue  # files were joined here
            if len(cells) != width:
                is_note = len(cells) == 1 and (width > 2 or _NOTE.match(cells[0]))
                too_few = len(cells) < width and (is_note or number in rows.misquoted)
                if too_few or "".join(cells[width:]).strip():
                    rejects.append(self.reject(cells, number, f"a row needs {width} cells, not {len(cells)}"))
                    continue
                cells = cells[:width] + [""] * (width - len(cells))
            even.append(cells)
            numbers.append(number)
        if rows.last and is_total(even):
            rejects.append(self.reject(even.pop(), numbers.pop(), "the row is a total of the others"))
        return even, numbers, rejects
