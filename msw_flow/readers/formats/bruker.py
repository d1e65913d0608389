"""Bruker flex: a `fid` of 32-bit counts, and the time-of-flight calibration in `acqu` beside it."""

import re
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import flex_calibration
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, polarity_of
from msw_flow.readers.formats.flex_calibration import Acqu, Calibration, number
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source
from msw_flow.support.acquisition import spell_terms

_ENTRY = re.compile(
    r"\n##[$.](TD|BYTORDA|DELAY|DW|ML[123]|HPCStr|HPClBLo|HPClBHi|HPClUse|NTBCal|SPType|Lift[12]|TLift"
    r"|SPOTNO|PATCHNO|IONIZATION MODE)=[ \t]*(?:<([^>]*)>|(.*))"
)
_PIXEL = re.compile(r"(?:\d+_)?(?:R\d+)?X(\d{1,9})Y(\d{1,9})", re.I)  # As flexImaging names its spots.
_LIFT = spell_terms([("MS:1002000", "LIFT")])


def scan(source: Source, options: ReadOptions) -> Listing:
    assert source.companion is not None
    text = source.companion.read(limits.MAX_METADATA_BYTES).decode("latin-1").replace("\r", "\n")
    acqu = {key: (quoted or bare).strip() for key, quoted, bare in _ENTRY.findall("\n" + text)}
    labels: dict[str, str | float] = {
        "polarity": polarity_of(acqu.get("IONIZATION MODE", "")[-1:]),
        "spot": acqu.get("SPOTNO") or acqu.get("PATCHNO", ""),
    }
    labels |= _position(acqu, source)
    if flex_calibration.is_fragment_spectrum(acqu):
        labels["ms_level"] = 2
        if options.ms_level not in (2, "all"):  # It is left out, whatever its calibration.
            return Listing([0], labels=labels)
    calibration = flex_calibration.parse(acqu)
    if calibration.precursor is not None:
        labels |= {"precursor_mz": calibration.precursor, "activation": _LIFT}
    byte_order = number(acqu, "BYTORDA")
    if byte_order not in (0, 1):
        raise InputError(f"its acqu file has BYTORDA= {acqu['BYTORDA']}, where 0 or 1 is expected.")
    details = (calibration, ">i4" if byte_order else "<i4")
    return Listing([calibration.points], axes=axis_key(astuple(calibration)), labels=labels, details=details)


def read(
    source: Source, details: tuple[Calibration, str], places: Array, lengths: Array
) -> Iterator[Spectrum]:
    calibration, dtype = details
    with source.file.open() as stream:
        data = stream.read(4 * calibration.points + 1)  # The extra byte reaches an archive's checksum.
    if len(data) < 4 * calibration.points:
        raise InputError(
            f"it is cut short: it holds {len(data) // 4:,} points, and acqu declares "
            f"TD= {calibration.points:,}. Copy it again from the instrument."
        )
    counts = np.frombuffer(data, dtype, calibration.points)
    yield from [(flex_calibration.axis(calibration), counts)] * len(places)


def _position(acqu: Acqu, source: Source) -> dict[str, int]:
    """The pixel of an imaging run, from the spot's name in acqu or else from its folder."""
    folders = reversed(source.name.split("/"))
    for name in (acqu.get("SPOTNO", ""), acqu.get("PATCHNO", ""), *folders):
        if pixel := _PIXEL.fullmatch(name):
            return {"x": int(pixel[1]), "y": int(pixel[2])}
    return {}
