"""The labels of scans that mzML and mzXML have in common: ids, times, levels and precursors."""

import json
import math
import re
from array import array

import numpy as np

from msw_flow.readers.formats.base import Array, scan_names, stated, texts
from msw_flow.readers.sources import Source
from msw_flow.support.acquisition import WORDED, Precursor, spell_terms

# For files that do not say which format their ids have.
_EVIDENT_FORMATS = {
    r"controllerType=\d+ controllerNumber=\d+ scan=\d+": ("MS:1000768", "Thermo nativeID format"),
    r"function=\d+ process=\d+ scan=\d+": ("MS:1000769", "Waters nativeID format"),
    r"sample=\d+ period=\d+ cycle=\d+ experiment=\d+": ("MS:1000770", "WIFF nativeID format"),
    r"index=\d+": ("MS:1000774", "multiple peak list nativeID format"),
    r"scan=\d+": ("MS:1000776", "scan number only nativeID format"),
    r"spectrum=\d+": ("MS:1000777", "spectrum identifier nativeID format"),
    r"scanId=\d+": ("MS:1001508", "Agilent MassHunter nativeID format"),
}


class Scans:
    """What a parser has noted of each scan so far."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.id_formats: list[str] = []
        self.spots: list[str] = []
        self.polarities: list[str] = []
        self.centroided: list[bool] = []
        self.lock_mass: list[bool] = []
        self.levels = array("q")
        self.times = array("d")
        self.precursors: dict[int, list[Precursor]] = {}  # By the scan's position.

    def labels(self, source: Source) -> dict[str, Array]:
        """The coordinates of the scans."""
        labels = {
            "name": scan_names(source, self.ids),
            "ms_level": np.array(self.levels),
            "centroided": np.array(self.centroided),
        }
        evident = _evident_format(self.ids)
        labels |= stated(
            scan_time=np.array(self.times),
            polarity=texts(self.polarities),
            spot=texts(self.spots),
            native_id=texts(self.ids),
            native_id_format=texts([declared or evident for declared in self.id_formats]),
        )
        return labels | self._precursor_labels()

    def _precursor_labels(self) -> dict[str, Array]:
        if not self.precursors:
            return {}
        count = len(self.ids)
        labels = {
            key: np.full(count, "", object)
            if key in (*WORDED, "other_precursors")
            else np.full(count, np.nan)
            for key in (*Precursor._fields, "other_precursors")
        }
        for row, (first, *others) in self.precursors.items():
            for key, value in _known(first).items():
                labels[key][row] = value
            if others:
                labels["other_precursors"][row] = json.dumps([_known(other) for other in others])
        return stated(**labels)


def number_or_none(text: str | None) -> float | None:
    """The value of an optional attribute. One that is no number is not worth refusing a spectrum for."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _known(precursor: Precursor) -> dict[str, float | str]:
    return {key: value for key, value in precursor._asdict().items() if value is not None}


def _evident_format(ids: list[str]) -> str:
    for pattern, term in _EVIDENT_FORMATS.items():
        if all(map(re.compile(pattern).fullmatch, ids)):
            return spell_terms([term])
    return ""
