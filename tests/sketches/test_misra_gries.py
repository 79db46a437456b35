from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import accuracy
from sketches import Estimate, FormatError, Groups, Items, MisraGries, layout
from sketches.arrays.keyed import sort_hashes


def sketch_of(items, weights=None, **parameters):
    sketch = MisraGries(**parameters)
    sketch.update(items, weights)
    return MisraGries.from_bytes(sketch.to_bytes())


def test_the_top_of_three_ones_and_a_nine():
    assert sketch_of(["1", "1", "1", "9"]).top(1) == [("1", Estimate(3, 3, 3), True)]


@pytest.mark.parametrize("batch", [100, 101_000])
def test_one_item_among_a_hundred_thousand_singletons(batch):
    items = Items.of("needle" if n % 101 == 0 else str(n) for n in range(101_000))
    sketch = MisraGries()
    for start in range(0, len(items), batch):
        sketch.update(items[start : start + batch])
    (top,) = sketch.top(1)
    assert top.item == "needle" and 1000 in top.estimate and top.certain


def test_a_merge_with_room_is_exact():
    merged = sketch_of(["a", "d"], [30, 20])
    merged.merge(sketch_of(["i", "d"], [30, 20]))
    found = {hitter.item: hitter.estimate for hitter in merged.top()}
    assert found == {"d": Estimate(40, 40, 40), "a": Estimate(30, 30, 30), "i": Estimate(30, 30, 30)}
    assert merged.estimate("other") == Estimate(0, 0, 0)


def test_there_is_a_top_even_when_all_items_tie():
    top = sketch_of(map(str, range(10_000))).top(100)
    assert [hitter.estimate for hitter in top] == [Estimate(1, 1, 1)] * 100


EVENTS = st.lists(st.tuples(st.integers(0, 2), st.sampled_from("aaaabbcdefghijé"), st.integers(0, 40)))


@given(st.lists(st.lists(EVENTS, max_size=3), max_size=4), st.integers(2, 9), st.integers(1, 3))
def test_every_promise_holds_in_every_group_after_any_updates_and_merges(parts, counters, k):
    truth = [Counter() for _ in range(3)]
    merged, *sketches = (MisraGries(error=1 / counters) for _ in range(len(parts) + 1))
    for sketch, batches in zip(sketches, parts, strict=True):
        for batch in batches:
            keys, items, quarters = zip(*batch, strict=True) if batch else ((), (), ())
            sketch.update(items, np.divide(quarters, 4), groups=Groups.of(np.array(keys, np.uint64)))
            for key, item, weight in batch:
                truth[key][item] += weight / 4
    merged.merge(*(MisraGries.from_bytes(sketch.to_bytes()) for sketch in sketches))

    alone = merged.split(np.arange(3, dtype=np.uint64))
    for key, (counts, part) in enumerate(zip(truth, alone, strict=True)):
        total, part = counts.total(), MisraGries.from_bytes(part.to_bytes())
        assert merged.total(group=key) == part.total() == total
        assert len(merged.top(None, group=key)) <= counters
        for item in "abcdefghijé":
            estimate = merged.estimate(item, group=key)
            assert counts[item] in estimate and estimate.value in estimate and estimate == part.estimate(item)
            assert estimate.upper - estimate.lower <= total / (counters + 1)
        for hitter in merged.top(k, group=key):
            assert not hitter.certain or sum(count > counts[hitter.item] for count in counts.values()) < k
        listed = {hitter.item for hitter in merged.top(None, min_share=1 / counters, group=key)}
        assert listed >= {item for item, count in counts.items() if count and count >= total / counters}


def test_an_item_held_from_the_start_stays_exact_with_fractional_weights():
    sketch = MisraGries(error=0.1)
    for batch in range(50):
        sketch.update(["giant", *(f"{batch} {n}" for n in range(30))], [7.1] + [0.1] * 30)
    found = sketch.estimate("giant")
    assert found.lower == found.upper == pytest.approx(355) and sketch.estimate("other").upper > 0


def test_an_item_at_exactly_the_share_is_listed():
    assert [hitter.item for hitter in sketch_of(["a", "b"], [93, 7]).top(None, min_share=0.07)] == ["a", "b"]


def test_a_batch_may_spell_an_item_twice_and_hold_texts_that_it_does_not_use():
    items = Items.from_codes(np.array([0, 2, 2], np.int32), [b"a", b"unused", b"a"])
    sketch = sketch_of(items)
    assert sketch.top() == [("a", Estimate(3, 3, 3), True)] and b"unused" not in sketch.to_bytes()


def test_a_caller_may_reuse_its_arrays():
    sketch, weights, groups = MisraGries(), np.ones(2), Groups.of(np.array([1, 2], np.uint64))
    sketch.update(["a", "b"], weights, groups=groups)
    weights[:], groups.codes[:], groups.keys[:] = 9, 0, 7
    assert sketch.top(group=2) == [("b", Estimate(1, 1, 1), True)]


def test_hashes_that_differ_only_in_their_lowest_bits_are_sorted():
    order, ordered = sort_hashes(np.array([3, 1, 3, 0], np.uint64))
    assert (order.tolist(), ordered.tolist()) == ([3, 1, 0, 2], [0, 1, 3, 3])


@pytest.mark.parametrize(
    ("place", "wrong"),
    [(0, [1]), (2, [5, 5]), (3, [0, 1]), (4, [1, 2]), (6, [0, 1]), (7, [1, 1]), (8, [2]), (9, [3])],
)
def test_bytes_that_contradict_themselves_are_refused(place, wrong):
    data = sketch_of(["a", "a", "b"]).to_bytes()
    arrays = layout.unpack(data, b"MG  ", 1, "u4 u8 u8 u1 u1 u1 u1 u1 u1 u1")
    arrays[place] = np.array(wrong, arrays[place].dtype)
    with pytest.raises(FormatError):
        MisraGries.from_bytes(layout.pack(b"MG  ", 1, arrays))


def test_bounds_and_recall_are_as_good_as_datasketches(data):
    pytest.importorskip("datasketches")
    for name, stream in accuracy.streams(data, 50_000):
        truth = Counter(stream)
        needed = truth.most_common(100)[-1][1]
        for count in (1, 64):
            parts = [stream[part::count] for part in range(count)]
            (our_width, ours), (their_width, theirs) = accuracy.ours(parts), accuracy.theirs(parts)
            assert our_width <= their_width, name
            assert sum(truth[item] >= needed for item in ours) >= sum(
                truth[item] >= needed for item in theirs
            )
