"""CSV text cut into rows of cells. One stray quote costs one row at most."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import chain, pairwise

from streamsketch import limits
from streamsketch.files.chunk import Chunk, as_array

csv.field_size_limit(limits.EVENT_BYTES)


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str
    quoted: bool = True
    escape: str | None = None  # within quotes, in place of doubling


@dataclass(slots=True)
class Rows:
    cells: list[list[str]]
    numbers: list[int]  # the line on which each begins
    misquoted: set[int]  # those of rows whose quotes break the rules
    last: bool  # of its file
    ready: Chunk | None = None  # in place of cells, if the rows were read at once


def split_rows(
    texts: Iterable[str], dialect: Dialect, at_once: Callable[[str, int], Chunk | None] = lambda *_: None
) -> Iterator[Rows]:
    """Each of `texts` ends where a line does, which may be within a row.

    Those between the first and the last are offered to `at_once`, with the number of their first line.
    """
    held: list[str] = []
    number = 1
    for text, following in pairwise(chain(texts, [None])):
        if number > 1 and text and following is not None and not held and (chunk := at_once(text, number)):
            number += len(as_array(chunk.numbers))
            yield Rows([], [], set(), last=False, ready=chunk)
            continue
        lines = held + StringIO(text, newline="\n").readlines()
        rows, used = _split(lines, number, dialect, last=following is None)
        held, number = lines[used:], number + used
        yield rows


def _split(lines: list[str], first: int, dialect: Dialect, last: bool) -> tuple[Rows, int]:
    rows = Rows([], [], set(), last)
    done = 0
    while done < len(lines):
        start = done
        reader = csv.reader(
            map(lines.__getitem__, range(start, len(lines))),
            delimiter=dialect.delimiter,
            quoting=csv.QUOTE_MINIMAL if dialect.quoted else csv.QUOTE_NONE,
            escapechar=dialect.escape,
            skipinitialspace=dialect.delimiter != "\t",
            strict=True,
        )
        try:
            for cells in reader:
                rows.cells.append(cells)
                rows.numbers.append(first + done)
                done = start + reader.line_num
        except csv.Error as error:
            if not last and "end of data" in str(error):
                break
            cut_off = "end of data" in str(error) and not lines[done].endswith("\n")
            rows.cells.append([lines[done]] if cut_off else _loosely(lines[done], dialect.delimiter))
            rows.numbers.append(first + done)
            rows.misquoted.add(first + done)
            done += 1
    return rows, done


def _loosely(line: str, delimiter: str) -> list[str]:
    """A cell is quoted if it begins with a quote, and ends with one before a later delimiter."""
    pieces = line.rstrip("\r\n").split(delimiter)
    cells = []
    while pieces:
        cell = pieces[0].strip()
        ends = (i for i, piece in enumerate(pieces) if (piece if i else cell[1:]).rstrip().endswith('"'))
        last = next(ends, None) if cell.startswith('"') else None
        if last is not None:
            cell = delimiter.join(pieces[: last + 1]).strip()[1:-1].replace('""', '"')
        cells.append(cell)
        del pieces[: (last or 0) + 1]
    return cells
