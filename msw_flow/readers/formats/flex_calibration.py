"""From the sample number of a Bruker flex spectrum to m/z.

Every calibration gives the flight time as a polynomial in u, the square root of m/z, and has to be
solved for u. `NTBCal` in the acqu file holds two records; the first is the one in force.
"""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats.base import Array

Acqu = dict[str, str]

_EXPORT = "Export the spectrum as mzML or mzXML with Bruker's software."
_NO_AXIS = f"the calibration in its acqu file gives no m/z axis. {_EXPORT}"
_RECORD = re.compile(r"V[\d.]+C(\w*)CalibrationConstants")
_CURVE = "V1.0CCalibPolynomial"
_MAX_TERMS = 32  # Of a polynomial. Instruments write 7 for LIFT, and up to 11 for HPC.
_NEWTON_STEPS = 30  # Real calibrations converge in 5.
_TIME_TOLERANCE = 1e-7  # ns; a million times finer than any digitiser's step.


@dataclass(frozen=True, slots=True)
class Calibration:
    """Sample i has the flight time `delay + i * step`, in ns."""

    points: int
    delay: float
    step: float
    terms: tuple[float, ...]  # Of the flight time in u, the constant first.
    mass_offset: float = 0.0  # Taken from u squared.
    valid: tuple[float, float] = (-math.inf, math.inf)  # Beyond these u, the curve follows its tangent.
    hpc: tuple[float, ...] = ()  # High-precision calibration: a polynomial in m/z, taken from it.
    hpc_range: tuple[float, float] = (0.0, 0.0)
    precursor: float | None = None


def number(acqu: Acqu, key: str) -> float:
    """The value of a key that must be there."""
    try:
        value = float(acqu[key].replace(",", "."))
    except (KeyError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"its acqu file has no number for {key}; it is damaged, or not from a flex instrument."
        )
    return value


def is_fragment_spectrum(acqu: Acqu) -> bool:
    """Whether it is a LIFT or post-source decay spectrum."""
    return _is_set(acqu, "SPType") or _first_record(acqu)[0].startswith("Lift")


def parse(acqu: Acqu) -> Calibration:
    """The calibration in force. Raises for the kinds whose formula is not known."""
    variant, words = _first_record(acqu)
    if variant not in ("TOF", "TOF2", "Lift2"):
        raise InputError(f"its calibration (C{variant[:40]}CalibrationConstants) is not supported. {_EXPORT}")
    points = limits.checked_points(int(number(acqu, "TD")))
    if variant == "Lift2":
        calibration = _lift(points, words)
    else:
        for key in ("SPType", "Lift1", "Lift2", "TLift"):
            if _is_set(acqu, key):
                raise InputError(
                    f"it is a LIFT or other fragment spectrum ({key}= {acqu[key][:20]}), but its acqu file "
                    f"has no LIFT calibration. {_EXPORT}"
                )
        calibration = _cubic(points, words) if variant == "TOF2" else _quadratic(points, acqu, words)
        if hpc := _hpc_coefficients(acqu):
            hpc_range = (number(acqu, "HPClBLo"), number(acqu, "HPClBHi"))
            calibration = replace(calibration, hpc=hpc, hpc_range=hpc_range)
    if calibration.step <= 0:
        raise InputError(_NO_AXIS)
    return calibration


@lru_cache(maxsize=4)  # Neighbouring spots mostly share a calibration.
@np.errstate(all="ignore")
def axis(calibration: Calibration) -> Array:
    """The m/z of every sample, read-only."""
    times = calibration.delay + calibration.step * np.arange(calibration.points)
    quadratic = len(calibration.terms) == 3 and calibration.precursor is None
    root = _quadratic_root(times, *calibration.terms) if quadratic else _newton_root(times, calibration)
    # Signed, so that samples before time zero do not fold back.
    mz = root * np.abs(root) - calibration.mass_offset
    if calibration.hpc:
        low, high = calibration.hpc_range
        inside = (mz >= low) & (mz <= high)
        mz[inside] -= np.polyval(calibration.hpc[::-1], mz[inside])
    if not np.isfinite(mz).all():
        raise InputError(_NO_AXIS)
    mz.flags.writeable = False
    return mz


def _is_set(acqu: Acqu, key: str) -> bool:
    return bool(acqu.get(key)) and number(acqu, key) != 0


def _first_record(acqu: Acqu) -> tuple[str, list[str]]:
    """The variant that NTBCal names first, and the words after that. Early files have no NTBCal."""
    text = acqu.get("NTBCal", "")
    marker = _RECORD.search(text)
    return (marker[1], text[marker.end() :].split()) if marker else ("TOF", [])


def _numbers(words: list[str], start: int, count: int) -> list[float]:
    try:
        values = [float(word.replace(",", ".")) for word in words[start : start + count]]
    except ValueError:
        values = []
    if len(values) != count or not all(map(math.isfinite, values)):
        raise InputError("the calibration record (NTBCal) in its acqu file is damaged. Copy the file again.")
    return values


def _slope(ml1: float) -> float:
    if ml1 <= 0:
        raise InputError(_NO_AXIS)
    return math.sqrt(1e12 / ml1)


def _quadratic(points: int, acqu: Acqu, words: list[str]) -> Calibration:
    delay, step, ml1, ml2, ml3 = (number(acqu, key) for key in ("DELAY", "DW", "ML1", "ML2", "ML3"))
    # DELAY is rounded down to whole ns, which costs up to 50 ppm. The record has the fraction.
    if words and re.fullmatch(r"\d+\.\d+", words[0]) and 1e-3 < float(words[0]) - delay < 1:
        delay = float(words[0])
    slope = _slope(ml1)
    ends = (delay - ml2, delay + step * (points - 1) - ml2)
    if any(slope * slope + 4 * ml3 * time < 0 for time in ends):
        raise InputError(_NO_AXIS)
    return Calibration(points, delay, step, (ml2, slope, ml3))


def _cubic(points: int, words: list[str]) -> Calibration:
    delay, step, constant, ml1, square, cube, mass_offset = _numbers(words, 0, 7)
    return Calibration(points, delay, step, (constant, _slope(ml1), square, cube), mass_offset)


def _lift(points: int, words: list[str]) -> Calibration:
    """The record has N + 1 curves of the calibrants, and then the one made from them for this precursor."""
    delay, step, *_, calibrants = _numbers(words, 1, 7)
    curves = [position for position, word in enumerate(words) if word == _CURVE]
    if not 0 <= calibrants < len(curves) - 1:
        raise InputError("the LIFT calibration (NTBCal) in its acqu file is cut short. Copy the file again.")
    at = curves[int(calibrants) + 1]
    start_time, precursor = _numbers(words, at - 2, 2)
    (count,) = _numbers(words, at + 2, 1)
    if not 2 <= count <= _MAX_TERMS:
        raise InputError(_NO_AXIS)
    *terms, _, low, high = _numbers(words, at + 3, int(count) + 3)
    if low >= high:
        raise InputError(_NO_AXIS)
    return Calibration(points, delay - start_time, step, tuple(terms), valid=(low, high), precursor=precursor)


def _hpc_coefficients(acqu: Acqu) -> tuple[float, ...]:
    """Constant term first. Many files say `HPClUse= yes` and have none."""
    vector = re.search(r"VectorDouble\s+(\d+)(.*)", acqu.get("HPCStr", ""), re.S)
    if not vector or acqu.get("HPClUse", "").lower() in ("no", "0", "false"):
        return ()
    count = int(vector[1])
    coefficients = tuple(float(word) for word in vector[2].split()[: min(count, _MAX_TERMS)])
    if len(coefficients) < count:
        raise InputError("the HPC coefficients in its acqu file are cut short. Copy the file again.")
    return coefficients


def _quadratic_root(times: Array, constant: float, slope: float, square: float) -> Array:
    """This form of the root holds without a square term too, and loses no digits when that is small."""
    flight = times - constant
    return 2 * flight / (slope + np.sqrt(slope * slope + 4 * square * flight))


def _newton_root(times: Array, calibration: Calibration) -> Array:
    curve = Polynomial(calibration.terms)
    derivative = curve.deriv()
    root = (times - calibration.terms[0]) / calibration.terms[1]
    for _ in range(_NEWTON_STEPS):
        inside = np.clip(root, *calibration.valid)
        slope = derivative(inside)
        excess = curve(inside) + slope * (root - inside) - times
        root -= excess / slope
        if (np.abs(excess) < _TIME_TOLERANCE).all():
            if (slope > 0).all() and (np.diff(root) > 0).all():
                return root
            break
    raise InputError(_NO_AXIS)
