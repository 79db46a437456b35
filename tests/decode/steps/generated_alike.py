"""Long runs of events that have a few shapes, as the native decoder reads many at a time."""

import json
import re

from streamsketch.decode.batch import Record
from tests.decode.steps.generated import ENVELOPES, NAMES, row
from tests.fuzz.decoder import SCALARS

_SCALAR = re.compile(rb'("(?:[^"\\]|\\.)*+"\s*:)|"(?:[^"\\]|\\.)*+"|[-+.\w]+')
_LONG_KEYS = ["of some more than 16", "a key that is longer than two vectors are wide"]


def _maker(rng):
    """Of one place's scalars, which are mostly of one kind and near one length."""
    size = rng.choice([1, 2, 10, 13, 15, 16, 31, 32, 47, 63, 64])

    def text():
        return b'"%b"' % bytes(rng.choices(b"ab !#[]{},:\x7f", k=max(0, size + rng.randint(-2, 1))))

    def digits():
        return b"%d" % rng.randrange(10 ** min(size, 17))

    usual, odd = rng.choice([text, text, digits, None, None]), rng.choice([0, 0.03, 0.5])
    return lambda own: rng.choice(SCALARS) if rng.random() < odd else usual() if usual else own


def _thinned(rng, value):
    """With fewer members and elements, as where what is empty is left out."""
    if isinstance(value, list):
        return [_thinned(rng, part) for part in value if rng.random() < 0.7]
    if isinstance(value, dict):
        kept = [key for place, key in enumerate(value) if rng.random() < (0.75 if place else 0.97)]
        return {key: _thinned(rng, value[key]) for key in kept}
    return value


def _shape(rng, document, style, repeats):
    text, makers = json.dumps(document, **style).encode().replace(b'"again"', repeats), {}
    schema_end = text.find(b'"payload"') if rng.random() < 0.9 else 0

    def scalar(found):
        if found[1] or found.start() < schema_end:
            return found[0]
        if found.start() not in makers:
            makers[found.start()] = _maker(rng) if found[0] != b"null" or rng.random() < 0.5 else bytes
        return makers[found.start()](found[0])

    return lambda: _SCALAR.sub(scalar, text)


def _flat(rng):
    event = dict.fromkeys(rng.sample([*NAMES, *_LONG_KEYS, "$op", "a.b"], rng.randint(1, 6)), 1)
    inner = [{"b": {"z": 1, "a": 1}}, {"c": {"long": 1, "a": 1}}, {"b": {"map": {"a": 1}, "c": 1, "t": 1}}]
    more = [{}, {"y": [1, {"a": [2]}, 3]}, {"again": 1}, {"op": 1, "source": 1, "schema": 1, "payload": 1}]
    return event | rng.choice([{}, {}, *inner, row(rng)]) | rng.choice(more)


def _change(rng):
    change = {"before": rng.choice([None, _flat(rng)]), "after": rng.choice([None, _flat(rng), _flat(rng)])}
    change |= {"source": _flat(rng), "op": "u"}
    return rng.choice([change, change, {"schema": {"type": "struct"}, "payload": change}])


def alike(rng, _folder):
    envelope, makers = rng.choice(
        [
            *[(None, [_flat])] * 2,
            ("debezium", [_change, _change, _flat, ENVELOPES["debezium"]]),
            ("cloudevents", [lambda rng: {"specversion": "1"} | _flat(rng) | {"data": _flat(rng)}]),
        ]
    )
    documents = [rng.choice(makers)(rng) for _ in range(rng.choice([1, 1, 3, 10]))]
    documents += [_thinned(rng, documents[0]) for _ in range(rng.choice([0, 3, 30]))]
    style, repeats = (
        rng.choice([{}, {"separators": ",:", "ensure_ascii": False}]),
        b'"%c"' % rng.choice(b"bcz"),
    )
    shapes = [_shape(rng, document, style, repeats) for document in documents]
    frame = rng.choice([b"", b"", b"", b"\0\0\0\0\1"])
    headers = rng.choice([(), (), [("h", b"1")], [("ce_specversion", b"1")]])
    records = [
        Record(n, frame + rng.choice(shapes)(), key=b"k%d" % (n % 3), headers=rng.choice([(), (), headers]))
        for n in range(rng.choice([70, 400]))
    ]
    return {"envelope": envelope, "format": "json-schema" if frame else "json"}, records
