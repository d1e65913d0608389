"""mzML. Its index is often wrong or missing, so it is never used: scanning finds the arrays."""

import math
from array import array
from collections.abc import Iterator

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary
from msw_flow.readers.formats.base import Array, Listing, Spectrum, scan_labels
from msw_flow.readers.formats.psi import PsiWalker, Stored, Terms
from msw_flow.readers.formats.xml_stream import Attributes, payload, readable
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

_SECONDS = {"UO:0000010": 1, "UO:0000031": 60, "UO:0000028": 1e-3, "UO:0000032": 3600, "MS:1000038": 60}
_SECONDS |= {"second": 1, "minute": 60}


class _Scans(PsiWalker):
    def __init__(self) -> None:
        super().__init__()
        self.lengths, self.places, self.times = array("q"), array("q"), array("d")
        self.ids: list[str] = []
        self.spots: list[str] = []

    def spectrum(self, attributes: Attributes, terms: Terms, mz: Stored | None, y: Stored | None) -> None:
        name = readable(attributes.get("id", str(len(self.ids) + 1)))
        declared = (mz and mz.attributes.get("arrayLength")) or attributes.get("defaultArrayLength")
        if declared is None:
            raise InputError(f"spectrum {name!r} does not state its length. Export the file again.")
        length = limits.checked_points(int(declared))
        for stored in (mz, y):
            if stored is None:
                if length:
                    raise InputError(f"spectrum {name!r} lacks its m/z or intensity array. Export it again.")
                self.places.extend((0, 0, 0))
                continue
            if "IMS:1000102" in stored.terms:
                raise InputError("it is an imzML file. Give it the suffix .imzML, beside its .ibd file.")
            encoding = stored.encoding()
            binary.check(encoding, length, stored.size)
            self.places.extend((stored.start, stored.size, encoding))
        time = terms.get("MS:1000016", {})
        unit = _SECONDS.get(time.get("unitAccession") or time.get("unitName", "second"), math.nan)
        try:
            self.times.append(float(time.get("value", "")) * unit)
        except ValueError:
            self.times.append(math.nan)
        self.lengths.append(length)
        self.ids.append(name)
        self.spots.append(readable(attributes.get("spotID", "")))


def scan(source: Source, options: ReadOptions) -> Listing:
    scans = _Scans()
    scans.walk(source.file)
    return Listing(scans.lengths, np.reshape(scans.places, (-1, 6)), labels=scan_labels(source, scans))


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    with source.file.open() as stream:
        for arrays, length in zip(places.reshape(-1, 2, 3).tolist(), lengths.tolist(), strict=True):
            mz, y = (binary.decode(payload(stream, at, size), code, length) for at, size, code in arrays)
            yield mz, y
