"""What the first lines of a document say of a table that runs downwards: dialect, width and header."""

import re
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats.base import Array
from msw_flow.readers.formats.tables import dialect, names
from msw_flow.readers.formats.tables.dialect import Dialect, is_blank, is_number, split, to_number, trimmed
from msw_flow.readers.formats.tables.document import Opening
from msw_flow.readers.formats.tables.headers import Heading, heading
from msw_flow.readers.formats.tables.orientation import cells_of
from msw_flow.readers.formats.tables.parsing import Table
from msw_flow.readers.options import ReadOptions

_HEAD_ROWS = 40
_PROBES = 7
_PROBE_CHARACTERS = 4096

Rows = list[list[str]]


class Preview(NamedTuple):
    table: Table
    heading: Heading
    head: Array  # The first rows; NaN for words.
    has_words: bool  # Whether the first row has any.
    starts_with_words: bool  # Whether the first column has nothing else.


def delimiter_of(lines: list[str], options: ReadOptions) -> str:
    """What separates the cells of a text that begins with `lines`."""
    if re.fullmatch(r"sep=[,;|\t]", lines[0], re.I) and not options.delimiter:  # Excel's hint.
        return lines[0][-1]
    return dialect.find_delimiter([line[:_PROBE_CHARACTERS] for line in _probes(lines)], options)


def survey(opening: Opening, delimiter: str, options: ReadOptions) -> Preview:
    """The table that begins in the first lines of a document."""
    lines = opening.lines
    probes = _probes(lines)
    _check_width(probes, delimiter)
    start = dialect.find_start(lines, probes, delimiter)
    if start is None:
        raise InputError("it has no rows of numbers. Expected columns of m/z and intensity.")
    start = _first_row(lines, _below_header(lines, start, probes, delimiter), delimiter)
    body = islice((line for line in lines[start:] if not is_blank(line)), _HEAD_ROWS)
    cut = [split(line, delimiter) for line in body]
    rows = [trimmed(cells) for cells in cut]
    rows = rows[:1] + [row for row in rows[1:] if any(is_number(cell, delimiter) for cell in row)]
    header, width = _header_and_width(lines[: start + 1], cut, rows, delimiter)
    if delimiter == "," and not header and options.delimiter is None and options.decimal is None:
        _refuse_split_decimals(rows, headed=bool(dialect.find_header(lines[:start], delimiter, 2)))

    numbers = " ".join(cell for row in rows for cell in row[:50] if is_number(cell, delimiter))
    later = () if delimiter == "," else opening.rows_below(start)  # If these leave the decimal mark open.
    decimal = dialect.find_decimal(chain([numbers], later), delimiter, options)
    head = _values(rows, header, width, decimal)
    starts_with_words = bool(np.isnan(head[:, 0]).all() and rows[0][0])
    if not header and _numbers_the_columns(rows[0], head):
        header = rows[0]
        head = head[1:]
        start += 1
    table = Table(Dialect(delimiter, decimal, start), width, opening.encoding)
    return Preview(
        table, heading(lines[:start], header, delimiter, width), head, _has_words(rows[0]), starts_with_words
    )


def _probes(lines: list[str]) -> list[str]:
    """A few lines from well below any title."""
    probes = list(islice((line for line in reversed(lines) if not is_blank(line)), _PROBES))
    if not probes:
        raise InputError("it is empty.")
    return [line for line in probes if re.search(r"\d", line)] or probes


def _check_width(probes: list[str], delimiter: str) -> None:
    most = limits.MAX_COLUMNS
    if any(len(line) > most and len(trimmed(cells_of(line, delimiter))) > most for line in probes):
        raise InputError(
            f"it has more columns than the limit of {most:,}, and no m/z axis along the top. "
            "If spectra run along the rows, set table_shape to 'rows'. Otherwise split it."
        )


def _below_header(lines: list[str], start: int, probes: list[str], delimiter: str) -> int:
    """`start`, unless the numbers there are a line or two of title above a header that names m/z."""
    for at, line in enumerate(lines[: start + 4]):
        cells = split(line, delimiter)
        if any(map(names.is_mz, cells)) and not any(map(is_number, cells)):
            below = dialect.find_start(lines[at:], probes, delimiter) if at > start else None
            return start if below is None else at + below
    return start


def _first_row(lines: list[str], start: int, delimiter: str) -> int:
    """`start`, unless rows above it have an m/z too, and differ only in labels such as a missing dose."""
    for at, line in enumerate(lines[: min(start - 1, _HEAD_ROWS)] if start else ()):
        header = split(line, delimiter)
        axis = next((column for column, name in enumerate(header) if names.is_mz(name)), 0)
        if axis and not any(map(is_number, header)):
            rows = ((number, split(lines[number], delimiter)) for number in range(at + 1, start))
            return next((n for n, row in rows if len(row) == len(header) and is_number(row[axis])), start)
    return start


def _header_and_width(lines: list[str], cut: Rows, rows: Rows, delimiter: str) -> tuple[list[str], int]:
    """`lines` end with the first row. `rows` are `cut` without trailing separators."""
    *above, first = lines
    usual = sorted(map(len, rows))[len(rows) // 2]
    # Short columns end in empty cells. A first row with more cells than any other is at fault.
    width = max(usual, min(len(rows[0]), max(map(len, cut[1:]), default=len(rows[0]))))
    if header := dialect.find_header(above, delimiter, width):
        if all(map(names.is_unit, header)):
            titles = dialect.find_header(above[:-1], delimiter, width)
            header = titles if any(map(names.is_mz, titles)) else header
        return header, width
    if width > usual and _has_words(rows[0][usual:]):  # Sums and remarks beside the top of a sheet.
        return dialect.find_header(above, delimiter, usual), usual
    row_names = [row[0] for row in rows[:2]] == ["1", "2"] or (
        first.startswith('"') and first.count('"') == 2
    )
    if width > 2 and row_names and (short := dialect.find_header(above, delimiter, width - 1)):
        return ["", *short], width  # R gives them no heading.
    if delimiter != " ":  # Columns that are named, but empty at the top.
        wider = (dialect.find_header(above, delimiter, n) for n in range(len(cut[0]), width, -1))
        header = next(filter(None, wider), [])
    return header, len(header) or width


def _values(rows: Rows, header: list[str], width: int, decimal: str) -> Array:
    """The rows as numbers. A column that is NaN throughout holds words, and is passed over."""
    head = np.array([_numbers_or_nan((row + [""] * width)[:width], decimal) for row in rows])
    for column in np.flatnonzero(np.isnan(head).all(axis=0)).tolist():
        # One that is named and empty so far is a spectrum, and so is one of numbers in an
        # accountant's style, which reading will complain of.
        cells = [row[column] for row in rows if len(row) > column and row[column]]
        if all(re.fullmatch(r"\(?[\d.,]+[-)]", cell) for cell in cells) and (
            cells or any(header[column:][:1])
        ):
            head[0, column] = 0
    return head


def _numbers_the_columns(cells: list[str], head: Array) -> bool:
    """Whether the first row is the header 0, 1, ... that pandas writes, far from the axis below it."""
    if len(cells) < 2 or len(head) < 3 or cells != [str(column) for column in range(len(cells))]:
        return False
    return bool(head[1, 0] > 10 * abs(head[2, 0] - head[1, 0]) > 0)


def _has_words(cells: list[str]) -> bool:
    return any(cell and not is_number(cell, ";") for cell in cells)


def _refuse_split_decimals(rows: list[list[str]], headed: bool) -> None:
    """Whole numbers between commas are columns only if the first of them makes an axis."""
    if len(rows[0]) > 1 and all(re.fullmatch(r"-?\d+", cell) for row in rows for cell in row):
        if headed and len(rows[0]) in (3, 4):
            raise InputError(
                f"{','.join(rows[0])[:60]!r} has more commas than its header: they seem to mark decimals as "
                "well as columns. Save it with semicolons or tabs, or set delimiter to ',' if they do not."
            )
        steps = np.diff([float(row[0]) for row in rows])
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"the commas in {','.join(rows[0])[:60]!r} could separate columns or mark decimals. "
                "Set delimiter to ',' for columns, or decimal to ',' for one column of decimals. "
                "If they do both, save it with semicolons or tabs."
            )


def _numbers_or_nan(cells: list[str], decimal: str) -> Array:
    quick = dialect.plain_numbers(cells, decimal)
    return np.array([_number_or_nan(cell, decimal) for cell in cells]) if quick is None else quick


def _number_or_nan(cell: str, decimal: str) -> float:
    try:
        return to_number(cell, decimal)
    except ValueError:
        return np.nan
