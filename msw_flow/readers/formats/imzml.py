"""imzML: mzML whose arrays lie in an `.ibd` file, with a pixel position for each spectrum."""

import re
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from typing import IO

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, stated, texts
from msw_flow.readers.formats.psi import PsiWalker, Stored, Terms
from msw_flow.readers.formats.scans import number_or_none
from msw_flow.readers.formats.xml_stream import Attributes
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File, Source

_UUID = "IMS:1000080"
_X, _Y, _Z = "IMS:1000050", "IMS:1000051", "IMS:1000052"
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_WIDTH, _HEIGHT = "IMS:1000046", "IMS:1000047"
_MICROMETRES = {"nanom": 1e-3, "milli": 1e3, "centi": 1e4}
_UUID_BYTES = 16


class _Pixels(PsiWalker):
    def __init__(self) -> None:
        super().__init__()
        self.lengths, self.places, self.positions = array("q"), array("q"), array("q")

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
    assert source.companion is not None
    pixels = _Pixels()
    pixels.walk(source.file)
    places = np.reshape(pixels.places, (-1, 6))
    x, y, z = np.reshape(pixels.positions, (-1, 3)).T.copy()
    if not len(places):
        return Listing([])
    ends = np.maximum(places[:, 0] + places[:, 1], places[:, 3] + places[:, 4])
    with _open_data(source.companion) as stream:
        _check_uuid(stream.read(_UUID_BYTES), pixels.content, source.companion)
        if (lost := _first_lost(stream, ends)) is not None:
            raise InputError(
                f"its data file {source.companion} is cut short: it ends before the end of "
                f"pixel x={x[lost]}, y={y[lost]}. Copy it again."
            )
    labels = {"x": x, "y": y} | ({"z": z} if (z != 1).any() else {})
    labels |= {"centroided": np.array(pixels.scans.centroided)} | stated(
        polarity=texts(pixels.scans.polarities)
    )
    if max(pixels.scans.levels) > 1:
        labels["ms_level"] = np.array(pixels.scans.levels)
    labels |= _pixel_size(pixels.settings)
    continuous = (places[:, :3] == places[0, :3]).all()
    return Listing(pixels.lengths, places, axis_key(source.companion) if continuous else 0, labels)


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    assert source.companion is not None
    with _open_data(source.companion) as stream:
        last, mz = None, np.empty(0)
        for (axis, intensity), length in zip(
            places.reshape(-1, 2, 3).tolist(), lengths.tolist(), strict=True
        ):
            if axis != last:
                last, mz = axis, _values(stream, axis, length)
            yield mz, _values(stream, intensity, length)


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
    encoding, offset = stored.encoding(), _whole(stored.terms, _OFFSET)
    size = _whole(stored.terms, _BYTES) if _BYTES in stored.terms else binary.plain_size(encoding, length)
    binary.check(encoding, length, size)
    packed = encoding & (binary.ZLIB | binary.NUMPRESS)
    if not packed and encoding & binary.TYPE and size != binary.plain_size(encoding, length):
        raise InputError(f"{length:,} values of its number type do not take {size:,} bytes. Export it again.")
    if not (_UUID_BYTES if length else 0) <= offset < 1 << 60 or size > limits.MAX_ENCODED_BYTES:
        raise InputError(f"no array can have {size:,} bytes at offset {offset:,}. Export the file again.")
    return offset, size, encoding


def _open_data(file: File) -> IO[bytes]:
    try:
        return file.open()
    except OSError as error:
        raise InputError(f"its data file {file} cannot be read ({error.strerror}).") from None


def _check_uuid(found: bytes, content: Terms, file: File) -> None:
    declared = re.sub(r"[-{}\s]", "", content.get(_UUID, {}).get("value", "")).lower()
    # Windows stores the first three fields of a UUID little-endian.
    swapped = found[3::-1] + found[5:3:-1] + found[7:5:-1] + found[8:]
    if declared and len(found) == _UUID_BYTES and declared not in (found.hex(), swapped.hex()):
        raise InputError(
            f"its data file {file} belongs to another image: its UUID is {found.hex()}, "
            f"not {declared[:40]}. Put the two files of one export together."
        )


def _first_lost(stream: IO[bytes], ends: Array) -> int | None:
    """The first spectrum that ends past the end of `stream`, whose size may not be known."""

    def reaches(end: int) -> bool:
        try:
            stream.seek(end - 1)
            return bool(stream.read(1))
        except OSError:  # Past the largest offset of the file system.
            return False

    furthest = np.maximum.accumulate(np.maximum(ends, _UUID_BYTES)).tolist()
    return None if reaches(furthest[-1]) else bisect_left(furthest, True, key=lambda end: not reaches(end))


def _values(stream: IO[bytes], place: list[int], length: int) -> Array:
    offset, size, encoding = place
    stream.seek(offset)
    data = stream.read(size)
    if len(data) < size:
        raise InputError("its .ibd file is cut short. Copy it again.")
    return binary.decode(data, encoding, length)
