"""From an open file of any kind to its chunks."""

from collections.abc import Iterator, Sequence

from streamsketch.decode.batch import Record
from streamsketch.decode.columns import Column
from streamsketch.decode.conversion import Conversion
from streamsketch.decode.fields import fields_read, with_sources
from streamsketch.decode.formats import format_of, logfmt
from streamsketch.decode.source import Source
from streamsketch.decode.steps import native_steps
from streamsketch.errors import Problem
from streamsketch.files import declared, detect, packed
from streamsketch.files.chunk import BLOCK_BYTES, JSON_BLOCK_BYTES, Chunk, numbered
from streamsketch.files.encoding import TextFile
from streamsketch.files.stream import File

_OF_RECORDS = ("avro", "protobuf", "json-schema", "msgpack")


def chunks(file: File, source: Source, columns: Sequence[Column], narrow: bool = False) -> Iterator[Chunk]:
    """A topic's format says nothing of a file, so that a pipeline for Avro can be tried on JSON Lines.

    If `narrow`, chunks may leave out the fields that no column needs.
    """
    columns = with_sources(source, columns)
    only = fields_read(columns, source.time) if narrow and not (source.envelope or source.transform) else None
    binary = detect.binary_format(file.name, file.stream.head)
    if binary == "msgpack":
        return packed.chunks(file)
    if binary:
        from streamsketch.files import avro, parquet

        return parquet.chunks(file, only) if binary == "parquet" else avro.chunks(file, only)
    if source.format == "parquet":
        raise Problem(f"{file.name} is not Parquet.")
    text = TextFile(file, source.encoding)
    fields = fields_read(columns, source.time)
    name = _format_of_text(text, file.suffix, source, fields)
    if (
        source.format != "text"
        and not (source.pattern or source.columns)
        and (names := declared.declared_fields(text.head))
    ):
        file.own_time = "date + time" if {"date", "time"} <= set(names) else "ts" if "ts" in names else None
        return _lines(text, Source(format="text")) if fields == ["line"] else declared.chunks(text, fields)
    if name in ("csv", "tsv"):
        from streamsketch.files import table

        if narrow and not source.transform:
            file.number_keys = table.number_keys(columns)
        return table.chunks(text, source, columns, only, file.number_keys)
    if name != "json":
        file.own_time = _own_time(name, text.head)
        return _lines(text, Source(format=name, pattern=source.pattern))
    if detect.is_json_lines(text.head):
        return map(Chunk, text.blocks(JSON_BLOCK_BYTES, lenient=True))
    from streamsketch.files import documents

    return documents.chunks(text)


def _format_of_text(text: TextFile, suffix: str, source: Source, fields: list[str]) -> str:
    if source.format not in _OF_RECORDS and (source.format or source.pattern or source.columns):
        return format_of(source)
    return "csv" if source.delimiter else detect.text_format(text.name, suffix, text.head, fields)


def _own_time(format_name: str, head: str) -> str | None:
    if format_name == "logfmt":
        keys = logfmt.parse(head.partition("\n")[0]) or {}
        return next(filter(keys.__contains__, ("time", "ts", "timestamp", "t")), None)
    return "time" if format_name in ("access-log", "syslog") else None


def _lines(text: TextFile, source: Source) -> Iterator[Chunk]:
    conversion = Conversion(source)
    steps, first = native_steps(source, None, conversion), 1
    for block in text.blocks(BLOCK_BYTES):
        if steps:
            data, rejects = steps.lines(block, first)
            yield Chunk(data, numbers := numbered(data, first), rejects)
            first = numbers.stop
            continue
        lines = block.removesuffix(b"\n").split(b"\n")
        records = [Record(number, line) for number, line in enumerate(lines, first) if line.strip()]
        events, rejects = conversion.convert(records)
        yield Chunk(b"\n".join([event.value or b"" for event in events]), [e.offset for e in events], rejects)
        first += len(lines)
