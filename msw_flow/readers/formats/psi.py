"""The structure and controlled vocabulary that mzML and imzML share. Terms go by accession only."""

import re
from dataclasses import dataclass, field

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.faults import NotSpectraError
from msw_flow.readers.formats import binary, vocabulary
from msw_flow.readers.formats.scans import Scans
from msw_flow.readers.formats.xml_stream import Attributes, Walker

Terms = dict[str, Attributes]  # The cvParam elements, by accession.

_MZ_ARRAY, _INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
_WAVELENGTH_ARRAY = "MS:1000617"
_OTHER_ARRAY = "MS:1000786"  # Its value is its name.
_MS_LEVEL, _MSN, _CALIBRATION = "MS:1000511", "MS:1000580", "MS:1000928"
_CENTROID, _PROFILE = "MS:1000127", "MS:1000128"
_POSITIVE, _NEGATIVE = "MS:1000130", "MS:1000129"
_TYPES = {"MS:1000520": "f2", "MS:1000521": "f4", "MS:1000523": "f8", "MS:1000519": "i4", "MS:1000522": "i8"}
_TYPES |= {"IMS:1100000": "i1", "IMS:1100001": "i2", "IMS:1000141": "i4", "IMS:1000142": "i8"}
_COMPRESSIONS = {
    "MS:1000576": 0,
    "MS:1000574": binary.ZLIB,
    "MS:1003088": binary.ZLIB,  # After truncating the mantissas, which needs no undoing.
    "MS:1002312": binary.LINEAR,
    "MS:1002313": binary.PIC,
    "MS:1002314": binary.SLOF,
    "MS:1002746": binary.LINEAR | binary.ZLIB,
    "MS:1002747": binary.PIC | binary.ZLIB,
    "MS:1002748": binary.SLOF | binary.ZLIB,
}
_MAX_TERMS = 100_000  # Param groups in a file, and distinct terms in one place.


@dataclass(slots=True)
class Stored:
    """A binaryDataArray, and where its `binary` element is."""

    attributes: Attributes
    terms: Terms = field(default_factory=dict)
    start: int = 0
    size: int = 0
    in_frame: bool = False  # Whether it holds the m/z of an ion mobility frame.

    def is_mobility(self) -> bool:
        """Whether it gives each point's drift time or mobility."""
        if _OTHER_ARRAY in self.terms:
            return bool(re.search("mobility|drift", self.terms[_OTHER_ARRAY].get("value", ""), re.I))
        return not vocabulary.MOBILITY_ARRAYS.isdisjoint(self.terms)

    def encoding(self) -> int:
        """As `binary.decode` takes it."""
        kind = packing = 0
        for accession, term in self.terms.items():
            if accession in _TYPES:
                kind = binary.TYPES.index(_TYPES[accession])
            elif accession in _COMPRESSIONS:
                packing |= _COMPRESSIONS[accession]
            elif accession in vocabulary.UNREAD_STORAGE or "compression" in term.get("name", ""):
                storage = vocabulary.UNREAD_STORAGE.get(accession) or term["name"][:100]
                raise InputError(
                    f"its arrays use {storage} ({accession[:20]}), which is not supported. "
                    "Convert it again with zlib, numpress or no compression."
                )
        return kind | packing | (binary.FRAME if self.in_frame else 0)


class PsiWalker(Walker):
    """Calls `spectrum` for each mass spectrum, with its param groups resolved."""

    def __init__(self) -> None:
        super().__init__()
        self.content: Terms = {}  # What fileContent says of the whole file.
        self.settings: Terms = {}  # What scanSettings says of an image.
        self.scans = Scans()
        self.precursors: list[tuple[Attributes, Terms]] = []  # Of the open spectrum.
        self.source_files: dict[str, Terms] = {}
        self.default_source = ""
        self._groups: dict[str, Terms] = {}
        self._terms: Terms | None = None  # Where cvParams go at present.
        self._attributes: Attributes | None = None  # Of the open spectrum.
        self._own: Terms = {}
        self._array = Stored({})
        self._arrays: dict[str, Stored] = {}
        self._has_mobility = False
        self._rooted = False

    def spectrum(self, attributes: Attributes, terms: Terms, mz: Stored | None, y: Stored | None) -> None:
        """Take note of one spectrum."""
        raise NotImplementedError

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "cvParam":
            if self._terms is not None and len(self._terms) < _MAX_TERMS:
                self._terms.setdefault(attributes.get("accession", ""), attributes)
        elif tag == "referenceableParamGroupRef":
            if self._terms is not None:
                self._terms.update(self._groups.get(attributes.get("ref", ""), ()))
        elif tag == "binaryDataArray":
            self._array = Stored(attributes)
            self._terms = self._array.terms
        elif tag == "binary":
            declared = self._array.attributes.get("encodedLength", "")
            self.enter_array(int(declared) if declared.isdecimal() else 0)
        elif tag == "spectrum":
            self._attributes = attributes
            self._terms = self._own = {}
            self._arrays = {}
            self._has_mobility = False
            self.precursors = []
        elif tag in ("precursorList", "productList"):  # Their terms describe other ions.
            self._terms = None
        elif tag == "referenceableParamGroup" and len(self._groups) < _MAX_TERMS:
            self._terms = self._groups[attributes.get("id", "")] = {}
        elif tag == "precursor" and self._attributes is not None and len(self.precursors) < _MAX_TERMS:
            self._terms = {}
            self.precursors.append((attributes, self._terms))
        elif tag == "sourceFile":
            self._terms = self.source_files[attributes.get("id", "")] = {}
        elif tag == "scanSettings":
            self._terms = self.settings
        elif tag == "run" and self._rooted:
            self.default_source = attributes.get("defaultSourceFileRef", "")
        elif tag == "fileContent":
            self._terms = self.content
        elif not self._rooted:
            if tag not in ("mzML", "indexedmzML"):
                raise NotSpectraError(f"it is XML of another kind (<{tag[:40]}>) than its suffix says.")
            self._rooted = True

    def end(self, tag: str) -> None:
        if tag == "cvParam":
            return
        if tag == "binary":
            self._array.start, self._array.size = self.leave_array()
        elif tag == "binaryDataArray":
            for kind in (_MZ_ARRAY, _INTENSITY_ARRAY, _WAVELENGTH_ARRAY):
                if kind in self._array.terms:
                    self._arrays.setdefault(kind, self._array)
                    break
            else:
                self._has_mobility |= self._array.is_mobility()
            self._terms = self._own
        elif tag in ("precursorList", "productList"):
            self._terms = self._own
        elif tag in ("referenceableParamGroup", "fileContent", "sourceFile", "scanSettings"):
            self._terms = None
        elif tag == "spectrum" and self._attributes is not None:
            # UV detectors share the list.
            if _WAVELENGTH_ARRAY not in self._arrays and vocabulary.OPTICAL_TYPES.isdisjoint(self._own):
                self._label(self._own)
                mz, y = self._arrays.get(_MZ_ARRAY), self._arrays.get(_INTENSITY_ARRAY)
                if mz:
                    mz.in_frame = self._has_mobility
                self.spectrum(self._attributes, self._own, mz, y)
            self._attributes, self._terms, self._own = None, None, {}

    def _label(self, terms: Terms) -> None:
        limits.checked_spectra(len(self.scans.levels) + 1)
        self.scans.levels.append(self._level(terms))
        self.scans.lock_mass.append(_CALIBRATION in terms)
        self.scans.polarities.append(
            "positive" if _POSITIVE in terms else "negative" if _NEGATIVE in terms else ""
        )
        claims = terms if _CENTROID in terms or _PROFILE in terms else self.content
        self.scans.centroided.append(_CENTROID in claims and _PROFILE not in claims)

    def _level(self, terms: Terms) -> int:
        stated = terms.get(_MS_LEVEL, {}).get("value", "").strip()
        if stated and (level := int(float(stated[:9]))) > 0:
            return level
        if not vocabulary.TANDEM_TYPES.isdisjoint(terms):
            return max(2, len(self.precursors) + 1)
        # imzML writers commonly put level 0 for MS1.
        is_fragmented = _MSN in terms and self.precursors
        if (stated and not is_fragmented) or not vocabulary.SURVEY_TYPES.isdisjoint(terms):
            return 1
        if _MSN in terms or self.precursors:
            return max(2, len(self.precursors) + 1)
        only_tandem = vocabulary.SURVEY_TYPES.isdisjoint(self.content)
        return 2 if only_tandem and not vocabulary.TANDEM_TYPES.isdisjoint(self.content) else 1
