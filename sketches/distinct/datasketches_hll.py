"""Apache DataSketches' HLL bytes, serial version 1. Numbers are little-endian.

    0           1         2        3      4        5       6              7
    | preamble  | version | family | lg_k | lg_arr | flags | list: count  | type << 2 | mode |
      in words    1         7                                hll: lowest

    list  8: coupons
    set   8: count (u4)   12: coupons
    hll   8: estimate, kxq0, kxq1 (f8)   32: registers at the lowest, exceptions (u4)   40: registers

A register takes 4, 6 or 8 bits, by `type`. Four bits count from `lowest`, and 15 stands for an exception:
a coupon after the registers. Unless the bytes are compact, coupons lie in a table of 2 ** lg_arr slots.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from sketches.distinct.coupons import ADDRESS_BITS, Coupons
from sketches.distinct.registers import PRECISIONS, Registers
from sketches.layout import FormatError

_HEAD = struct.Struct("<8B")
_SUMS = struct.Struct("<3d2I")
_VERSION, _FAMILY = 1, 7
_LIST, _SET, _HLL = range(3)
_PREAMBLE_WORDS = {_LIST: 2, _SET: 3, _HLL: 10}
_FOUR_BITS, _SIX_BITS, _EIGHT_BITS = range(3)
_BIG_ENDIAN, _EMPTY, _COMPACT, _OUT_OF_ORDER = 1, 4, 8, 16
_LONGEST_LIST = 7
_DAMAGED = "these DataSketches HLL bytes are damaged or cut short"


def most_coupons(precision: int) -> int:
    """With more than these, DataSketches insists on registers."""
    return _LONGEST_LIST if precision < 8 else 3 << precision - 5


def write_coupons(coupons: Coupons, precision: int) -> bytes:
    count, body = len(coupons), coupons.astype("<u4").tobytes()
    if count <= _LONGEST_LIST:
        return _head(_LIST, precision, lg_arr=3, flags=0 if count else _EMPTY, count=count) + body
    # The smallest table that is at most three quarters full.
    lg_arr = max(((4 * count - 1) // 3).bit_length(), 5)
    return _head(_SET, precision, lg_arr=lg_arr) + struct.pack("<I", count) + body


def write_registers(registers: Registers, estimate: float) -> bytes:
    counts = np.bincount(registers, minlength=64)
    terms = counts * 0.5 ** np.arange(64)
    sums = _SUMS.pack(estimate, terms[:32].sum(), terms[32:].sum(), counts[0], 0)
    # The flag tells a reader to estimate from the registers, as after a union of its own.
    return _head(_HLL, len(registers).bit_length() - 1, flags=_OUT_OF_ORDER) + sums + registers.tobytes()


def read(data: bytes) -> tuple[int, Coupons, Registers]:
    """The precision, coupons and registers. At least one of the arrays is empty."""
    if len(data) < _HEAD.size or tuple(data[1:3]) != (_VERSION, _FAMILY):
        raise FormatError("these are not the bytes of a DataSketches HLL sketch")
    words, _, _, precision, lg_arr, flags, count, kind = _HEAD.unpack_from(data)
    width, mode = divmod(kind, 4)
    known = words == _PREAMBLE_WORDS.get(mode) and precision in PRECISIONS and width <= _EIGHT_BITS
    if not known or flags & _BIG_ENDIAN or len(data) < 4 * words:
        raise FormatError(_DAMAGED)
    slots = None if flags & _COMPACT else 1 << lg_arr
    if mode == _HLL:
        return precision, np.zeros(0, np.uint32), _registers(data, precision, width, count, slots)
    if mode == _SET:
        count = int.from_bytes(data[8:12], "little")
    return precision, _coupons(data, 4 * words, count, slots), np.zeros(0, np.uint8)


def _head(mode: int, precision: int, *, lg_arr: int = 0, flags: int = 0, count: int = 0) -> bytes:
    kind = _EIGHT_BITS << 2 | mode
    return _HEAD.pack(
        _PREAMBLE_WORDS[mode], _VERSION, _FAMILY, precision, lg_arr, flags | _COMPACT, count, kind
    )


def _bytes(data: bytes, start: int, size: int) -> NDArray[np.uint8]:
    if start + size > len(data):
        raise FormatError(_DAMAGED)
    return np.frombuffer(data, np.uint8, size, start)


def _coupons(data: bytes, start: int, count: int, slots: int | None) -> Coupons:
    table = _bytes(data, start, 4 * (slots or count) if count else 0).view("<u4")
    coupons: Coupons = table[table >> ADDRESS_BITS > 0]
    if len(coupons) != count:
        raise FormatError(_DAMAGED)
    return coupons


def _registers(data: bytes, precision: int, width: int, lowest: int, slots: int | None) -> Registers:
    bits, start = 4 + 2 * width, _HEAD.size + _SUMS.size
    packed = _bytes(data, start, (bits << precision) // 8)
    spread = np.unpackbits(packed, bitorder="little").reshape(-1, bits)
    values = np.packbits(spread, axis=1, bitorder="little").reshape(-1).astype(np.int64)
    if width == _FOUR_BITS:
        exceptions = _coupons(data, start + len(packed), _SUMS.unpack_from(data, _HEAD.size)[-1], slots)
        places = exceptions & (1 << precision) - 1
        if not np.array_equal(np.sort(places), np.flatnonzero(values == 15)):
            raise FormatError(_DAMAGED)
        values += lowest
        values[places] = exceptions >> ADDRESS_BITS
    if values.max() > 63:
        raise FormatError(_DAMAGED)
    return values.astype(np.uint8)
