"""What is read many records at a time is what Python reads, and the usual topics are read so."""

import json
import random
from io import BytesIO

import fastavro
import pytest

from streamsketch.decode.batch import Fetch, Record
from streamsketch.decode.columns import Number
from tests.decode.registry import Registry
from tests.decode.scan import wire
from tests.decode.scan.content import content, text
from tests.fuzz.steps import decoder, flat_rows, fuzz

pytestmark = pytest.mark.usefixtures("extension")

COLUMNS = [text("page"), text("user.id"), text("$key"), Number("bytes")]


@pytest.mark.parametrize(
    ("kind", "seeds", "share"), [("alike", 60, 0.3), ("avro", 60, 0.2), ("protobuf", 60, 0.2)]
)
def test_generated_records_give_the_same_events_and_dead_letters(kind, seeds, share):
    seen = fuzz(range(2000, 2000 + seeds), [kind], damage=0.2)
    assert seen["flat"] > share * seen["records"]


def click(rng):
    page = rng.choice([None, "/a", "/ü", f"/{'long' * rng.randrange(30)}"])
    return {
        "ts": 1_767_225_600_000 + rng.randrange(999),
        "page": page,
        "user": {"id": rng.randrange(99)},
        "bytes": rng.random(),
    }


def sparse(rng):
    """Whatever is empty is left out, and what nothing reads has any shape."""
    more = {f"key{n}": rng.choice([n, None, "x"]) for n in range(8) if rng.random() < 0.5}
    more |= {"tags": ["a"] * rng.randrange(30), "labels": {f"l{rng.randrange(999)}": {"a": [1]}}}
    return {key: value for key, value in click(rng).items() if value is not None} | more


def change(rng):
    before, after = rng.choice([(None, click(rng)), (click(rng), click(rng)), (click(rng), None)])
    return {"before": before, "after": after, "source": {"table": "clicks"}, "op": "u"}


def flat_share(settings, values, columns=COLUMNS):
    """In batches of three, as a producer that does not linger sends them."""
    records = [Record(offset, value, key=b"%d" % offset) for offset, value in enumerate(values)]
    fetch = Fetch(
        "t", 0, 0, b"".join(wire.batch(records[at : at + 3], "lz4") for at in range(0, len(records), 3))
    )
    rust, python = (decoder(settings | {"time": "ts"}, columns, native) for native in (True, False))
    assert content(batch := rust.fetch(fetch)) == content(python.fetch(fetch))
    assert len(batch) == len(records)
    before = flat_rows(rust)
    rust.fetch(fetch)
    return (flat_rows(rust) - before) / len(records)


@pytest.mark.parametrize(
    ("envelope", "make"),
    [
        (None, click),
        (None, sparse),
        ("cloudevents", lambda rng: {"specversion": "1.0", "data": sparse(rng)}),
        ("debezium", change),
        ("debezium", lambda rng: {"schema": {"type": "struct", "name": "x" * 5000}, "payload": change(rng)}),
        ("cloudevents", lambda rng: {"specversion": "1.0", "op": "view", "data": click(rng)}),
    ],
)
def test_the_usual_json_is_flat(envelope, make):
    rng = random.Random(1)
    values = [json.dumps(make(rng)).encode() for _ in range(600)]
    assert flat_share({"envelope": envelope}, values, [*COLUMNS, text("$op"), text("$source.table")]) == 1


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


@pytest.mark.parametrize("envelope", [None, "debezium"])
def test_avro_of_several_schemas_is_flat(envelope):
    time, user = {"type": "long", "logicalType": "timestamp-millis"}, record("User", id="int")
    tags = {"type": "array", "items": "string"}
    schemas = [
        record("Click", ts=time, page=["null", "string"], user=user, bytes="double"),
        record("Click", tags=tags, bytes="double", user=["null", user], page=["string", "null"], ts="long"),
    ]
    if envelope:
        source = record("Source", table="string")
        schemas = [
            record("Change", before=["null", row], after=["null", "Click"], source=source, op="string")
            for row in schemas
        ]
    rng, values = random.Random(1), []
    with Registry() as registry:
        ids = [registry.register("clicks", {"schema": json.dumps(schema)})["id"] for schema in schemas]
        for which in rng.choices([0, 1], k=600):
            event = change(rng) if envelope else click(rng)
            for row in filter(None, [event["before"], event["after"]] if envelope else [event]):
                row["tags"] = ["a", "b"]
            fastavro.schemaless_writer(payload := BytesIO(), schemas[which], event)
            values.append(b"\0" + ids[which].to_bytes(4) + payload.getvalue())
        settings = {"format": "avro", "registry": registry.url, "envelope": envelope}
        assert flat_share(settings, values, [*COLUMNS, text("$source.table")]) == 1
