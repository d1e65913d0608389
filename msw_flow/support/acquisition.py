"""The coordinates that say how a spectrum was acquired, which readers make and exporters write back.

They are facts of a scan rather than labels of a sample, so tables of peaks do not repeat them.
"""

import json
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple


class Precursor(NamedTuple):
    """An ion that was isolated and fragmented. The fields are named as the coordinates are."""

    precursor_mz: float | None = None
    precursor_charge: float | None = None
    precursor_intensity: float | None = None
    precursor_id: str | None = None  # The native id of the scan in which it was chosen.
    isolation_mz: float | None = None
    isolation_lower: float | None = None  # Offsets from `isolation_mz`.
    isolation_upper: float | None = None
    activation: str | None = None  # As `spell_terms` writes it.
    collision_energy: float | None = None


WORDED = ("precursor_id", "activation")  # The fields that are text.
COORDINATES = frozenset(
    {"native_id", "native_id_format", *Precursor._fields, "other_precursors", "pixel_size_x", "pixel_size_y"}
)
# What readers say of a spectrum by themselves, as opposed to the user's labels from sheets and folders.
READER_LABELS = COORDINATES | {"source", "name", "spot", "x", "y", "z"}
READER_LABELS |= {"scan_time", "ms_level", "polarity", "centroided"}


def spell_terms(pairs: Iterable[tuple[str, str]]) -> str:
    """Terms of a controlled vocabulary, given as (accession, name), as text for people and for `terms`."""
    return "; ".join(f"{name.replace(';', ',')} ({accession})" for accession, name in pairs)


def terms(text: object) -> list[tuple[str, str]]:
    """The (accession, name) pairs in a value of `activation` or `native_id_format`.

    >>> terms("LIFT (MS:1002000)")
    [('MS:1002000', 'LIFT')]
    """
    if not isinstance(text, str):
        return []
    parts = (re.fullmatch(r"(.*)\((\w+:\d+)\)", part.strip()) for part in text.split(";"))
    return [(part[2], part[1].strip()) for part in parts if part]


def precursors(labels: Mapping[str, object]) -> list[Precursor]:
    """All precursors of the spectrum that has these labels, in the order of its file."""
    further = labels.get("other_precursors")
    records = [labels, *(json.loads(further) if isinstance(further, str) and further else [])]
    found = [Precursor._make(_stated(record.get(key)) for key in Precursor._fields) for record in records]
    return [precursor for precursor in found if precursor != Precursor()]


def _stated(value: object) -> str | float | None:
    if isinstance(value, str):
        return value or None
    return float(value) if isinstance(value, Real) and value == value else None
