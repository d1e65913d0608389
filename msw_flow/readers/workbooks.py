"""Excel and OpenDocument workbooks, by calamine. A worksheet is passed on as tab-separated text."""

import datetime
import io
import posixpath
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from msw_flow.errors import InputError
from msw_flow.readers import limits, worksheet_extents
from msw_flow.readers.sources import File

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # A zip archive, and the compound file of .xls.

_ERROR_CELL = re.compile(
    rb"""<(?:\w+:)?c(?=\s)(?=[^<>]*\st=["']e["'])[^<>]*?\sr=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>"""
    rb"""(?:\s*<(?:\w+:)?f[^<>]*>(?:[^<>]*</(?:\w+:)?f>)?)?\s*<(?:\w+:)?v>([^<>]*)"""
)
_LOADING = threading.Lock()

Errors = dict[tuple[int, int], str]  # By row and column, from 0.


def is_workbook(file: File) -> bool:
    """Whether the file begins as one does, whatever it is called."""
    with file.open() as stream:
        return stream.read(4) in SIGNATURES


def worksheets(file: File) -> dict[int, str]:
    """The titles of the worksheets that are not hidden, by position."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    with _LOADING, _explained():
        book, _ = _opened(file, file.stamp())
        return {
            position: sheet.name
            for position, sheet in enumerate(book.sheets_metadata)
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        }


def worksheet_text(file: File, position: int) -> bytes:
    """A worksheet as UTF-8, with a line for each row from the first, so that messages give its numbers."""
    with _LOADING, _explained():
        return _text(file, position, file.stamp())


@contextmanager
def _explained() -> Iterator[None]:
    from python_calamine import CalamineError, PasswordError

    try:
        yield
    except PasswordError:
        raise InputError("the workbook has a password. Save a copy without one.") from None
    except BaseException as error:
        # A fault inside calamine arrives as pyo3's PanicException, which is no Exception and has no module.
        damage = (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError)
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"it is no workbook, or a damaged one ({str(error)[:200]}). Save it again, as .xlsx or CSV."
        ) from None


@lru_cache(maxsize=1)
def _opened(file: File, stamp: object) -> tuple["CalamineWorkbook", dict[str, Errors]]:
    """The workbook, in memory so that Excel can save over its file, and the error cells of each worksheet."""
    from python_calamine import CalamineWorkbook

    data = file.read(limits.MAX_DOCUMENT_BYTES)
    errors = _inspect(data) if data.startswith(SIGNATURES[0]) else {}
    return CalamineWorkbook.from_filelike(io.BytesIO(data)), errors


@lru_cache(maxsize=2)
def _text(file: File, position: int, stamp: object) -> bytes:
    book, errors = _opened(file, stamp)
    sheet = book.get_sheet_by_index(position)
    if sheet.end:
        _check_size(sheet.end[0] + 1, sheet.end[1] + 1)
    rows = sheet.to_python(skip_empty_area=False)
    for (row, column), error in errors.get(sheet.name, {}).items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error
    # A label that is merged over several rows is stored in the first alone.
    for (top, column), (bottom, last_column) in sheet.merged_cell_ranges or ():
        if column == last_column and top < len(rows) and column < len(rows[top]):
            for cells in rows[top + 1 : bottom + 1]:
                cells[column] = rows[top][column]
    margin = sheet.start[1] if sheet.start else 0  # Empty columns on the left are no part of a table.
    return "".join("\t".join(map(_spelt, row[margin:])) + "\n" for row in rows).encode(errors="replace")


def _spelt(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    text = re.sub(r"[\t\r\n\0]+", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _inspect(data: bytes) -> dict[str, Errors]:
    """Check the limits, and find the error cells of an .xlsx file, which calamine gives as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_expansion(sum(item.file_size for item in archive.infolist()), len(data))
        for name in archive.namelist():
            if name.lower() == "content.xml":
                for extent in worksheet_extents.of_ods(archive.read(name)):
                    _check_size(*extent)
            elif re.fullmatch(r"xl.worksheets.sheet[^/]*\.bin", name, re.I):
                _check_size(*worksheet_extents.of_xlsb(archive.read(name)))
        errors = {}
        for title, member in _worksheet_members(archive).items():
            content = archive.read(member)
            _check_size(*worksheet_extents.of_xlsx(content))
            found = _ERROR_CELL.findall(content) if re.search(rb"""t=["']e["']""", content) else []
            errors[title] = {
                (int(row) - 1, worksheet_extents.column_number(at) - 1): text.decode()
                for at, row, text in found
            }
        return errors


def _worksheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The member that holds each worksheet, by title. Other kinds of workbook have none of these."""
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    parts = [members.get(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
    if not parts[0] or not parts[1]:
        return {}
    book, relations = (_parsed(archive.read(part)) for part in parts if part)
    targets = {item.get("Id"): item.get("Target", "") for item in relations}
    found = {}
    for sheet in book.iterfind(".//{*}sheet"):
        target = targets.get(next((value for key, value in sheet.items() if key.endswith("}id")), ""), "")
        path = (
            target[1:] if target.startswith("/") else target if target.startswith("xl/") else f"xl/{target}"
        )
        if member := members.get(posixpath.normpath(path).lower()):
            found[sheet.get("name", "")] = member
    return found


def _parsed(xml: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in xml.replace(b"\0", b""):
        raise InputError("it defines XML entities, which are never expanded. Save it again.")
    return ElementTree.fromstring(xml)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > limits.MAX_WORKSHEET_CELLS:
        raise InputError(
            f"a worksheet spans {rows:,} rows by {columns:,} columns, past the limit of "
            f"{limits.MAX_WORKSHEET_CELLS:,} cells. Remove stray cells, or save it as CSV."
        )
