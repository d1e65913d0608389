"""One module for each file format. Each has `scan` and `read`, as `base.Format` describes."""

import re
from importlib import import_module
from typing import cast

from msw_flow.errors import InputError
from msw_flow.readers.decoding import unicode_form
from msw_flow.readers.faults import FAULTS, NotSpectraError, UnreadError, explain
from msw_flow.readers.file_kinds import may_be_notes, refusal, split_suffix
from msw_flow.readers.formats.base import Format
from msw_flow.readers.sources import Source

TITLES = {
    "analyze": "Analyze 7.5",
    "bruker": "Bruker flex",
    "ciphergen": "Ciphergen XML",
    "imzml": "imzML",
    "mmass": "mMass",
    "mzml": "mzML",
    "mzxml": "mzXML",
    "netcdf": "netCDF",
    "text": "text",
    "workbook": "workbook",
    "zarr": "Zarr",
}
_BY_ROOT = {"indexedmzML": "mzml", "mzML": "mzml", "mzXML": "mzxml", "mSD": "mmass", "spectrum": "ciphergen"}
_MODULES = {"netcdf": "stores", "zarr": "stores", "text": "tables.reader", "workbook": "tables.reader"}
_UNREAD_ROOTS = ("mzData", "mzdata", "GAML", "AnIML", "nmrML")
_PROBE_BYTES = 1 << 16
_NUMBER_ROW = re.compile(r"^[^\n]{0,80}?\d[\s,;|\"]+[-+.]?\d[^\nA-DF-Za-df-z]*$|^\s*[-+.,\deE]+\s*$")
_LEAST_ROWS = 10  # Of numbers, for a text to be more than notes. A line of 100 numbers will do too.


def reader(name: str) -> Format:
    """The module that reads format `name`, imported when first needed."""
    return cast(Format, import_module(f"{__name__}.{_MODULES.get(name, name)}"))


def identify(source: Source) -> str:
    """The format of a source: by its name where that tells, and otherwise by how it begins."""
    if source.skipped:
        raise UnreadError(source.skipped)
    if source.format == "text" and not source.named and may_be_notes(split_suffix(source.file.name)[0]):
        verdict = _verdict_on_stranger(source)
        if not isinstance(verdict, UnreadError):
            raise verdict
    if source.format:
        return source.format
    suffix = split_suffix(str(source))[1]
    if reason := refusal(suffix):
        raise UnreadError(reason)
    if source.doubtful:
        raise _verdict_on_stranger(source)
    start = _start(source)
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return "netcdf"
    text = start.decode(unicode_form(start) or "latin-1", errors="replace").lstrip()
    if not text.startswith("<") and suffix != ".xml":
        return "text"
    root = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?(-->|$)", "", text))
    if not root:
        raise InputError("it is empty, or not XML. Export or copy it again.")
    if root[1] not in _BY_ROOT:
        kind = UnreadError if root[1] in _UNREAD_ROOTS else NotSpectraError
        raise kind(f"it is XML of a kind that is not read (<{root[1]}>). Convert it to mzML.")
    return _BY_ROOT[root[1]]


def _start(source: Source) -> bytes:
    with source.file.open() as stream:
        return stream.read(_PROBE_BYTES)


def _verdict_on_stranger(source: Source) -> NotSpectraError:
    """Why a file in a folder is passed over, whose name is not that of a spectrum."""
    try:
        start = _start(source)
    except FAULTS as error:
        return UnreadError(explain(error))
    text = start.decode(unicode_form(start) or "latin-1", errors="replace").replace("\r", "\n")
    if "##JCAMP" in text[:2000].upper():
        return UnreadError("it is JCAMP-DX, which is not read from folders. Export it as text or mzML.")
    lines = [line[:200] for line in text.split("\n")]
    has_numbers = sum(bool(_NUMBER_ROW.search(line)) for line in lines[:1000]) >= _LEAST_ROWS
    has_numbers |= bool(re.search(r"(?:(?<![\d.])[\d.]+[,;\t ]+){100}", text))
    if has_numbers or "\0" in text or re.search(r"<(\w+:)?(mzML|mzXML|mSD)\b", text):
        return UnreadError("its name is not one that folders are searched for. Name it to read it.")
    return NotSpectraError("it holds no table of numbers.")
