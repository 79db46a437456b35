"""All that HyperLogLog and UltraLogLog read of an item.

A coupon is Apache DataSketches': 26 bits of an item's hash, whose lowest choose its register, under a
6-bit level, which is one more than the leading zeros of the hash's other half.
"""

import numpy as np
from numpy.typing import NDArray

from sketches import compiled
from sketches.items import Items

Coupons = NDArray[np.uint32]

ADDRESS_BITS = 26
_ADDRESS = (1 << ADDRESS_BITS) - 1


def coupons_of(items: Items) -> NDArray[np.int64]:
    if compiled.NATIVE:
        return compiled.loops.coupons(items.hashes, items.codes)
    halves = items.hashes.take(items.codes, axis=0).view(np.int64)
    # A float's exponent counts the leading zeros of the 53 bits that it holds exactly.
    leading = halves[:, 1] >> 11
    leading &= (1 << 53) - 1
    leading |= 1
    coupons = leading.astype(np.float64).view(np.int64)
    coupons >>= 52
    np.subtract(1023 + 53, coupons, out=coupons)
    coupons <<= ADDRESS_BITS
    coupons |= halves[:, 0] & _ADDRESS
    return coupons


def hashes_of(coupons: Coupons) -> NDArray[np.uint64]:
    """Hashes that give these coupons."""
    hashes = np.empty((len(coupons), 2), np.uint64)
    np.bitwise_and(coupons, _ADDRESS, out=hashes[:, 0])
    np.left_shift(np.uint64(1), 64 - (coupons >> ADDRESS_BITS), out=hashes[:, 1])
    return hashes


def levels_of(coupons: Coupons | NDArray[np.int64]) -> NDArray[np.uint8]:
    return (coupons >> ADDRESS_BITS).astype(np.uint8) & np.uint8(63)
