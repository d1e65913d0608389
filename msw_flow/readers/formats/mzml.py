"""mzML. Its index is often wrong or missing, so it is never used: scanning finds the arrays."""

import math
from array import array
from collections.abc import Iterator

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary, mobility, vocabulary
from msw_flow.readers.formats.base import Array, Listing, Spectrum
from msw_flow.readers.formats.psi import PsiWalker, Stored, Terms
from msw_flow.readers.formats.scans import number_or_none
from msw_flow.readers.formats.xml_stream import Attributes, payload
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source
from msw_flow.support.acquisition import Precursor, spell_terms

_SECONDS = {"UO:0000010": 1, "UO:0000031": 60, "UO:0000028": 1e-3, "UO:0000032": 3600, "MS:1000038": 60}
_SECONDS |= {"second": 1, "minute": 60}


class _Run(PsiWalker):
    def __init__(self) -> None:
        super().__init__()
        self.lengths = array("q")
        self.places = array("q")
        self._id_formats: dict[str, str] = {}

    def spectrum(self, attributes: Attributes, terms: Terms, mz: Stored | None, y: Stored | None) -> None:
        name = self.readable(attributes.get("id", str(len(self.scans.ids) + 1)))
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
            self.scans.times.append(float(time.get("value", "")) * unit)
        except ValueError:
            self.scans.times.append(math.nan)
        self.lengths.append(length)
        self.scans.ids.append(name)
        self.scans.spots.append(self.readable(attributes.get("spotID", "")))
        self.scans.id_formats.append(self._id_format(attributes.get("sourceFileRef", self.default_source)))
        if self.precursors:
            self.scans.precursors[len(self.lengths) - 1] = [
                _precursor(self.readable(parent.get("spectrumRef", "")), found)
                for parent, found in self.precursors
            ]

    def _id_format(self, source_file: str) -> str:
        """The format that this source file declares, or else the first one that declares any."""
        if source_file not in self._id_formats:
            files = (self.source_files.get(source_file, {}), *self.source_files.values())
            declared = [term for terms in files for term in _named(terms, vocabulary.ID_FORMATS)]
            self._id_formats[source_file] = spell_terms(declared[:1])
        return self._id_formats[source_file]


def _precursor(parent: str, terms: Terms) -> Precursor:
    def number(accession: str) -> float | None:
        return number_or_none(terms.get(accession, {}).get("value"))

    return Precursor(
        precursor_mz=number("MS:1000744") or number("MS:1000040"),  # The second is mzML 1.0's.
        precursor_charge=number("MS:1000041") or None,
        precursor_intensity=number("MS:1000042"),
        precursor_id=parent or None,
        isolation_mz=number("MS:1000827"),
        isolation_lower=number("MS:1000828"),
        isolation_upper=number("MS:1000829"),
        activation=spell_terms(_named(terms, vocabulary.DISSOCIATIONS)) or None,
        collision_energy=number("MS:1000045"),
    )


def _named(terms: Terms, wanted: frozenset[str]) -> list[tuple[str, str]]:
    return [(accession, term.get("name", "")) for accession, term in terms.items() if accession in wanted]


def scan(source: Source, options: ReadOptions) -> Listing:
    run = _Run()
    run.walk(source.file)
    places = np.reshape(run.places, (-1, 2, 3))
    lengths = np.array(run.lengths, np.int64)
    with source.file.open() as stream:
        for row, (start, size, encoding) in enumerate(places[:, 0].tolist()):
            if encoding & binary.FRAME:
                mz = binary.decode(payload(stream, start, size), encoding, run.lengths[row])
                lengths[row] = mobility.summed_length(mz, run.lengths[row])
    labels = run.scans.labels(source)
    return Listing(lengths, places.reshape(-1, 6), labels=labels, lock_mass=np.array(run.scans.lock_mass))


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    with source.file.open() as stream:
        for arrays, length in zip(places.reshape(-1, 2, 3).tolist(), lengths.tolist(), strict=True):
            is_frame = any(encoding & binary.FRAME for _, _, encoding in arrays)
            stored = None if is_frame else length
            mz, y = (binary.decode(payload(stream, at, size), code, stored) for at, size, code in arrays)
            yield mobility.summed(mz, y) if is_frame else (mz, y)
