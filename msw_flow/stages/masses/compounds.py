"""A user's list of compounds, from a file, a table or a mapping."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from pydantic import BaseModel, ConfigDict

from msw_flow.errors import InputError
from msw_flow.kernels.isotopes import formulas
from msw_flow.readers import workbooks
from msw_flow.readers.decoding import read_text
from msw_flow.readers.faults import naming
from msw_flow.readers.formats.tables.dialect import MISSING, find_decimal, to_number, trimmed
from msw_flow.readers.formats.tables.names import simplified
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File

MOST_COMPOUNDS = 100_000  # Each is stored in a run's record.
_HEADER_WITHIN = 50  # Rows. Titles and notes may stand above it.
# The headings of each field, the preferred first, without case, punctuation or units in brackets.
_HEADINGS = {
    "name": "name compound compoundname commonname molecule lipid metabolite peptide protein sequence "
    "label id",
    "formula": "formula molecularformula chemicalformula sumformula elementalformula composition",
    "mass": "mass monoisotopicmass exactmass neutralmass molecularmass molecularweight mw",
    "average_mass": "averagemass",
    "mz": "mz theoreticalmz calculatedmz expectedmz",
    "charge": "charge z",
    "adduct": "adduct ion",
}
_NUMBERS = ("mass", "average_mass", "mz")
_NO_COLUMNS = (
    "the compounds need a header with a column called formula, mass or mz, and best one called name."
)

Row = tuple[int, list[str]]  # With its line number.


class Compound(BaseModel):
    """A neutral molecule with a `mass`, or an ion with an `mz`."""

    model_config = ConfigDict(frozen=True)

    name: str
    mass: float | None = None
    average_mass: float | None = None  # For peaks whose isotopes are not resolved.
    mz: float | None = None
    charge: int | None = None  # Of an ion.
    adduct: str | None = None  # The only one to try.


def _columns(header: Iterable[object]) -> dict[str, int]:
    """Where each field is, or nothing if no column gives a mass."""
    names = [simplified(str(title)) for title in header]
    found = {
        field: names.index(known[0])
        for field, headings in _HEADINGS.items()
        if (known := [heading for heading in headings.split() if heading in names])
    }
    return found if found.keys() & {"formula", *_NUMBERS} else {}


def _positive(value: object, decimal: str) -> float:
    try:
        number = to_number(value, decimal) if isinstance(value, str) else float(str(value))
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"'{str(value)[:60]}' is not a mass. Give a positive number.")
    return number


def _charge(value: object) -> int:
    """Of 2, 2.0, +2 or 2+."""
    text = str(value).replace("\N{MINUS SIGN}", "-")
    try:
        return round(float(text[-1] + (text[:-1] or "1") if text.endswith(("+", "-")) else text))
    except (ValueError, OverflowError):
        raise InputError(f"'{text[:60]}' is not a charge. Give a whole number.") from None


def _compound(cells: Mapping[str, object], decimal: str = ".") -> Compound:
    """An m/z counts before a formula, and a formula before a mass, which is often rounded or an average."""
    given = {key: cell for key, cell in cells.items() if not pd.isna(cell) and cell != ""}
    name = str(given.get("name", next((given[key] for key in ("formula", *_NUMBERS) if key in given), "")))
    given = {key: cell for key, cell in given.items() if str(cell).lower() not in MISSING or cell == "Na"}
    masses = {key: _positive(given[key], decimal) for key in _NUMBERS if key in given}
    try:
        adduct = formulas.adduct(str(given["adduct"])) if "adduct" in given else None
        if "mz" in masses:
            charge = adduct.charge if adduct else _charge(given.get("charge", 0)) or None
            return Compound(name=name, mz=masses["mz"], charge=charge, adduct=adduct and adduct.name)
        if "formula" in given:
            mass, average_mass, charge = formulas.species(str(given["formula"]))
            if charge:
                return Compound(name=name, mz=mass / abs(charge), charge=charge)
            masses = {"mass": mass, "average_mass": average_mass}
    except ValueError as error:
        raise InputError(f"{error}. Correct it, or leave the cell empty.") from None
    if not masses:
        raise InputError(f"'{name[:60]}' has no formula, mass or mz. Give one, or remove the row.")
    return Compound(
        name=name,
        mass=masses.get("mass", masses.get("average_mass")),
        average_mass=masses.get("average_mass"),
        adduct=adduct and adduct.name,
    )


def _check_count(count: int) -> None:
    if count > MOST_COMPOUNDS:
        raise InputError(
            f"there are more compounds than the limit of {MOST_COMPOUNDS:,}. Use a part of them."
        )
    if not count:
        raise InputError("there are no compounds. Add a row for each.")


def _table(text: str, delimiter: str) -> list[Row]:
    """The header and the rows below it, if the text has a header with this delimiter."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            cells = trimmed([cell.replace("\xa0", " ").strip() for cell in cells])
            is_note = (
                cells and cells[0].startswith(("#", "```")) and (len(cells) == 1 or cells[0][1:2] == " ")
            )
            if any(cells) and (not is_note if rows else _columns(cells)):
                rows.append((reader.line_num, cells))
            if len(rows) > MOST_COMPOUNDS + 1 or (not rows and reader.line_num > _HEADER_WITHIN):
                break
    except csv.Error as error:
        if rows:
            raise InputError(f"line {reader.line_num} cannot be read ({error}). Check its quotes.") from None
    return rows


def _from_file(path: str) -> tuple[Compound, ...]:
    with naming(path):
        file = File(path)
        sheets = workbooks.worksheets(file) if workbooks.is_workbook(file) else {}
        readings = [(workbooks.worksheet_text(file, position).decode(), "\t") for position in sheets]
    if not sheets:
        text = read_text(path)
        readings = [(text, delimiter) for delimiter in ",;\t| "]
    with naming(path):
        tables = [(rows, delimiter) for text, delimiter in readings if (rows := _table(text, delimiter))]
        if not tables:
            raise InputError(_NO_COLUMNS)
        ((_, header), *rows), delimiter = max(tables, key=lambda table: len(_columns(table[0][0][1])))
        rows = [(line, cells) for line, cells in rows if cells != header]  # Files joined end to end.
        _check_count(len(rows))
        columns = _columns(header)
        if "name" not in columns and 0 not in columns.values():
            columns["name"] = 0
        records = [{key: cells[at] for key, at in columns.items() if at < len(cells)} for _, cells in rows]
        masses = " ".join(record.get(key, "") for record in records for key in _NUMBERS)
        decimal = find_decimal([masses], delimiter, ReadOptions())
        compounds = []
        for (line, cells), record in zip(rows, records, strict=True):
            with naming(f"line {line}"):
                if len(cells) > len(header):
                    raise InputError(f"it has more cells than the header. Quote text that has {delimiter!r}.")
                compounds.append(_compound(record, decimal))
        return tuple(compounds)


def _record(name: object, value: object) -> dict[str, object]:
    """YAML and the command line may give a mass as text."""
    is_formula = isinstance(value, str) and not value.strip()[:1].isdigit()
    return {"name": name, "formula" if is_formula else "mass": value}


def as_compounds(given: object) -> tuple[Compound, ...]:
    """The compounds of a file, a DataFrame, a mapping from names to masses or formulas, or a list of rows."""
    if isinstance(given, str | os.PathLike):
        return _from_file(str(Path(given).expanduser().absolute()))
    if isinstance(given, pd.DataFrame):
        given = (given if isinstance(given.index, pd.RangeIndex) else given.reset_index()).to_dict("records")
    elif isinstance(given, Mapping | pd.Series):
        given = [_record(name, value) for name, value in given.items()]
    if not isinstance(given, list | tuple):
        raise InputError("give a file, a table, or a mapping from names to masses or formulas")
    _check_count(len(given))
    compounds = []
    for number, row in enumerate(given, 1):
        record = dict(row) if isinstance(row, Mapping | Compound) else _record(row, row)
        if not (columns := _columns(record)):
            raise InputError(_NO_COLUMNS)
        cells = list(record.values())
        with naming(f"row {number}"):
            compounds.append(_compound({key: cells[at] for key, at in columns.items()}))
    return tuple(compounds)
