"""The counters of Misra–Gries for many groups at once: how a batch becomes a table, and how tables add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sketches import compiled
from sketches.arrays.item_rows import ItemRows
from sketches.arrays.keyed import Floats, Indices, Mask, firsts, members, sort_hashes, sums
from sketches.arrays.texts import Texts
from sketches.checks import weights_for
from sketches.groups import Groups
from sketches.items import Items


class Table(NamedTuple):
    """A row's counter, in the paper's sense, is `seen - lost`."""

    rows: ItemRows
    seen: Floats  # per row: the weight that came while it was held
    lost: Floats  # per row: what was taken from every counter while it was held
    totals: Floats  # per group
    cuts: Floats  # per group: all that was ever taken from every counter


def tally(items: Items, weights: ArrayLike | None, groups: Groups | None) -> Table:
    """A batch as a table with no error, in which an item may have several rows."""
    if groups is not None and len(groups.codes) != len(items):
        raise ValueError(f"there are {len(items)} items, but groups for {len(groups.codes)}")
    seen = weights_for(len(items), weights)
    if seen is not None:
        counted = seen > 0
        items, seen, groups = items[counted], seen[counted], groups and groups[counted]
    if (groups is None or len(groups.keys) == 1) and len(items.texts) < 16 * len(items):
        by_code = np.bincount(items.codes, seen)
        codes = np.flatnonzero(by_code > 0)
        items, seen = (
            Items(codes.astype(np.int32), items.texts, items.hashes),
            by_code.take(codes).astype(float),
        )
        groups = groups and groups[: len(codes)]
    rows = ItemRows.of(items, groups)
    seen = np.ones(len(rows)) if seen is None else seen
    totals = seen.sum(keepdims=True) if len(rows.keys) == 1 else sums(rows.groups, seen, len(rows.keys))
    return Table(rows, seen, np.zeros(len(rows)), totals, np.zeros(len(totals)))


def combine(parts: Sequence[Table], counters: int) -> Table:
    """Add the tables, then take from every counter of a group as much as brings it down to size."""
    if compiled.NATIVE:
        keys, ids, groups, data, bounds, numbers = compiled.loops.combine(parts, counters)
        return Table(ItemRows(keys, ids, groups, Texts(data, bounds), np.arange(len(ids))), *numbers)
    rows, places = ItemRows.join([part.rows for part in parts])
    totals = sums(places, np.concatenate([part.totals for part in parts]), len(rows.keys))
    cuts = sums(places, np.concatenate([part.cuts for part in parts]), len(rows.keys))

    order, ids = sort_hashes(rows.ids)
    first = firsts(ids)
    sources = order.compress(first)
    seen = np.concatenate([part.seen for part in parts]).take(order)
    lost = np.concatenate([part.lost for part in parts]).take(order) if cuts.any() else np.zeros(len(seen))
    if len(sources) < len(order):
        # Added in the same order as the cuts, so that an item that was always held has lost exactly those.
        slots = first.astype(np.intp).cumsum() - 1
        seen, lost = sums(slots, seen, 0), sums(slots, lost, 0)

    if len(sources) > counters:
        groups = rows.groups.take(sources)
        cut, keep = _prune(seen - lost, groups, len(cuts), counters)
        kept = np.flatnonzero(keep)
        sources, seen, lost = sources.take(kept), seen.take(kept), lost.take(kept) + cut[groups.take(kept)]
        cuts += cut
    return Table(rows.take(sources), seen, lost, totals, cuts)


def _prune(values: Floats, groups: Indices, group_count: int, counters: int) -> tuple[Floats, Mask]:
    """What to take from each group's counters, and which of them stay."""
    if group_count == 1:
        cut, keep = _prune_group(values, counters)
        return np.array([cut]), keep
    cuts, keep = np.zeros(group_count), np.ones(len(values), np.bool_)
    sizes = np.bincount(groups, minlength=group_count)
    full = np.flatnonzero(sizes > counters)
    rows = np.flatnonzero((sizes > counters)[groups])
    for group, own in zip(full, members(full.searchsorted(groups[rows]), len(full)), strict=True):
        cuts[group], keep[rows[own]] = _prune_group(values[rows[own]], counters)
    return cuts, keep


def _prune_group(values: Floats, counters: int) -> tuple[float, Mask]:
    # Most counters tie for last place, which is the worst case of NumPy's selection.
    cut = values.min()
    if len(above := values.compress(values > cut)) > counters:
        cut = np.sort(above)[-counters - 1]
    keep = values > cut
    # Counters that reach zero only cost time and bytes, but a few stay so that there is always a top.
    if (wanted := counters // 8 + 1 - np.count_nonzero(keep)) > 0:
        keep[np.flatnonzero(values == cut)[:wanted]] = True
    return max(cut, 0.0), keep
