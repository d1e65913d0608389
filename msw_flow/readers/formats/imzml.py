"""imzML: mzML whose arrays lie in an `.ibd` file, with a pixel position for each spectrum."""

import re
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import IO
from urllib.parse import unquote

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary, mobility
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, stated, texts
from msw_flow.readers.formats.psi import PsiWalker, Stored, Terms
from msw_flow.readers.formats.scans import number_or_none
from msw_flow.readers.formats.xml_stream import Attributes
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File, Source, reaches

_UUID, _URI = "IMS:1000080", "IMS:1000070"
_X, _Y, _Z = "IMS:1000050", "IMS:1000051", "IMS:1000052"
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_WIDTH, _HEIGHT = "IMS:1000046", "IMS:1000047"
_MICROMETRES = {"nanom": 1e-3, "milli": 1e3, "centi": 1e4}
_UUID_BYTES = 16
_WRAP = 1 << 32
# A pixel's place is the offset, size and encoding of its m/z array, and the same of its intensities.
_OFFSETS, _SIZES, _MZ_ENCODING = [0, 3], [1, 4], 2
_TYPE_BY_NAME = {"32-bit float": "f4", "64-bit float": "f8", "32-bit integer": "i4", "64-bit integer": "i8"}


class _Pixels(PsiWalker):
    def __init__(self) -> None:
        super().__init__()
        self.lengths = array("q")
        self.places = array("q")
        self.positions = array("q")

    def spectrum(self, attributes: Attributes, terms: Terms, mz: Stored | None, y: Stored | None) -> None:
        if _X not in terms or _Y not in terms:
            raise InputError(
                f"spectrum {len(self.lengths) + 1} has no pixel position. Export the file again."
            )
        position = _whole(terms, _X), _whole(terms, _Y), _whole(terms, _Z) if _Z in terms else 1
        try:
            if mz is None or y is None:
                raise InputError("it lacks its m/z or intensity array. Export the file again.")
            length = limits.checked_points(_whole(mz.terms, _LENGTH))
            if _whole(y.terms, _LENGTH) != length:
                raise InputError("its m/z and intensity arrays differ in length. Export the file again.")
            self.places.extend((*_place(mz, length), *_place(y, length)))
        except InputError as error:
            raise InputError(f"pixel x={position[0]}, y={position[1]}: {error}") from None
        self.lengths.append(length)
        self.positions.extend(position)


def scan(source: Source, options: ReadOptions) -> Listing:
    pixels = _Pixels()
    pixels.walk(source.file)
    places = np.array(pixels.places, np.int64).reshape(-1, 6)
    x, y, z = np.reshape(pixels.positions, (-1, 3)).T.copy()
    if not len(places):
        return Listing([])
    uri = pixels.readable(pixels.content.get(_URI, {}).get("value", ""))
    data_file = _data_file(source, uri, pixels.content.get(_UUID, {}).get("value", ""))
    lengths = np.array(pixels.lengths, np.int64)
    with _open_data(data_file) as stream:
        if (places[:, _OFFSETS] < 0).any():
            places[:, _OFFSETS] = _unwrapped(places[:, _OFFSETS], places[:, _SIZES], stream)
        if (lost := _first_lost(stream, (places[:, _OFFSETS] + places[:, _SIZES]).max(axis=1))) is not None:
            raise InputError(
                f"its data file {data_file} is cut short: it ends before the end of "
                f"pixel x={x[lost]}, y={y[lost]}. Copy it again."
            )
        for row in np.flatnonzero(places[:, _MZ_ENCODING] & binary.FRAME).tolist():
            mz = _values(stream, places[row, :3].tolist(), int(lengths[row]))
            lengths[row] = mobility.summed_length(mz, lengths[row])
    scans = pixels.scans
    labels: dict[str, Array | float] = {"x": x, "y": y, **({"z": z} if (z != 1).any() else {})}
    labels |= {"centroided": np.array(scans.centroided)} | stated(polarity=texts(scans.polarities))
    if max(scans.levels) > 1:
        labels["ms_level"] = np.array(scans.levels)
    labels |= _pixel_size(pixels.settings)
    continuous = (places[:, :3] == places[0, :3]).all()
    settled = replace(source, companion=data_file, extras=())
    return Listing(lengths, places, axis_key(data_file) if continuous else 0, labels, source=settled)


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    assert source.companion is not None
    with _open_data(source.companion) as stream:
        last_place = None
        mz = np.empty(0)
        for (axis, intensity), length in zip(
            places.reshape(-1, 2, 3).tolist(), lengths.tolist(), strict=True
        ):
            is_frame = axis[_MZ_ENCODING] & binary.FRAME
            stored = None if is_frame else length
            if axis != last_place:
                last_place = axis
                mz = _values(stream, axis, stored)
            values = _values(stream, intensity, stored)
            yield mobility.summed(mz, values) if is_frame else (mz, values)


def _pixel_size(settings: Terms) -> dict[str, float]:
    """In micrometres. Pixels are square unless a height is given."""
    width, height = (_micrometres(settings.get(accession, {})) for accession in (_WIDTH, _HEIGHT))
    return {"pixel_size_x": width, "pixel_size_y": height or width} if width else {}


def _micrometres(term: Attributes) -> float:
    size = max(0.0, number_or_none(term.get("value")) or 0.0)
    # The name of a unit is what its writer meant, even if the accession beside it is that of another.
    return size * _MICROMETRES.get(term.get("unitName", "")[:5], 1)


def _whole(terms: Terms, accession: str) -> int:
    value = terms.get(accession, {}).get("value", "")
    try:
        return int(value)
    except ValueError:
        if re.fullmatch(r"\d+\.\d*([eE]\+?\d\d?)?|\d+[eE]\+?\d\d?", value) and float(value).is_integer():
            return int(float(value))  # R writes 100000 as 1e+05.
    raise InputError(
        f"{accession} is {value[:20]!r}, where a whole number is expected. Export the file again."
    )


def _place(stored: Stored, length: int) -> tuple[int, int, int]:
    """Offset, bytes and encoding of an array."""
    encoding = stored.encoding()
    offset = _whole(stored.terms, _OFFSET)
    size = _whole(stored.terms, _BYTES) if _BYTES in stored.terms else binary.plain_size(encoding, length)
    packed = encoding & (binary.ZLIB | binary.NUMPRESS)
    if not packed and encoding & binary.TYPE and size != binary.plain_size(encoding, length):
        encoding = _by_name(stored, encoding)
        if size != binary.plain_size(encoding, length):
            raise InputError(
                f"{length:,} values of its number type do not take {size:,} bytes. Export it again."
            )
    binary.check(encoding, length, size)
    in_uuid = length and 0 <= offset < _UUID_BYTES
    if in_uuid or not -_WRAP // 2 <= offset < 1 << 60 or not 0 <= size <= limits.MAX_ENCODED_BYTES:
        raise InputError(f"no array can have {size:,} bytes at offset {offset:,}. Export the file again.")
    return offset, size, encoding


def _by_name(stored: Stored, encoding: int) -> int:
    """The encoding with the number type that is named, for writers that put another's accession beside it."""
    for term in stored.terms.values():
        if kind := _TYPE_BY_NAME.get(term.get("name", "").strip().lower()):
            return encoding & ~binary.TYPE | binary.TYPES.index(kind)
    return encoding


def _unwrapped(offsets: Array, sizes: Array, stream: IO[bytes]) -> Array:
    """Offsets that their writer kept as signed 32-bit numbers, which turn negative at 2 GiB, 6 GiB, ..."""
    in_order = offsets % _WRAP
    for column in range(offsets.shape[1]):
        filled = sizes[:, column] > 0  # Empty arrays may have any offset.
        written = offsets[filled, column]
        turns = np.diff((written < 0).astype(int), prepend=0) > 0
        in_order[filled, column] = written + _WRAP * np.cumsum(turns)
    # Pixels that are not listed in the order of their data seem to turn more often than the file allows.
    return in_order if reaches(stream, int((in_order + sizes).max())) else offsets % _WRAP


def _data_file(source: Source, uri: str, uuid: str) -> File:
    """The .ibd file of the same name, or the one beside it that `uri` names: whichever has this UUID."""
    named = unquote(uri).replace("\\", "/").rpartition("/")[2]
    candidates = [source.companion] if source.companion else []
    candidates += [file for file in source.extras if file.name.lower() == named.lower()]
    if not candidates:
        missing = named[:200] or f"{source.file.name.rpartition('.')[0]}.ibd"
        raise InputError(f"its data file {missing} is missing. Put it beside the imzML file.")
    declared = re.sub(r"[-{}\s]", "", uuid).lower()
    for file in candidates:
        with _open_data(file) as stream:
            found = stream.read(_UUID_BYTES)
        # Windows stores the first three fields of a UUID little-endian.
        swapped = found[3::-1] + found[5:3:-1] + found[7:5:-1] + found[8:]
        if not declared or len(found) < _UUID_BYTES or declared in (found.hex(), swapped.hex()):
            return file
    raise InputError(
        f"its data file {file} belongs to another image: its UUID is {found.hex()}, "
        f"not {declared[:40]}. Put the two files of one export together."
    )


def _open_data(file: File) -> IO[bytes]:
    try:
        return file.open()
    except OSError as error:
        raise InputError(f"its data file {file} cannot be read ({error.strerror}).") from None


def _first_lost(stream: IO[bytes], ends: Array) -> int | None:
    """The first spectrum that ends past the end of `stream`, whose size may not be known."""
    furthest = np.maximum.accumulate(np.maximum(ends, _UUID_BYTES)).tolist()
    if reaches(stream, furthest[-1]):
        return None
    return bisect_left(furthest, True, key=lambda end: not reaches(stream, end))


def _values(stream: IO[bytes], place: list[int], length: int | None) -> Array:
    offset, size, encoding = place
    if not size:
        return np.empty(0)
    stream.seek(offset)
    data = stream.read(size)
    if len(data) < size:
        raise InputError("its .ibd file is cut short. Copy it again.")
    return binary.decode(data, encoding, length)
