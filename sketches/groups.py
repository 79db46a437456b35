"""Which group each item of a batch belongs to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import mmh3
import numpy as np
from numpy.typing import NDArray

from sketches import compiled
from sketches.items import SEED
from sketches.spelling import coded, spelled

Group = int | str | None  # a key, or a name


@dataclass(frozen=True, slots=True, eq=False)
class Groups:
    """Item `i` is in the group `keys[codes[i]]`. Keys ascend, and some may have no item.

    A key is a 64-bit hash of what defines the group, so it means the same in every sketch and merging
    needs no shared dictionary. Ungrouped data is the one group 0.
    """

    keys: NDArray[np.uint64]
    codes: NDArray[np.intp]

    @classmethod
    def single(cls, size: int) -> Self:
        return cls(np.zeros(1, np.uint64), np.zeros(size, np.intp))

    @classmethod
    def of(cls, keys: Iterable[object]) -> Self:
        """From the key of each item, or the name of its group."""
        if not (isinstance(keys, np.ndarray) and keys.dtype == np.uint64 and keys.ndim == 1):
            codes, names = coded(keys, "groups")
            keys = np.array([*map(key_of, names), key_of(None)], np.uint64)[codes]
        if compiled.NATIVE:
            return cls(*compiled.loops.unique(keys))
        return cls(*np.unique(keys, return_inverse=True))

    def __getitem__(self, which: slice | NDArray[Any]) -> "Groups":
        return Groups(self.keys, self.codes[which])


def key_of(group: object) -> int:
    """A whole number that fits is its own key, however it is written. Missing names make one group."""
    name = spelled(group) or b""
    if name.isdigit() and len(name) <= 20 and b"%d" % int(name) == name and int(name) < 2**64:
        return int(name)
    return mmh3.mmh3_x64_128_utupledigest(name, SEED)[0]


def keys_of(*groups: object) -> NDArray[np.uint64]:
    return np.array(list(map(key_of, groups)), np.uint64)
