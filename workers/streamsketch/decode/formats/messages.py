"""A Protobuf message as plain values. An unset field has its default, unless it can tell that it is unset."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from streamsketch.decode.formats.base import shortest

Plain = Callable[[Any], Any]


def converter(root: Descriptor, names: Collection[str] | None) -> Plain:
    """It gives the fields that have one of `names`, at any depth; or all."""
    made: dict[Descriptor, Plain] = {}

    def of_message(descriptor: Descriptor) -> Plain:
        plan: list[tuple[str, bool, Plain | None]] = []

        def convert(message: Any) -> dict[str, Any]:
            event = {}
            for name, optional, plain in plan:
                if not optional or message.HasField(name):
                    event[name] = plain(getattr(message, name)) if plain else getattr(message, name)
            return event

        made[descriptor] = convert  # before its fields, which may be of this type
        wanted = (field for field in descriptor.fields if names is None or field.name in names)
        plan += [(field.name, field.has_presence, of_field(field)) for field in wanted]
        return convert

    def of_field(field: FieldDescriptor) -> Plain | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_entry = of_value(field.message_type.fields_by_name["value"]) or (lambda value: value)
            return lambda entries: {_key(key): of_entry(entries[key]) for key in _sorted_keys(entries)}
        plain = of_value(field)
        if not field.is_repeated:
            return plain
        return (lambda values: list(map(plain, values))) if plain else list

    def of_value(field: FieldDescriptor) -> Plain | None:
        if inner := field.message_type:
            return WELL_KNOWN.get(inner.full_name) or made.get(inner) or of_message(inner)
        if field.enum_type:
            labels = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: labels.get(number, number)
        return shortest if field.type == field.TYPE_FLOAT else None

    return of_message(root)


def _sorted_keys(entries: Any) -> list[Any]:
    if any(isinstance(key, bytes) for key in entries):  # as proto2 gives them
        raise ValueError("a key of a map is not UTF-8")
    return sorted(entries)


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _timestamp(time: Any) -> str:
    """As `ToJsonString` gives it, several times faster."""
    seconds, nanos = time.seconds, time.nanos
    fraction = f".{nanos:09}".removesuffix("000").removesuffix("000") if nanos else ""
    return f"{_minute(seconds // 60)}{_SECONDS[seconds % 60]}{fraction}Z"


def _struct(struct: Any) -> dict[str, Any]:
    return {key: _value(struct.fields[key]) for key in sorted(struct.fields)}


def _list(values: Any) -> list[Any]:
    return list(map(_value, values.values))


def _value(value: Any) -> Any:
    match kind := value.WhichOneof("kind"):
        case None | "null_value":
            return None
        case "struct_value":
            return _struct(value.struct_value)
        case "list_value":
            return _list(value.list_value)
    return getattr(value, kind)


@lru_cache(4096)
def _minute(minutes: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(minutes=minutes)).isoformat(timespec="minutes")


_SECONDS = [f":{second:02}" for second in range(60)]
_WRAPPERS = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
WELL_KNOWN: dict[str, Plain] = {
    "google.protobuf.Timestamp": _timestamp,
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.protobuf.FloatValue": lambda wrapper: shortest(wrapper.value),
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "confluent.type.Decimal": lambda n: Decimal(f"{int.from_bytes(n.value, signed=True)}e{-n.scale}"),
    "google.protobuf.Struct": _struct,
    "google.protobuf.Value": _value,
    "google.protobuf.ListValue": _list,
    **{f"google.protobuf.{name}Value": lambda wrapper: wrapper.value for name in _WRAPPERS},
}
