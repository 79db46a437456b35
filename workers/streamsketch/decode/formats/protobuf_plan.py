"""A message's descriptor as the plan that native/src/steps/protobuf follows. See messages.py."""

import json
from collections.abc import Collection
from typing import NamedTuple

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from streamsketch.decode.formats.base import encoder, shortest
from streamsketch.decode.formats.messages import WELL_KNOWN

# Any other well-known type is "bare": it stands for the value of its one field.
_FORMS = {
    "google.protobuf.Timestamp": "timestamp",
    "google.protobuf.Duration": "duration",
    "google.type.Date": "date",
    "confluent.type.Decimal": "decimal",
}


class Field(NamedTuple):
    number: int
    key: str | None  # as JSON, with its colon; None if it only matters as a rival within a `oneof`
    kind: str
    repeated: bool
    default: str | None  # as JSON, unless the field can tell that it is unset
    oneof: int | None
    message: int  # the position of its type, if that is a message
    labels: list[tuple[int, str]]


def plan(root: Descriptor, names: Collection[str]) -> list[tuple[str, list[Field]]]:
    """The form of each message, the root first, and those of its fields that have one of `names`."""
    messages: list[tuple[str, list[Field]]] = []
    positions: dict[tuple[Descriptor, str], int] = {}

    def add(message: Descriptor, form: str) -> int:
        position = positions.setdefault((message, form), len(messages))
        if position == len(messages):
            messages.append((form, fields := []))
            wanted = [field for field in message.fields if form != "object" or field.name in names]
            rivals = {rival for field in wanted if (of := field.containing_oneof) for rival in of.fields}
            for field in message.fields:
                if field in wanted or field in rivals:
                    fields.append(planned(field, field in wanted, form))
        return position

    def planned(field: FieldDescriptor, is_wanted: bool, within: str) -> Field:
        kind = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
        inner, labels = 0, {}
        if is_wanted and field.message_type and kind == "message":
            inner = add(field.message_type, form := _form(field.message_type))
            kind = "map" if form == "entry" else kind
        if field.enum_type:
            kind = "closed enum" if field.enum_type.is_closed or within == "bare" else kind
            labels = {value.number: json.dumps(value.name) for value in reversed(field.enum_type.values)}
            labels = {0: "null"} if within == "bare" else labels
        has_default = not (
            field.is_repeated or field.message_type or (field.has_presence and within != "entry")
        )
        return Field(
            field.number,
            f"{json.dumps(field.name)}:" if is_wanted else None,
            kind,
            field.is_repeated,
            labels.get(field.default_value, _default(field)) if has_default else None,
            field.containing_oneof.index if field.containing_oneof else None,
            inner,
            sorted(labels.items()),
        )

    add(root, "object")
    return messages


def _form(message: Descriptor) -> str:
    if message.full_name in WELL_KNOWN:
        return _FORMS.get(message.full_name, "bare")
    return "entry" if message.GetOptions().map_entry else "object"


def _default(field: FieldDescriptor) -> str:
    value = field.default_value
    return encoder.encode(shortest(value) if field.type == field.TYPE_FLOAT else value).decode()
