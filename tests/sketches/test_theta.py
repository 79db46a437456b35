"""Set operations against exact sets, and the bytes against Apache DataSketches' own package."""

import numpy as np
import pytest

from sketches import FormatError, Groups, Theta
from sketches.groups import keys_of

TRIALS = 1000


def theta(items, **parameters):
    sketch = Theta(**parameters)
    sketch.update(items)
    return sketch


@pytest.mark.parametrize(
    ("ours", "theirs", "shared"), [(400, 400, 200), (600, 600, 3), (700, 20, 10), (300, 300, 0)]
)
def test_bounds_hold_as_often_as_confidence_says(ours, theirs, shared):
    """Each trial is a group with items of its own."""

    def trials(first, count):
        sketch, numbers = Theta(error=0.25, confidence=0.95), np.arange(TRIALS, dtype=np.uint64)
        items = numbers[:, None] * 10_000 + np.arange(first, first + count, dtype=np.uint64)
        sketch.update(items.ravel(), groups=Groups.of(numbers.repeat(count)))
        return sketch

    a, b = trials(0, ours), trials(ours - shared, theirs)
    for sketch, truth in ((a & b, shared), (a | b, ours + theirs - shared), (b - a, theirs - shared)):
        values, lower, upper = sketch.estimates(keys_of(*range(TRIALS)))
        assert np.mean((lower <= truth) & (truth <= upper)) >= 0.95
        assert abs(values.mean() - truth) <= 4 * values.std() / TRIALS**0.5
        assert np.median(upper - lower) < max(truth * 1.2, 100)


def test_small_and_absent_sets_are_exact():
    a, b, large = theta(list("abc")), theta(list("bcde")), theta(range(9000))
    found = [one.estimate() for one in (a & b, a | b, a - b, b - a, large & Theta(), Theta() - large)]
    assert [(one.lower, one.upper) for one in found] == [(n, n) for n in (2, 5, 1, 2, 0, 0)]
    assert (large - Theta()).to_bytes() == (large & large).to_bytes() == large.to_bytes()


def reference(items):
    sketch = pytest.importorskip("datasketches").update_theta_sketch(12)
    for item in items:
        sketch.update(str(item))
    return sketch


@pytest.mark.parametrize("count", [0, 1, 2, 300, 20_000])
def test_datasketches_reads_ours_and_we_read_its(count):
    datasketches = pytest.importorskip("datasketches")
    ours, theirs = theta(range(count)), reference(range(count))
    read = datasketches.compact_theta_sketch.deserialize(ours.to_datasketches())
    assert read.get_estimate() == pytest.approx(ours.estimate().value)
    if count <= 300:
        assert ours.to_datasketches() == theirs.compact().serialize()
    for data in (
        theirs.compact().serialize(),
        theirs.compact(False).serialize(),
        theirs.compact().serialize(True),
    ):
        assert Theta.from_datasketches(data, error=0.01).estimate().value == pytest.approx(
            theirs.get_estimate()
        )
        assert Theta.from_datasketches(data).to_bytes() == ours.to_bytes()

    other = range(count // 2, 2 * count)
    both = datasketches.theta_intersection()
    both.update(read)
    both.update(datasketches.compact_theta_sketch.deserialize(theta(other).to_datasketches()))
    assert both.get_result().get_estimate() == pytest.approx((ours & theta(other)).estimate().value)


@pytest.mark.parametrize("packed", [False, True])
def test_damaged_or_foreign_bytes_are_refused(packed):
    data = reference(range(50)).compact().serialize(packed)
    for length in range(len(data)):
        with pytest.raises(FormatError):
            Theta.from_datasketches(data[:length])
    with pytest.raises(FormatError, match="default seed"):
        Theta.from_datasketches(data[:6] + b"\0\0" + data[8:])
