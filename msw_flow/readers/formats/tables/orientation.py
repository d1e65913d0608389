"""Whether the m/z axis runs along the top of a table, so that each row is a spectrum.

Numbers may rise along the top and down the side at once: m/z above and spot numbers beside, or doses
above and m/z beside. Then each is weighed as an axis, and a draw is left to the user.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array
from msw_flow.readers.formats.tables import columns, dialect, names
from msw_flow.readers.formats.tables.dialect import is_blank, is_number, trimmed
from msw_flow.readers.formats.tables.document import Opening
from msw_flow.readers.options import ReadOptions

_TITLE_LINES = 100  # From the first that starts with a number. Further down, such lines are data.
_MOST_LABELS = 200  # Columns before the axis, and after it.
_SIDE_ROWS = 40
_LEAST_POINTS = 3
_LONG_RUN = 20  # So many values are not in order by chance.
_FEW = 5  # So few often are.
_MANY_POINTS = 100
_LOWEST_MZ = 10  # Times, doses and counters start lower.
_CLEAR_LEAD = 2  # In merit. Columns are the usual shape, and win by any lead.
# R puts X before a name that is a number; people put m/z or the like before it, or a unit after it.
_AFFIX = re.compile(
    r"^[ ']*(?:(?:x|m[/._]?z|mass)[ _.:=(]*(?=\d)|(?:m|i|int|intensity|bin)[ _:=(]*(?=\d\d))"
    r"|(?<=\d)[ _]?(?:da|th|m/?z|\))[ ']*$",
    re.I | re.M,
)


class Top(NamedTuple):
    """The line that holds the axis."""

    line: int  # From 0.
    cells: list[str]
    start: int  # The axis is in cells[start:stop].
    stop: int


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be very long. They are not trimmed."""
    if '"' in line:
        return dialect.split(line, delimiter)
    return line.split() if delimiter == " " else line.split(delimiter)


def top_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a header, which NumPy writes behind a comment mark."""
    return trimmed(cells_of(line.lstrip("#% ") if is_blank(line) else line, delimiter))


def without_affixes(cells: list[str]) -> list[str]:
    """Headers such as X1000.5 as numbers."""
    return _AFFIX.sub("", "\n".join(cells)).split("\n") if _AFFIX.search(cells[0].strip()) else cells


def has_row_names(top: Top, rows: list[list[str]]) -> bool:
    """Whether the rows are a cell longer than the top, as R gives its row names no heading."""
    rows = [row for row in rows if 2 * len(row) > len(top.cells)]
    if not rows or any(len(trimmed(row)) != len(top.cells) + 1 for row in rows):
        return False
    # The top may have lost its last m/z instead. Then the cell below its first is an intensity.
    return not top.start or rows[0][0].strip() == "1" or not is_number(rows[0][top.start].strip())


def find_top(opening: Opening, delimiter: str, options: ReadOptions) -> Top | None:
    """The axis along the top; None if the spectra are not rows. Raises if they may or may not be."""
    insisted = options.table_shape == "rows"
    top = _first_axis(opening.lines, delimiter, insisted)
    if top is None or insisted:
        return top
    body = (
        line for line in opening.lines[top.line + 1 :] if not is_blank(line) or dialect.is_marked_row(line)
    )
    rows = [cells_of(line, delimiter) for line in islice(body, _SIDE_ROWS)]
    if max(map(len, rows), default=0) < min(top.stop, _LONG_RUN):
        return None
    titles = [""] * has_row_names(top, rows) + [cell.strip() for cell in top.cells[: top.start]]
    sides = [
        (title, [row[column].strip() for row in rows if len(row) > column])
        for column, title in enumerate(titles or top.cells[:1])
    ]
    axis = _values(top.cells[top.start : top.stop][:_SIDE_ROWS])
    is_short = top.stop - top.start < _LONG_RUN
    if rivals := [rival for title, cells in sides if (rival := _as_axis(title, cells))]:
        return top if not is_short and _wins(top, axis, rivals, bool(titles), opening) else None
    if is_short or columns.counts_rows(axis):
        return top if titles and _is_plain_enough(axis, *sides[0], is_short) else None
    return top


def _wins(top: Top, axis: Array, rivals: list[tuple[str, Array]], has_corner: bool, opening: Opening) -> bool:
    """Whether the top, which begins with `axis`, is clearly more of an m/z axis than any side."""
    is_numbering = columns.counts_rows(axis) or (_starts_low(axis) and not _is_measured(axis))
    if is_numbering and any(_may_be_mz(title, values) for title, values in rivals):
        return False
    length = top.stop - top.start
    count = sum(stretch.data.count(b"\n") for stretch in opening.below(top.line + 1))
    along = _merit(axis, length, count) + 3 * names.mentions_mz(re.sub(r"\d", "", top.cells[top.start]))
    down = max(_merit(values, count, length) + _merit_of_title(title, values) for title, values in rivals)
    if any(names.is_label(cell) or cell.strip() in ("x", "y") for cell in top.cells[1 : top.start]):
        along += _CLEAR_LEAD  # No spectrum is called "group".
    elif not has_corner and not _leads_into(top.cells[0], rivals[0][1]):
        along += _CLEAR_LEAD  # The side is only the first intensity of each row.
    elif length < min(_MANY_POINTS, 2 * count) and any(not names.is_label(title) for title, _ in rivals):
        # Few spectra are so short, while many studies have as many samples.
        along -= _CLEAR_LEAD + any(names.is_mz(title) or names.is_other_axis(title) for title, _ in rivals)
    if along - down >= _CLEAR_LEAD or down > along:
        return along > down
    raise InputError(
        f"its numbers are in order both along the top (from {axis[0]:g}) and down the side (from "
        f"{rivals[0][1][0]:g}), so either could be m/z. Set table_shape to 'rows' if each row is a spectrum, "
        "or to 'columns'."
    )


def is_axis_row(cells: list[str], first: Array, is_called_so: bool) -> bool:
    """Whether these cells of a further row are m/z values again, by their label or as like the `first`."""
    if not is_called_so and not (
        len(first) >= _LONG_RUN and abs(_value(cells[0]) - first[0]) < first[0] / 20
    ):
        return False
    values = _values(cells[:_LONG_RUN])
    if not _in_order(values):
        return False
    return is_called_so or (len(values) == _LONG_RUN and np.allclose(values, first[:_LONG_RUN], rtol=0.05))


def _first_axis(lines: list[str], delimiter: str, insisted: bool) -> Top | None:
    """The first line of many numbers, if they are in order. One that numbers the columns may precede it."""
    numbering = None
    first_number = next((at for at, line in enumerate(lines) if re.match(r"\s*[-+]?\d", line)), len(lines))
    for number, line in enumerate(lines[: first_number + _TITLE_LINES]):
        cells = top_cells(line, delimiter)
        run = _numeric_run(cells)
        if run is None:
            continue
        top = _ordered_part(Top(number, cells, *run))
        below = next((other for other in lines[number + 1 : number + 20] if not is_blank(other)), "")
        is_title = 2 * len(cells) < len(cells_of(below, delimiter))
        if is_title or (top is None and is_blank(line)):
            continue
        if numbering is not None:
            is_better = top is not None and (np.isnan(_value(cells[0])) or _is_numbered_axis(top))
            return top if top and is_better and (names.is_mz(cells[0]) or top.stop > _LONG_RUN) else numbering
        if top is None:
            return Top(number, cells, *run) if insisted else None
        if not columns.counts_rows(_values(cells[top.start : top.stop][:_LONG_RUN])):
            above = top_cells(lines[number - 1], delimiter) if number else []
            is_row = len(above) == len(cells) and _is_first_row(top)
            return top if insisted or not is_row else None
        numbering = top
    return numbering


def _is_first_row(top: Top) -> bool:
    """Whether numbers below a header are data that happen to be in order, as those of a dilution are."""
    if top.stop - top.start < _LONG_RUN:
        return not names.is_mz(top.cells[0])
    return top.start == 1 and is_number(top.cells[0].strip()) and not _is_numbered_axis(top)


def _is_numbered_axis(top: Top) -> bool:
    """Whether it is a long row of m/z behind the number that pandas or R gives a first row."""
    return top.start == 1 and top.cells[0].strip() in ("0", "1") and top.stop > _MANY_POINTS


def _numeric_run(cells: list[str]) -> tuple[int, int] | None:
    """Where the numbers of a line start and stop. Only its ends are looked at."""
    if len(cells) < _LEAST_POINTS:
        return None
    is_numeric: Callable[[int], bool] = lambda at: not np.isnan(_value(cells[at]))  # noqa: E731
    stop = next((at + 1 for at in range(len(cells))[::-1][: _MOST_LABELS + 1] if is_numeric(at)), 0)
    start = 0
    for at in range(min(stop, _MOST_LABELS + _LONG_RUN)):
        if not is_numeric(at):
            start = at + 1
        elif at - start >= _LONG_RUN:
            break
    return (start, stop) if stop - start >= _LEAST_POINTS else None


def _ordered_part(top: Top) -> Top | None:
    """`top` without the numbers, such as 0, that fill the corner above the labels."""
    values = _values(top.cells[top.start : top.stop][: 2 * _LONG_RUN])
    for filler in range(min(len(values) - _LEAST_POINTS, _LONG_RUN // 2) + 1):
        rest = values[filler:]
        steps = np.abs(np.diff(rest))
        if not _in_order(rest) or not steps[0]:
            continue
        is_far = top.start == 0 and len(rest) >= _LONG_RUN and steps[:5].max() > 50 * steps[5:].max()
        if not is_far and (not filler or len(rest) >= _LONG_RUN):
            return top._replace(start=top.start + filler)
    return None


def _is_plain_enough(axis: Array, corner: str, side: list[str], is_short: bool) -> bool:
    """Whether a top that is short, or only counts, is an axis: then the side must plainly be labels."""
    is_corner = not corner or names.is_label(corner) or names.mentions_mz(corner)
    is_worded = all(cell and np.isnan(_value(cell)) for cell in side)
    return is_corner and is_worded and (axis.min() >= _LOWEST_MZ or not is_short)


def _as_axis(title: str, cells: list[str]) -> tuple[str, Array] | None:
    """A column's title and values, if they are in order. Further rows of the header may stand above them."""
    values = _values(cells)
    numbers = np.flatnonzero(~np.isnan(values))
    if 2 * len(numbers) <= len(cells):
        return None
    if numbers[0]:
        title = next((cell for cell in (title, *cells[: numbers[0]]) if names.is_mz(cell)), "")
    values = values[numbers]
    may_repeat = names.is_mz(title) or (len(values) > 5 and (values % 1).any())  # Where it is rounded.
    return (title, values) if _in_order(values) or (may_repeat and columns.is_ordered(values)) else None


def _merit(values: Array, length: int, other_length: int) -> int:
    """How much like an m/z axis values are, of which these are the first."""
    steps = np.abs(np.diff(values))
    is_whole = not (values % 1).any()
    merit = -3 if columns.counts_rows(values) else -int(is_whole) - int(_starts_low(values))
    merit += not _starts_low(values) and _is_measured(values)
    merit -= 2 * (length < _LONG_RUN) + 2 * (length <= _FEW)
    merit -= len(steps) > 2 and bool(steps.max() > 5 * np.median(steps) > 0)
    return merit + (length >= max(4 * other_length, _MANY_POINTS))


def _starts_low(values: Array) -> bool:
    """As doses and times do. Below zero they do not, but the axis of a SELDI spectrum does."""
    return bool(0 <= values.min() < _LOWEST_MZ)


def _is_measured(values: Array) -> bool:
    """Whether numbers have more decimals than people give to doses and times."""
    return not np.allclose(values, values.round(2), rtol=0)


def _may_be_mz(title: str, side: Array) -> bool:
    """Whether a side, however short, makes a better axis than doses or the numbers of samples do."""
    return _is_measured(side) or (names.is_mz(title) and side.min() >= _LOWEST_MZ and bool((side % 1).any()))


def _merit_of_title(title: str, values: Array) -> int:
    if names.is_mz(title):  # In the corner it may head the top as well, above the numbers of samples.
        return 3 if (values % 1).any() and values.max() >= _LOWEST_MZ else 2
    if is_number(title) and not columns.counts_rows(values):
        return 3 * _leads_into(title, values)  # Then there is no header at all.
    if names.is_identity(title) and (values % 1).any():  # Samples have whole numbers, so it heads the top.
        return 0
    return -2 * names.is_label(title.partition("\\")[0])  # Of "sample \\ m/z", the first heads the side.


def _leads_into(corner: str, side: Array) -> bool:
    """Whether the corner is about one step before the side."""
    step = side[1] - side[0] if len(side) > 1 else 0
    return bool(abs(side[0] - step - _value(corner)) < abs(step))


def _in_order(values: Array) -> bool:
    steps = np.diff(values)
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(np.isfinite(values).all() and not (rises and falls) and 4 * (rises + falls) >= 3 * len(steps))


def _values(cells: list[str]) -> Array:
    return np.array([_value(cell) for cell in cells])


def _value(cell: str) -> float:
    """A number under either decimal mark, or NaN. That is near enough to judge order and size."""
    cell = _AFFIX.sub("", cell.strip()[:100])
    for decimal in ",." if cell.rfind(",") > cell.rfind(".") else ".,":
        with suppress(ValueError):
            value = dialect.to_number(cell, decimal)
            return value if abs(value) < 1e100 else np.nan
    return np.nan
