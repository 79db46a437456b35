"""Reads generated files, whole and damaged, with and without Rust. Both must give the same, or refuse alike.

python -m tests.fuzz.files --seconds 600
"""

import json
import logging
import os
import random
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from streamsketch import files
from streamsketch.decode.columns import Number
from streamsketch.decode.scan import extension
from streamsketch.decode.source import Source
from streamsketch.decode.steps import NativeSteps
from streamsketch.errors import Problem
from streamsketch.files import documents, rows, table
from tests.decode.scan.content import content, text
from tests.decode.steps.generated import NAMES
from tests.decode.steps.generated_text import FILES
from tests.fuzz.decoder import damaged
from tests.fuzz.running import main

IN_RUST = [
    (extension, "avro_lines"),
    (extension.Extension, "cuts"),
    (extension, "document_lines"),
    (NativeSteps, "lines"),
]


def outcome(path, columns, native):
    """Each event and dead letter, however they are cut into batches."""
    found = []
    with patch.dict(os.environ, STREAMSKETCH_NATIVE=str(int(native))):
        try:
            batches = [content(batch) for _, batch in files.read([str(path)], Source(), columns)]
        except Problem as problem:
            return str(problem)
    for batch in batches:
        found += zip(
            batch["offsets"],
            batch["events"],
            *batch["texts"].values(),
            *batch["numbers"].values(),
            strict=True,
        )
    return [(offset, as_values(event), *rest) for offset, event, *rest in found], [
        (reject.record.offset, reject.reason) for batch in batches for reject in batch["rejects"]
    ]


def as_values(event):
    return json.loads(event, parse_constant=str)


def fuzz(seeds, kinds=tuple(FILES)):
    """Returns how often each outcome was seen. Blocks are tiny, so that small files have many."""
    seen = Counter()

    def counted(function):
        def call(*arguments):
            result = function(*arguments)
            seen["read in Rust"] += bool(result)
            return result

        return call

    with TemporaryDirectory() as folder, ExitStack() as patches:
        patches.enter_context(patch.object(table, "_BLOCK_BYTES", 180))
        patches.enter_context(patch.object(rows, "_PART_BYTES", 60))
        patches.enter_context(patch.object(documents, "BLOCK_BYTES", 200))
        for owner, name in IN_RUST:
            patches.enter_context(patch.object(owner, name, counted(getattr(owner, name))))
        for seed in seeds:
            rng, kind = random.Random(seed), kinds[seed % len(kinds)]
            (path := Path(folder, f"events.{kind}")).write_bytes(data := damaged(rng, FILES[kind](rng), 0.5))
            fields = rng.sample(["host", "path", "bytes", "agent"] if kind == "log" else NAMES, 2)
            columns = [*map(text, fields), Number(fields[0])][: rng.randint(1, 3)]
            try:
                rust, python = (outcome(path, columns, native) for native in (True, False))
                assert rust == python, f"the readers differ:\n{rust}\n{python}"
            except BaseException as error:
                error.add_note(f"seed {seed}, {columns}: {data!r}")
                raise
            seen.update(
                {"files": 1, "refused": 1} if isinstance(rust, str) else {"files": 1, "events": len(rust[0])}
            )
    return seen


if __name__ == "__main__":
    logging.disable()
    main(fuzz, __doc__, [*FILES])
