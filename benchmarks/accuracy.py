"""The error of the distinct and heavy-hitter sketches, beside theory and Apache DataSketches.

python -m benchmarks.accuracy [--data FOLDER] [--pictures FOLDER] [--trials N] [--items N]

--data adds fimi-retail/retail.dat.gz and wikipedia-edits/edits.jsonl.gz. --pictures needs matplotlib.
"""

import argparse
import gzip
import json
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sketches.arrays.keyed import Floats
from sketches.arrays.texts import Texts
from sketches.distinct.hyperloglog import HyperLogLog
from sketches.distinct.registers import RegisterSketch
from sketches.distinct.ultraloglog import UltraLogLog
from sketches.frequent.misra_gries import MisraGries
from sketches.items import Items

COUNTERS, LG_MAP_SIZE = 3072, 12  # DataSketches fills three quarters of its map
BATCH = 10_000
TOP = 100
SIZES = (
    10,
    100,
    1000,
    2000,
    2100,
    4000,
    4200,
    *(step * 10**power for power in range(4, 8) for step in (1, 3)),
)

_CODES = np.arange(1 << 14, dtype=np.int32)
_BLANKS = Texts.of([b""] * len(_CODES))


@dataclass(frozen=True)
class Curve:
    """Relative errors of a distinct count, an entry for each size."""

    sizes: list[int]
    bias: Floats
    error: Floats  # root mean square
    theory: Floats
    coverage: Floats
    worst: Floats  # in items
    bits: int


def distinct_curve(sketch: RegisterSketch, sizes: list[int], trials: int) -> Curve:
    """Each trial feeds a copy of the sketch random hashes, since hashing 10^10 strings would take hours."""
    found = np.zeros((3, trials, len(sizes)))
    for trial in range(trials):
        bits, copy = np.random.SFC64(trial), sketch.from_bytes(sketch.to_bytes())
        for at, more in enumerate(np.diff([0, *sizes]).tolist()):
            for done in range(0, more, len(_CODES)):
                codes = _CODES[: more - done]
                copy.update(Items(codes, _BLANKS, bits.random_raw((len(codes), 2))))
            estimate = copy.estimate()
            found[:, trial, at] = estimate.value, estimate.lower, estimate.upper
    values, lower, upper = found
    truth, registers = np.array(sizes, float), 1 << sketch.precision
    errors = values / truth - 1
    dense = np.sqrt(sketch._LIKELIHOOD.relative_variance(truth / registers) / registers)
    theory = np.where(truth > registers // 4, dense, np.sqrt(2.0**-26 / 6))
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    spread, worst = np.sqrt((errors**2).mean(axis=0)), abs(values - truth).max(axis=0)
    return Curve(sizes, errors.mean(axis=0), spread, theory, covered, worst, 8 * registers)


def datasketches_bits_times_variance(trials: int, lg_k: int = 9, size: int = 30_000) -> float:
    """Of an 8-bit HLL after a union, as every window is one."""
    import datasketches  # not to be had for every Python

    errors = []
    for trial in range(trials):
        union = datasketches.hll_union(lg_k)
        for half in range(2):
            sketch = datasketches.hll_sketch(lg_k, datasketches.HLL_8)
            for item in range(trial * size + half, (trial + 1) * size, 2):
                sketch.update(item)
            union.update(sketch)
        errors.append(union.get_estimate() / size - 1)
    return float((8 << lg_k) * np.mean(np.square(errors)))


# Each contender takes the parts of a stream, and gives its widest bounds and its top items.
Summary = tuple[float, list[str]]


def _batches(part: list[str]) -> Iterator[list[str]]:
    return (part[start : start + BATCH] for start in range(0, len(part), BATCH))


def ours(parts: list[list[str]]) -> Summary:
    merged, *sketches = (MisraGries(error=1 / COUNTERS) for _ in range(len(parts) + 1))
    for sketch, part in zip(sketches, parts, strict=True):
        for batch in _batches(part):
            sketch.update(batch)
    merged.merge(*sketches)
    return float(merged.counts().unheld[0]), [hitter.item for hitter in merged.top(TOP)]


def item_by_item(parts: list[list[str]]) -> Summary:
    """Misra–Gries as in the papers."""
    merged: Counter[str] = Counter()
    cuts = 0
    for part in parts:
        counters: dict[str, int] = {}
        for item in part:
            counters[item] = counters.get(item, 0) + 1
            if len(counters) > COUNTERS:
                counters = {held: count - 1 for held, count in counters.items() if count > 1}
                cuts += 1
        merged.update(counters)
    ranked = merged.most_common()
    return cuts + (ranked[COUNTERS][1] if len(ranked) > COUNTERS else 0), [item for item, _ in ranked[:TOP]]


def theirs(parts: list[list[str]], batched: bool = False) -> Summary:
    import datasketches  # not to be had for every Python

    merged = datasketches.frequent_strings_sketch(LG_MAP_SIZE)
    for part in parts:
        sketch = datasketches.frequent_strings_sketch(LG_MAP_SIZE)
        for batch in _batches(part):
            for item, count in Counter(batch).items() if batched else ((item, 1) for item in batch):
                sketch.update(item, count)
        merged.merge(sketch)
    rows = merged.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES, 1)
    return max(upper - lower for _, _, lower, upper in rows), [row[0] for row in rows[:TOP]]


CONTENDERS: dict[str, Callable[[list[list[str]]], Summary]] = {
    "streamsketch": ours,
    "Misra–Gries item by item": item_by_item,
    "DataSketches": theirs,
    "DataSketches fed exact batches": lambda parts: theirs(parts, batched=True),
}


def streams(data: Path | None, size: int) -> Iterator[tuple[str, list[str]]]:
    if data:
        yield (
            "FIMI retail",
            gzip.decompress((data / "fimi-retail/retail.dat.gz").read_bytes()).decode().split(),
        )
        with gzip.open(data / "wikipedia-edits/edits.jsonl.gz") as lines:
            edits = [json.loads(line) for line in lines]
        yield from ((f"Wikipedia {field}s", [edit[field] for edit in edits]) for field in ("page", "user"))
    for exponent in (0.8, 1.0, 1.2, 1.5):
        reached = np.cumsum(np.arange(1.0, 1_000_001) ** -exponent)
        ranks = reached.searchsorted(np.random.default_rng(1).random(size) * reached[-1])
        yield f"Zipf {exponent}", list(map(str, ranks.tolist()))


def compare(stream: list[str], parts: int) -> dict[str, tuple[float, int]]:
    """Each contender's widest bounds, and how many of its top 100 belong there. Ties belong."""
    truth = Counter(stream)
    needed = truth.most_common(TOP)[-1][1]
    dealt = [stream[part::parts] for part in range(parts)]
    summaries = {name: contender(dealt) for name, contender in CONTENDERS.items()}
    return {
        name: (width, sum(truth[item] >= needed for item in top)) for name, (width, top) in summaries.items()
    }


def draw(curves: dict[str, Curve], widths: dict[str, dict[str, float]], folder: Path) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "accuracy", "legend.frameon": False})
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for name, curve in curves.items():
        label = f"{name}, {curve.bits // 8192} KiB"
        (dots,) = left.semilogx(curve.sizes, 100 * curve.error, "o", label=label)
        left.semilogx(curve.sizes, 100 * curve.theory, color=dots.get_color(), linewidth=1)
        right.semilogx(curve.sizes, 100 * curve.coverage, "o-", linewidth=1)
    left.set(xlabel="distinct items", ylabel="%", title="Standard error: measured (dots) and theory (lines)")
    right.set(xlabel="distinct items", ylabel="%", title="Trials within the 99% bounds", ylim=(95, 100.3))
    right.axhline(99, color="grey", linewidth=1)
    left.legend()
    figure.savefig(folder / "distinct-error.svg", metadata={"Date": None})

    figure, axes = pyplot.subplots(figsize=(10, 3.6), layout="constrained")
    for place, name in enumerate(CONTENDERS):
        axes.bar(
            np.arange(len(widths)) + place / 5 - 0.3, [row[name] for row in widths.values()], 0.2, label=name
        )
    axes.set_xticks(range(len(widths)), widths)
    axes.set(ylabel="upper − lower", title=f"Widest bounds with {COUNTERS:,} counters (lower is better)")
    axes.legend()
    figure.savefig(folder / "heavy-hitter-bounds.svg", metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER")
    parser.add_argument("--trials", type=int, default=1000, metavar="N")
    parser.add_argument("--items", type=int, default=10_000_000, metavar="N", help="the most in a trial")
    options = parser.parse_args()

    print("Widest bounds (and how many of the top 100 are right)\n")
    print(f"| Stream | Parts | {' | '.join(CONTENDERS)} |\n|---|---|{'---|' * len(CONTENDERS)}")
    widths = {}
    for name, stream in streams(options.data, min(options.items, 1_000_000)):
        for parts in (1, 64):
            found = compare(stream, parts)
            widths.setdefault(name, {contender: width for contender, (width, _) in found.items()})
            cells = " | ".join(f"{width:.0f} ({right})" for width, right in found.values())
            print(f"| {name} | {parts} | {cells} |", flush=True)

    sizes = [size for size in SIZES if size <= options.items]
    curves = {
        cls.__name__: distinct_curve(cls(), sizes, options.trials) for cls in (HyperLogLog, UltraLogLog)
    }
    print("\n| Sketch | Items | Bias | Error | Theory | Worst, in items | Coverage | Bits × variance |")
    print("|---" * 8 + "|")
    for name, c in curves.items():
        for size, bias, error, theory, worst, covered in zip(
            sizes, c.bias, c.error, c.theory, c.worst, c.coverage, strict=True
        ):
            cells = f"{bias:+.3%} | {error:.3%} | {theory:.3%} | {worst:,.0f} | {covered:.1%}"
            print(f"| {name} | {size:,} | {cells} | {c.bits * error**2:.2f} |")
    print(
        f"\nDataSketches' 8-bit HLL, bits × variance: {datasketches_bits_times_variance(options.trials):.2f}"
    )
    if options.pictures:
        draw(curves, widths, options.pictures)


if __name__ == "__main__":
    main()
