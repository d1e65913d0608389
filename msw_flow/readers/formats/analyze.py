"""Analyze 7.5 as mass spectrometers write it: a header, the pixels in `.img`, and the m/z axis in `.t2m`."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File, Source, reaches

_HEADER_SIZES = (348, 384)  # The standard's, and that of the first imaging software.
_DIMENSIONS_AT, _TYPE_AT, _OFFSET_AT = 40, 70, 108
_TYPES = {2: "u1", 4: "i2", 8: "i4", 16: "f4", 64: "f8", 256: "i1", 512: "u2", 768: "u4"}
_POINTS_PER_TURN = 40  # An axis may be of a few ranges. In the wrong byte order, every other step is back.
_COPY = "Copy the three files of one export together."


class Storage(NamedTuple):
    order: str  # "<" or ">"
    dtype: str


def scan(source: Source, options: ReadOptions) -> Listing:
    image, masses = _data_files(source)
    storage, grid, offset = _header(source.file.read(limits.MAX_METADATA_BYTES))
    # The header's own count of points has 16 bits, and differs from this in real files.
    mz = _axis(masses, storage.order)
    length = len(mz)
    count = limits.checked_spectra(math.prod(grid))
    size = length * np.dtype(storage.dtype).itemsize
    end = offset + count * size
    with image.open() as stream:
        if not reaches(stream, end) or reaches(stream, end + 1):
            raise InputError(
                f"its data file {image} does not have the {end:,} bytes that {grid[0]} x {grid[1]} pixels of "
                f"{length:,} points take. {_COPY}"
            )
    z, y, x = np.indices(grid[::-1], np.int64).reshape(3, -1) + 1
    labels = {"x": x, "y": y} | ({"z": z} if grid[2] > 1 else {})
    places = offset + size * np.arange(count)[:, None]
    listing = Listing(np.full(count, length), places, axis_key(masses), labels, storage)
    if len(turns := np.flatnonzero(mz[1:] < mz[:-1])):
        at = turns[0]
        listing.notices.append(
            f"its m/z axis steps back from {mz[at]:.2f} to {mz[at + 1]:.2f}. The points were put in order, "
            "so where the two ranges overlap, they alternate."
        )
    return listing


def read(source: Source, storage: Storage, places: Array, lengths: Array) -> Iterator[Spectrum]:
    image, masses = _data_files(source)
    stored = _axis(masses, storage.order)
    ascending = np.argsort(stored, kind="stable")
    mz = stored[ascending]
    dtype = np.dtype(storage.order + storage.dtype)
    with image.open() as stream:
        for offset, length in zip(places[:, 0].tolist(), lengths.tolist(), strict=True):
            stream.seek(offset)
            data = stream.read(length * dtype.itemsize)
            if len(data) < length * dtype.itemsize:
                raise InputError(f"its .img file is cut short. {_COPY}")
            yield mz, np.frombuffer(data, dtype)[ascending]


def _data_files(source: Source) -> tuple[File, File]:
    assert source.companion is not None
    return source.companion, source.extras[0]


def _header(data: bytes) -> tuple[Storage, tuple[int, int, int], int]:
    """How numbers are stored, the pixels along x, y and z, and where the first begins."""
    # The header starts with its own size, which shows the byte order of all three files.
    whole = len(data) >= min(_HEADER_SIZES)
    orders = [order for order in "<>" if whole and struct.unpack_from(f"{order}i", data)[0] in _HEADER_SIZES]
    if not orders or len(data) < struct.unpack_from(f"{orders[0]}i", data)[0]:
        raise InputError(f"it is cut short, or no Analyze 7.5 header. {_COPY}")
    order = orders[0]
    rank, _, width, height, depth = struct.unpack_from(f"{order}5H", data, _DIMENSIONS_AT)
    (code,) = struct.unpack_from(f"{order}h", data, _TYPE_AT)
    (offset,) = struct.unpack_from(f"{order}f", data, _OFFSET_AT)
    if code not in _TYPES:
        raise InputError(f"its data type ({code}) is not one of real numbers. Convert it to imzML.")
    if not 0 <= offset < 1 << 31 or not width:
        raise InputError(f"its header is damaged. {_COPY}")
    grid = (width, max(height, 1), max(depth, 1) if rank > 3 else 1)
    return Storage(order, _TYPES[code]), grid, int(offset)


def _axis(masses: File, order: str) -> Array:
    data = masses.read(4 * limits.MAX_POINTS)
    if not data or len(data) % 4:
        raise InputError(f"its m/z file {masses} is cut short. {_COPY}")
    # Software that rewrites an image in another byte order does not know of the .t2m file.
    for candidate in (order, "<" if order == ">" else ">"):
        mz = np.frombuffer(data, f"{candidate}f4")
        if np.isfinite(mz).all() and np.count_nonzero(mz[1:] < mz[:-1]) <= len(mz) // _POINTS_PER_TURN:
            return mz
    raise InputError(f"its m/z file {masses} is damaged: the values are not in order. {_COPY}")
