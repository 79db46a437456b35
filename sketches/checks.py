"""What a sketch checks before it changes: its parameters, a batch, or stored bytes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketches.layout import FormatError
from sketches.spelling import listed

T = TypeVar("T")

MAX_WEIGHT = 2.0**64
# No stream adds up to this, and sums of it stay finite, so a stored count above it is damage.
MAX_TOTAL = 2.0**160


def within(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {value}")
    return float(value)


def whole(name: str, value: float, low: int, high: int) -> int:
    if within(name, value, low, high) % 1:
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def confidence_level(value: float) -> float:
    return within("confidence", value, 0.5, 0.999999)


def finite(name: str, numbers: ArrayLike, size: int | None = None) -> NDArray[np.float64]:
    try:
        array = np.asarray(numbers if hasattr(numbers, "__array__") else listed(name, numbers), np.float64)
    except (TypeError, OverflowError):
        raise ValueError(f"{name} must be a flat batch of numbers, such as a list") from None
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat batch of numbers, such as a list")
    if size is not None and len(array) != size:
        raise ValueError(f"there are {len(array)} {name} for a batch of {size}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def weights_for(size: int, weights: ArrayLike | None) -> NDArray[np.float64] | None:
    if weights is None:
        return None
    array = finite("weights", weights, size)
    if not between(array, 0, MAX_WEIGHT):
        raise ValueError(f"weights must be from 0 to {MAX_WEIGHT:g}")
    return array


def between(array: NDArray[Any], low: float, high: float = MAX_TOTAL) -> bool:
    """False if there is a NaN."""
    if array.size == 1:  # as most parameters and totals are, and a reduction costs microseconds
        return bool(low <= array.flat[0] <= high)
    return not array.size or bool(low <= array.min() and array.max() <= high)


def ascending(major: NDArray[Any], minor: NDArray[Any] | None = None) -> bool:
    """Whether values, or pairs of values, strictly ascend."""
    if len(major) < 2:
        return True
    rises = major[1:] > major[:-1]
    if minor is not None:
        rises |= (major[1:] == major[:-1]) & (minor[1:] > minor[:-1])
    return bool(rises.all())


def intact(invariant: bool | np.bool_) -> None:
    if not invariant:
        raise FormatError("these bytes have a right checksum, but no sketch could have written them")


def present(value: T | None) -> T:
    """None stands for damaged bytes."""
    intact(value is not None)
    return cast(T, value)


def rebuilt(make: Callable[..., T], stored: NDArray[Any], *names: str) -> T:
    """An empty sketch with the stored parameters."""
    intact(len(stored) == len(names))
    try:
        return make(**dict(zip(names, stored.tolist(), strict=True)))
    except ValueError as error:
        raise FormatError(f"these bytes hold a bad parameter: {error}") from None
