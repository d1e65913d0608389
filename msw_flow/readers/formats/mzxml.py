"""mzXML: scans, which may nest, of interleaved big-endian m/z and intensity."""

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary
from msw_flow.readers.formats.base import Array, Listing, Spectrum, polarity_of
from msw_flow.readers.formats.scans import Scans, number_or_none
from msw_flow.readers.formats.xml_stream import Attributes, Walker, payload
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source
from msw_flow.support.acquisition import Precursor, spell_terms

# xs:duration. Years and months have no fixed length, and the T is sometimes left out.
_DURATION = re.compile(
    r"(-?)P(?:0+Y)?(?:0+M(?=.*[DT]))?(?:([\d.]+)D)?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?"
)
_SECONDS = (86400, 3600, 60, 1)
_TANDEM_TYPES = ("srm", "mrm", "crm")
_EMPTY_CHARACTERS = 120  # Room for one pair of zeros, and white space.
_TRUE = ("1", "true")
_ACTIVATIONS = {
    "CID": ("MS:1000133", "collision-induced dissociation"),
    "HCD": ("MS:1000422", "beam-type collision-induced dissociation"),
    "ETD": ("MS:1000598", "electron transfer dissociation"),
    "ECD": ("MS:1000250", "electron capture dissociation"),
    "PQD": ("MS:1000599", "pulsed q dissociation"),
    "IRMPD": ("MS:1000262", "infrared multiphoton dissociation"),
    "SA": ("MS:1002679", "supplemental collision-induced dissociation"),
}


class _Run(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.lengths = array("q")
        self.places = array("q")
        self.scans = Scans()
        self._open: list[tuple[int, Attributes]] = []  # The scans that enclose this point, by position.
        self._precursor: tuple[Attributes, list[str]] = ({}, [])  # The open precursorMz, and its text.
        self._all_centroided = False
        self._encoding: int | None = None  # Set while the `peaks` that matter are open.
        self._awaited = False  # Whether the latest scan has yet to show its points.

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "scan":
            self._require_peaks()
            self._scan(attributes)
        elif tag == "peaks" and self.lengths[-1:] == array("q", [0]):
            self.enter_array(0)
        elif tag == "peaks" and self._awaited:
            self._encoding = _encoding(attributes)
            size = binary.plain_size(self._encoding, 2 * self.lengths[-1])
            if self._encoding & binary.ZLIB:
                size = int(attributes.get("compressedLen") or 0)
            self.enter_array(size * 4 // 3)
        elif tag == "maldi" and self.scans.spots:
            self.scans.spots[-1] = self.readable(attributes.get("spotID", ""))
        elif tag == "precursorMz":
            self._precursor = (attributes, [])
            self.collect(self._precursor[1].append)
        elif tag == "dataProcessing":
            self._all_centroided |= attributes.get("centroided") in _TRUE

    def end(self, tag: str) -> None:
        if tag == "peaks" and self._encoding is not None:
            start, size = self.leave_array()
            binary.check(self._encoding, 2 * self.lengths[-1], size)
            self.places[-3:] = array("q", (start, size, self._encoding))
            self._encoding, self._awaited = None, False
        elif tag == "peaks" and self.lengths[-1:] == array("q", [0]):
            if self.leave_array()[1] > _EMPTY_CHARACTERS:
                raise InputError(
                    f"{self.scans.ids[-1]} declares no points, but holds some. Export the file again."
                )
        elif tag == "precursorMz":
            self.collect(None)
            if self._open:
                row, scan = self._open[-1]
                found = self.scans.precursors.setdefault(row, [])
                found.append(self._finished_precursor())
                if scan.get("msLevel", "").strip() in ("", "0"):
                    self.scans.levels[row] = len(found) + 1
        elif tag == "scan":
            self._require_peaks()
            self._open.pop()

    def _finished_precursor(self) -> Precursor:
        attributes, text = self._precursor
        mz = number_or_none("".join(text))
        width = number_or_none(attributes.get("windowWideness"))
        parent = self.scans.ids[self._open[-2][0]] if len(self._open) > 1 else None
        if number := attributes.get("precursorScanNum", "").strip():
            parent = f"scan={number}"
        methods = attributes.get("activationMethod", "").upper().split("+")
        return Precursor(
            precursor_mz=mz,
            precursor_charge=number_or_none(attributes.get("precursorCharge")) or None,
            precursor_intensity=number_or_none(attributes.get("precursorIntensity")),
            precursor_id=parent,
            isolation_mz=mz if width else None,
            isolation_lower=width / 2 if width else None,
            isolation_upper=width / 2 if width else None,
            activation=spell_terms(_ACTIVATIONS[name] for name in methods if name in _ACTIVATIONS) or None,
            collision_energy=number_or_none(self._open[-1][1].get("collisionEnergy")),
        )

    def _scan(self, attributes: Attributes) -> None:
        limits.checked_spectra(len(self.scans.ids) + 1)
        self.scans.ids.append(f"scan={self.readable(attributes.get('num', str(len(self.scans.ids) + 1)))}")
        if "peaksCount" not in attributes:
            raise InputError(f"{self.scans.ids[-1]} does not state its length. Export the file again.")
        self.lengths.append(limits.checked_points(int(attributes["peaksCount"])))
        self.places.extend((0, 0, 0))  # Empty scans often hold one pair of zeros, which is not read.
        self._awaited = self.lengths[-1] > 0
        kind = attributes.get("scanType", "").lower()
        self.scans.levels.append(max(0, int(attributes.get("msLevel") or 0)) or 1 + (kind in _TANDEM_TYPES))
        self.scans.lock_mass.append(kind == "calibration")
        self.scans.polarities.append(polarity_of(attributes.get("polarity")))
        self.scans.spots.append("")
        self.scans.id_formats.append("")
        self._open.append((len(self.lengths) - 1, attributes))
        claim = attributes.get("centroided")
        self.scans.centroided.append(self._all_centroided if claim is None else claim in _TRUE)
        self.scans.times.append(_seconds(attributes.get("retentionTime", "")))

    def _require_peaks(self) -> None:
        if self._awaited:
            raise InputError(f"{self.scans.ids[-1]} has no peaks element. Export the file again.")


def scan(source: Source, options: ReadOptions) -> Listing:
    run = _Run()
    run.walk(source.file)
    places = np.reshape(run.places, (-1, 3))
    return Listing(
        run.lengths, places, labels=run.scans.labels(source), lock_mass=np.array(run.scans.lock_mass)
    )


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    with source.file.open() as stream:
        for (start, size, encoding), length in zip(places[:, :3].tolist(), lengths.tolist(), strict=True):
            pairs = binary.decode(payload(stream, start, size), encoding, 2 * length)
            yield pairs[::2], pairs[1::2]


def _encoding(attributes: Attributes) -> int:
    found = {
        "content": (attributes.get("contentType") or attributes.get("pairOrder") or "m/z-int", ("m/z-int",)),
        "compression": (attributes.get("compressionType") or "none", ("none", "zlib")),
        "byte order": (attributes.get("byteOrder") or "network", ("network", "big", "little")),
    }
    for what, (value, known) in found.items():
        if value not in known:
            raise InputError(f"its peaks have the {what} {value[:40]!r}, which is not supported. Use mzML.")
    encoding = binary.float_type(attributes.get("precision", "32"))
    encoding |= binary.ZLIB if attributes.get("compressionType") == "zlib" else 0
    return encoding | (0 if attributes.get("byteOrder") == "little" else binary.BIG_ENDIAN)


def _seconds(duration: str) -> float:
    parts = _DURATION.fullmatch(duration.strip())
    try:
        if not parts:
            return float(duration)
        sign, *counts = parts.groups("0")
        total = sum(float(count) * unit for count, unit in zip(counts, _SECONDS, strict=True))
    except ValueError:
        return math.nan
    return -total if sign else total
