"""Formats that are text but no plain table. Read as one, they would give wrong spectra without a fault."""

import re

from msw_flow.errors import InputError
from msw_flow.readers.formats.tables.dialect import is_blank
from msw_flow.readers.formats.tables.document import Opening

_JCAMP_DATA = r"##\s*(?:XY[ _]?DATA|XY[ _]?POINTS|PEAK[ _]?TABLE|DATA[ _]?TABLE|RA[ _]?DATA)\s*=(.*)"
_ONE_PAIR = re.compile(r"\s*[-+.\deE]+[,;\s]+[-+.\deE]+[;\s]*")


def refuse(opening: Opening) -> None:
    """Raise for JCAMP-DX, unless it is one list of unscaled pairs, and for MGF and DataAnalysis runs."""
    head = "\n".join(line[:200] for line in opening.lines[:200]).upper()
    if re.search(r"(?m)^BEGIN IONS", head) and _count(opening, rb"BEGIN IONS") > 1:
        raise InputError("it is an MGF file of peak lists, which is not read. Convert the raw data to mzML.")
    if re.match(r"[\d.]+,[-+],\w+,MS\d?,", head):
        raise InputError(
            "it is a run in the line format of Bruker DataAnalysis, which is not read. "
            "Export it as mzML, or each spectrum as an .xy file."
        )
    if "##" not in head or not re.search(rf"(?m)^\s*(##\s*JCAMP|{_JCAMP_DATA})", head):
        return
    text = "\n".join(opening.lines)
    forms = re.findall(_JCAMP_DATA, text, re.I)
    factors = re.findall(r"##\s*[XY]?[ _]?FACTOR\s*=([^$\n]*)", text, re.I)
    below = re.split(_JCAMP_DATA, text, maxsplit=1, flags=re.I)[-1].split("\n")
    rows = [line for line in below if not is_blank(line) and not line.startswith("$$")]
    if (
        any("++" in form for form in forms)
        or not all(re.fullmatch(r"\s*1(\.0*)?(E[-+]?0+)?\s*", factor, re.I) for factor in factors)
        or not all(map(_ONE_PAIR.fullmatch, rows))
        or _count(opening, _JCAMP_DATA.encode()) != 1
    ):
        raise InputError(
            "it is JCAMP-DX with packed, scaled or several spectra, which is not read. "
            "Export it as columns of m/z and intensity, or convert it to mzML."
        )


def _count(opening: Opening, pattern: bytes) -> int:
    return sum(len(re.findall(pattern, stretch.data, re.I)) for stretch in opening.below(0))
