"""Binary arrays as the XML formats store them.

An encoding is one integer, so that it fits among a spectrum's places: the position of the number
type in `TYPES`, combined with the flags below.
"""

import zlib

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats.base import Array

TYPES = ("", "f2", "f4", "f8", "i1", "i2", "i4", "i8")
TYPE, BIG_ENDIAN, ZLIB, LINEAR, PIC, SLOF = 7, 8, 16, 32, 64, 128
NUMPRESS = LINEAR | PIC | SLOF
FRAME = 256  # The m/z array of an ion mobility frame, which is longer than the spectrum that is read.

_DEFLATE_RATIO = 1032  # The most that deflate can achieve.
_BITS = (0, 16, 32, 64, 8, 16, 32, 64)


def float_type(precision: str) -> int:
    """The encoding for a `precision` attribute."""
    if precision.strip() not in ("32", "64"):
        raise InputError(f"its precision is {precision[:20]!r}, where 32 or 64 is expected.")
    return TYPES.index("f4" if precision.strip() == "32" else "f8")


def plain_size(encoding: int, count: int) -> int:
    """The bytes that `count` values take when they are not compressed."""
    return count * _BITS[encoding & TYPE] // 8


def check(encoding: int, count: int, size: int) -> None:
    """Raise unless `size` bytes can hold `count` values, before any memory is set aside for them."""
    bits = 4 if encoding & NUMPRESS else _BITS[encoding & TYPE]
    if count * bits > 8 * size * (_DEFLATE_RATIO if encoding & ZLIB else 1):
        raise InputError(f"it declares {count:,} values in an array too short for them. Export it again.")


def decode(data: bytes, encoding: int, count: int | None) -> Array:
    """The values in `data`. Decompression stops soon after `count` of them, or the limit if None."""
    if not data:
        return np.empty(0)
    most = limits.MAX_POINTS if count is None else count
    if encoding & ZLIB:
        data = _inflate(data, 8 * most + 16)
    if encoding & NUMPRESS:
        from msw_flow.readers.formats import numpress

        codec = numpress.linear if encoding & LINEAR else numpress.pic if encoding & PIC else numpress.slof
        return codec(data, most + 1)
    if not encoding & TYPE:
        raise InputError("an array does not state its number type. Export the file again.")
    dtype = np.dtype((">" if encoding & BIG_ENDIAN else "<") + TYPES[encoding & TYPE])
    if len(data) % dtype.itemsize:
        raise InputError("an array ends in the middle of a number. Export or copy the file again.")
    return np.frombuffer(data, dtype)


def _inflate(data: bytes, most: int) -> bytes:
    decoder = zlib.decompressobj(zlib.MAX_WBITS | 32)  # Some writers put gzip where they say zlib.
    try:
        content = decoder.decompress(data, most + 1)
    except zlib.error as error:
        raise InputError(f"a compressed array is damaged ({error}). Export or copy the file again.") from None
    if len(content) > most:
        raise InputError(
            "a compressed array expands past the limit that its declared length sets. Export it again."
        )
    if not decoder.eof:
        raise InputError("a compressed array is cut short. Export or copy the file again.")
    return content
