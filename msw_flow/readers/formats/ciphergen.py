"""Ciphergen (SELDI) XML: raw counts, and the quadratic that turns their times into m/z."""

import io
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.faults import NotSpectraError
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, polarity_of
from msw_flow.readers.formats.xml_stream import Attributes, Walker
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

_SAMPLES = "tofDataSamples"
_CONSTANTS = (
    "digitizerRate",
    "massCalibrationA",
    "massCalibrationB",
    "massCalibrationT0",
    "massCalibrationU",
)
_FIELDS = {*_CONSTANTS, "massCalibrationEquation", "spotCorrectionEnabled", "spotCorrectionFactor"}
_FIELDS |= {"tofDataNumSamples", "tofDataTimeZero", "ionPolarity", "spotName"}
_EXPORT = "Export the spectrum as CSV with Ciphergen's software."


class Calibration(NamedTuple):
    """m/z = u (a d |d| + b), where d = i / rate - t0 for sample i."""

    rate: float
    a: float
    b: float
    t0: float
    u: float


class _Document(Walker):
    """The text of the first element of each wanted name."""

    def __init__(self, source: Source, wanted: set[str]) -> None:
        super().__init__()
        self._wanted = wanted
        self._texts: dict[str, io.StringIO] = {}
        self.walk(source.file, limits.MAX_DOCUMENT_BYTES)
        self.fields = {tag: self.readable(text.getvalue()).strip() for tag, text in self._texts.items()}

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in self._wanted and tag not in self._texts:
            self.collect(self._texts.setdefault(tag, io.StringIO()).write)

    def end(self, tag: str) -> None:
        self.collect(None)


def scan(source: Source, options: ReadOptions) -> Listing:
    fields = _Document(source, _FIELDS).fields
    if not fields:
        raise NotSpectraError("it is XML of a kind that is not read (<spectrum>). Convert it to mzML.")
    equation = fields.get("massCalibrationEquation", "Quadratic")
    if equation.lower() != "quadratic":
        raise InputError(f"its calibration ({equation[:40]}) is not supported. {_EXPORT}")
    # No file with a known m/z axis was at hand to show how these two enter the formula.
    neutral = {"tofDataTimeZero": 0}
    if fields.get("spotCorrectionEnabled", "").lower() != "false":
        neutral["spotCorrectionFactor"] = 1
    for key, value in neutral.items():
        if fields.get(key) and _number(fields, key) != value:
            raise InputError(f"its calibration uses {key} = {fields[key]}, which is not supported. {_EXPORT}")
    calibration = Calibration(*(_number(fields, key) for key in _CONSTANTS))
    if min(calibration.rate, calibration.a, calibration.u) <= 0:
        raise InputError(f"its calibration gives no m/z axis. {_EXPORT}")
    length = limits.checked_points(int(_number(fields, "tofDataNumSamples")))
    labels = {
        "polarity": polarity_of(fields.get("ionPolarity")),
        "spot": fields.get("spotName", ""),
    }
    return Listing([length], axes=axis_key(calibration, length), labels=labels, details=calibration)


def read(source: Source, details: Calibration, places: Array, lengths: Array) -> Iterator[Spectrum]:
    words = _Document(source, {_SAMPLES}).fields.get(_SAMPLES, "").split(maxsplit=int(lengths[0]))
    counts = np.array(words, np.float64)
    with np.errstate(all="ignore"):
        time = np.arange(len(counts)) / details.rate - details.t0
        mz = details.u * (details.a * time * np.abs(time) + details.b)
    yield from [(mz, counts)] * len(places)


def _number(fields: dict[str, str], key: str) -> float:
    try:
        value = float(fields[key])
    except (KeyError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"it has no number for {key}. {_EXPORT}")
    return value
