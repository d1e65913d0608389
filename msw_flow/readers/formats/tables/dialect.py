"""How a text table is written: its delimiter, decimal mark, header, and where the numbers start."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import ReadOptions

COMMENT_MARKS = ("#", "//", "%", "!", "```")
SEPARATORS = " \t,;|\"'\xa0"
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "--")

_GLANCE = 250  # Cells of a row, enough to reach past its labels.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(
    r"[-+\u2212]?((\d+([.,'\u2019\xa0\u202f]\d+)*\.?|[.,]\d+)(e[-+\u2212]?\d+)?|inf(inity)?)|nan|#?n/?a", re.I
)
# Excel's, in any language, and LibreOffice's.
CELL_ERROR = re.compile(r"#(N/[ADB]\b|NV\b|GETTING_DATA|\u041d/\u0414|[^\s,;|#a-z]{3,16}[!?])|Err:\d{3}")
_GROUP_SPACE = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")
# Ways of using a mark that grouping by thousands cannot explain.
_DECIMAL_USE = {
    mark: re.compile(
        rf"[{mark}](\d\d?(?!\d)|\d{{4}}|\d+[eE])|(\d{{4}}|(?<![\d.,])0|[{other}]\d{{3}})[{mark}]\d"
    )
    for mark, other in (".,", ",.")
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\u2019\xa0\u202f]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, slots=True)
class Dialect:
    delimiter: str  # A space stands for any run of spaces and tabs.
    decimal: str
    skip: int  # Lines before the first row of numbers.


def is_blank(line: str) -> bool:
    """Whether a line is empty, only separators, or a comment."""
    content = line.lstrip(SEPARATORS)
    return not content or (content.startswith(COMMENT_MARKS) and not CELL_ERROR.match(content))


def is_marked_row(line: str) -> bool:
    """Whether what looks like a comment is a wide row whose label starts with #, as in "#12,5.5,6.1,..."."""
    return re.match(r"#\w[^,;\t]{0,60}(?:[,;\t][^,;\t]{0,60}){20}", line) is not None


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, unquoted and trimmed."""
    if delimiter == " ":
        return [a or b for a, b in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(delimiter)]


def trimmed(cells: list[str]) -> list[str]:
    """`cells` without those that trailing separators add."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_number(cell: str, delimiter: str = " ") -> bool:
    """Whether a cell is a number under either decimal mark."""
    if " " in cell and delimiter != ",":
        cell = _GROUP_SPACE.sub("", cell)
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str, decimal: str) -> float:
    """The value of a cell; NaN if it is empty. Raises ValueError for anything else."""
    cell = cell.strip().replace("\u2212", "-")
    if cell.lower() in MISSING:
        return float("nan")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    if "_" in cell or (decimal == "," and "." in cell):
        raise ValueError(cell)
    return float(cell.replace(decimal, "."))


def plain_numbers(cells: list[str], decimal: str) -> Array | None:
    """The values of many cells at once; None if one of them needs `to_number`."""
    text = "\n".join(cells)
    # Python's own numbers may have underscores, and it knows no decimal comma.
    if "_" in text or (decimal == "," and "." in text):
        return None
    try:
        return np.array(cells if decimal == "." else text.replace(",", ".").split("\n"), np.float64)
    except ValueError:
        return None


def find_delimiter(probes: list[str], options: ReadOptions) -> str:
    """The delimiter of `probes`, a few lines from well below any title."""
    if options.delimiter:
        return {"tab": "\t", "space": " "}.get(options.delimiter, options.delimiter)
    scores = {}
    for delimiter in _DELIMITERS:
        if not any(delimiter in line for line in probes):
            continue
        if delimiter == options.decimal and not any('"' in line for line in probes):
            continue
        rows = [[is_number(c, delimiter) for c in split(line, delimiter)[:_GLANCE] if c] for line in probes]
        if 2 * sum(len(row) > 1 and all(row) for row in rows) > len(rows):
            return delimiter
        # Between these, words may stand among the numbers, and any commas are decimal marks.
        if delimiter in "\t;|" and 2 * sum(sum(row) > 1 for row in rows) > len(rows):
            return delimiter
        scores[delimiter] = sum(sum(row) - len(row) / 100 for row in rows if any(row))
    best = max(scores, key=scores.__getitem__, default=" ")
    return best if scores.get(best, 0) > 0 else " "


def find_start(lines: list[str], probes: list[str], delimiter: str) -> int | None:
    """The first line that is shaped like `probes`, or None if these hold no numbers."""
    rows = [[is_number(c, delimiter) if c else None for c in split(line, delimiter)] for line in probes]
    rows = [row for row in rows if any(row)]
    if not rows or 3 * len(rows) < len(probes):
        return None
    worded = Counter(column for row in rows for column, kind in enumerate(row) if kind is False)
    notes = {column for column, count in worded.items() if 2 * count > len(rows)}
    lead = Counter(row.index(True) for row in rows).most_common(1)[0][0]
    least = min(2, max(row.count(True) for row in rows))
    start = None
    headed = False
    for number, line in enumerate(lines):
        cells = [] if is_blank(line) else split(line, delimiter)
        if not cells:
            continue
        if len(cells) < max(lead + 1, least) or not (
            is_number(cells[lead], delimiter) or _is_spoilt_row(cells, lead, len(rows[0]), headed)
        ):
            start, headed = None, len(cells) == len(rows[0]) and all(cells)
            continue
        # A row with a bad cell, just above good rows, is data to complain of rather than a title.
        start = number if start is None else start
        kinds = [is_number(c, delimiter) for column, c in enumerate(cells) if c and column not in notes]
        if all(kinds) and len(kinds) >= least:
            return start
    return start


def _is_spoilt_row(cells: list[str], lead: int, width: int, headed: bool) -> bool:
    """Whether a line has the numbers of a row, but for a first one that was lost or mistyped."""
    others = trimmed(cells)[lead + 1 :]
    if len(cells) != width or not others or not all(is_number(cell, ";") for cell in others):
        return False
    cell = cells[lead]
    return bool(re.search(r"\d[.,\uff0e]\d", cell) or CELL_ERROR.match(cell)) if cell else headed


def find_decimal(samples: Iterable[str], delimiter: str, options: ReadOptions) -> str:
    """The decimal mark, from the first of `samples` that shows it."""
    if options.decimal:
        return options.decimal
    doubtful = None
    for sample in samples:
        for mark, use in _DECIMAL_USE.items():
            if mark in sample and use.search(sample):
                return mark
        doubtful = doubtful or ("," in sample and re.search(r"\d{1,20},\d{1,20}", sample))
    if not doubtful:
        return "."
    if delimiter == ";":  # Semicolons are what spreadsheets write where the comma is decimal.
        return ","
    raise InputError(
        f"the comma in {doubtful[0]!r} could mark decimals or thousands. "
        "Set decimal to ',' for decimals, or to '.' for thousands."
    )


def find_header(above: list[str], delimiter: str, width: int) -> list[str]:
    """The column names among the lines above the numbers, nearest first; empty if there are none."""
    lines = [line for line in reversed(above) if line.strip(SEPARATORS + "-=_#")]
    for line in sorted(lines[:3], key=is_blank):  # A plain line, before one behind a comment mark.
        bare = line.lstrip("#%!/ ") if is_blank(line) else line
        candidates = [split(bare, delimiter)]
        if delimiter in " \t":  # Names can hold single spaces, and units.
            joined = re.sub(r" +(?=[(\[]|%(\s|$))", "\xa0", bare.strip())
            candidates += [split(bare, "\t"), re.split(r"\s{2,}|\t", bare.strip()), split(joined, " ")]
        for cells in candidates:
            cells = [cell.replace("\xa0", " ").strip("' ") for cell in trimmed(cells)]
            if len(cells) == width and not (is_blank(line) and line is not lines[0]):
                return cells
    return []
