"""Frames of other registries, and records that only look framed. None may be waited on for ever."""

import json
import zlib
from uuid import UUID

import pytest

from streamsketch.decode.batch import Record
from streamsketch.decode.decoder import Decoder
from streamsketch.decode.formats import registry as client
from streamsketch.decode.formats.base import Unavailable
from streamsketch.decode.source import Source
from tests.decode.helpers import decode, whole_events
from tests.decode.registry import Registry

SCHEMA = json.dumps({"type": "record", "name": "View", "fields": [{"name": "page", "type": "string"}]})
AVRO, EVENT = b"\x04/a", {"page": "/a"}
GUID = UUID(int=0x5EED << 100).bytes
CONFLUENT = b"\0\0\0\0\1"


def foreign(payload):
    return {
        "Glue": b"\3\0" + GUID + payload,
        "Glue, compressed": b"\3\5" + GUID + zlib.compress(payload),
        "Apicurio 2": b"\0" + (1).to_bytes(8) + payload,
        "Apicurio, in a header": Record(0, payload, headers=[("apicurio.value.globalId", (1).to_bytes(8))]),
    }


@pytest.fixture(scope="module")
def registry():
    with Registry() as running:
        running.register("views", {"schema": SCHEMA})
        yield running


@pytest.mark.parametrize("name", foreign(b""))
def test_a_foreign_frame_is_read_with_a_schema_file_and_named_with_a_registry(name, registry, tmp_path):
    (file := tmp_path / "view.avsc").write_text(SCHEMA)
    assert whole_events(decode([foreign(AVRO)[name]], format="avro", schema=str(file))) == [EVENT]
    assert whole_events(decode([foreign(json.dumps(EVENT).encode())[name]], format="json-schema")) == [EVENT]
    [letter] = decode([foreign(AVRO)[name]], format="avro", registry=registry.url).rejects
    assert name.split()[0].rstrip(",") in letter.detail and "set `schema`" in letter.detail


def test_apicurios_content_id_is_looked_up(registry):
    record = Record(0, AVRO, headers=[("apicurio.value.contentId", (1).to_bytes(8))])
    assert whole_events(decode([record], format="avro", registry=registry.url)) == [EVENT]


@pytest.mark.parametrize("record", [b"\0\x80\0\0\0" + AVRO, b"\1" + b"\xff" * 16, b"\3\5" + GUID + b"x"])
def test_a_record_that_only_looks_framed_is_a_dead_letter(record, registry):
    batch = decode([record, CONFLUENT + AVRO], format="avro", registry=registry.url)
    assert (len(batch.rejects), whole_events(batch)) == (1, [EVENT])


def test_a_wrong_url_condemns_no_record(registry):
    with pytest.raises(Unavailable, match="check the URL"):
        decode([CONFLUENT + AVRO], format="avro", registry=f"{registry.url}/elsewhere")


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize("status", [403, 500])
def test_a_schema_that_a_working_registry_refuses_is_waited_for_only_a_while(status, monkeypatch):
    records = [Record(0, b"\0\0\0\0\2" + AVRO), Record(1, CONFLUENT + AVRO)]
    with Registry() as registry:
        registry.register("views", {"schema": SCHEMA})
        registry.failing_with, registry.failing_only = status, 2
        decoder = Decoder(Source(format="avro", registry=registry.url), [])
        with pytest.raises(Unavailable, match=f"answered {status}"):
            decoder.records(records, 2)

        monkeypatch.setattr(client, "_REFUSED_SECONDS", 0)
        registry.failing_only = None  # all of it is away, which is no record's fault
        with pytest.raises(Unavailable, match=f"answered {status}"):
            decoder.records(records, 2)

        registry.failing_only = 2
        batch = decoder.records(records, 2)
    assert batch.offsets.tolist() == [1]
    assert f"answered {status} for schema 2" in batch.rejects[0].detail


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize(
    "kind",
    [
        ["string", "null"],
        {"type": "enum", "name": "E", "symbols": ["a"]},
        {"type": "array", "items": ["null"]},
    ],
)
def test_a_negative_index_is_no_member_of_a_union_or_an_enum(kind, tmp_path):
    schema = {"type": "record", "name": "R", "fields": [{"name": "x", "type": kind}]}
    (file := tmp_path / "r.avsc").write_text(json.dumps(schema))
    batch = decode([b"\2\1\0" if "items" in kind else b"\1"], format="avro", schema=str(file))
    assert (len(batch), len(batch.rejects)) == (0, 1)
    assert "no member -1" in batch.rejects[0].detail
