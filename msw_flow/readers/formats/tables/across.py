"""Tables with a row for each spectrum, below one of m/z, and with any labels before or after it."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.decoding import decode
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key
from msw_flow.readers.formats.tables import dialect, names
from msw_flow.readers.formats.tables.dialect import Dialect, is_blank, is_number, trimmed
from msw_flow.readers.formats.tables.document import Bookmark, Document, Opening, Stretch, without_blanks
from msw_flow.readers.formats.tables.labelling import Field, label_spectra
from msw_flow.readers.formats.tables.orientation import (
    Top,
    cells_of,
    has_row_names,
    is_axis_row,
    top_cells,
    without_affixes,
)
from msw_flow.readers.formats.tables.parsing import SUMMARIES, bad_number
from msw_flow.readers.formats.tables.wide import digest
from msw_flow.readers.options import ReadOptions

_GLANCE = 50  # Cells that show what kind of row it is.


class _Line(NamedTuple):
    number: int
    text: str
    bookmark: Bookmark


class Axis(NamedTuple):
    """The cells of the top line that hold m/z."""

    start: int
    stop: int
    decimal: str


class Across(NamedTuple):
    document: Document
    dialect: Dialect  # Its `skip` ends with the line of the axis.
    encoding: str | None
    axis: Axis | None
    start: int  # The first cell of intensities in a row.
    width: int  # Of a row, with all its labels.

    def read(self, places: Array, lengths: Array) -> Iterator[Spectrum]:
        """A place is a line's number and a bookmark before it."""
        length = int(lengths[0])
        mz = np.arange(length) if self.axis is None else self.read_axis()
        lines: Iterator[_Line] = iter(())
        reached = None
        for number, *bookmark in places[:, :3].tolist():
            if reached is None or not bookmark[1] <= reached + 1 <= number:
                lines = _lines(self.document.below(number - 1, Bookmark(*bookmark)), self.encoding)
            line = next((line for line in lines if line.number >= number), None)
            if line is None or line.number != number:
                raise InputError("it has changed since it was opened. Open it again.")
            reached = number
            yield mz, self._intensities(line, length)

    def read_axis(self) -> Array:
        assert self.axis is not None
        start, stop, decimal = self.axis
        line = self.dialect.skip
        stretch = next((stretch for stretch in self.document.below(line - 1) if stretch.data), None)
        text = decode(stretch.data.partition(b"\n")[0], self.encoding)[0] if stretch else ""
        cells = top_cells(text.lstrip("\ufeff"), self.dialect.delimiter)[start:stop]
        mz = _numbers(without_affixes(cells), line, start, decimal)
        if len(gaps := np.flatnonzero(~np.isfinite(mz))):
            raise bad_number(line, start + gaps[0], cells[gaps[0]], decimal)
        return mz

    def _intensities(self, line: _Line, length: int) -> Array:
        cells = cells_of(line.text, self.dialect.delimiter)
        is_short = len(cells) < (self.width if self.dialect.delimiter == " " else self.start + length)
        if is_short or any(is_number(cell.strip()) for cell in cells[self.width :]):
            raise InputError(
                f"line {line.number} has {len(trimmed(cells)):,} cells, where the top has {self.width:,}. "
                "Correct it, or set delimiter and decimal."
            )
        return _numbers(
            cells[self.start : self.start + length], line.number, self.start, self.dialect.decimal
        )


def scan(opening: Opening, top: Top, delimiter: str, name: str, options: ReadOptions) -> Listing:
    has_axis = options.mz_column not in (0, "0")
    skip = top.line + has_axis
    head = [cells_of(line, delimiter) for line in islice(_filled(opening.lines[skip:]), 5)]
    shift = int(has_row_names(top, head))
    titles = [""] * shift + [cell.strip() if has_axis else "" for cell in top.cells[: top.start]]
    titles = ["" if is_number(title) else title for title in titles]
    start = len(titles)
    titles += [cell.strip() if has_axis else "" for cell in top.cells[top.stop :]]
    length = limits.checked_points(top.stop - top.start)
    axis_sample = " ".join(top.cells[top.start : top.start + _GLANCE])
    samples = [" ".join(cells[start : start + min(length, _GLANCE)]) for cells in head]
    later = () if delimiter == "," else opening.rows_below(skip)
    style = Dialect(
        delimiter, dialect.find_decimal(chain(samples, [axis_sample], later), delimiter, options), skip
    )
    # R's names, such as X1000.5, have a point whatever its numbers have.
    axis_decimal = "." if re.search(r"([Xx]\d+|\d{4})\.\d|\.(\d\d?|\d{4,})\b", axis_sample) else style.decimal
    axis = Axis(top.start, top.stop, axis_decimal) if has_axis else None
    across = Across(opening.document, style, options.encoding, axis, start, len(titles) + length)
    if has_axis and head:
        _refuse_spoilt_ends(top, shift, head, style)
    mz = across.read_axis() if has_axis else np.empty(0)

    # Counting is much quicker than the look at each row below. It misses only rows that start with #.
    _check_size(sum(without_blanks(stretch.data)[1] for stretch in opening.below(skip)), across.width)

    places = []
    rows: list[list[str]] = []
    notices = []
    for line in _lines(opening.below(skip), options.encoding):
        cells = cells_of(line.text, delimiter)
        labels = [cell.strip() for cell in cells[:start] + cells[start + length : across.width]]
        labels += [""] * (len(titles) - len(labels))
        values = cells[start : start + length]
        if not any(is_number(cell.strip(), delimiter) for cell in values):
            is_empty = not any(map(str.strip, values))
            if not rows and is_empty and not any(titles[1:]) and _are_titles(labels):
                titles = labels  # pandas names its index in a row of its own.
            elif 2 * len(cells) > across.width and (is_empty or not all(map(_is_role, set(values)))):
                notices.append(
                    f"line {line.number} ({line.text[:30]!r}) has no numbers, and was passed over."
                )
            continue
        if is_axis_row(values, mz, any(map(names.is_mz, labels))):
            raise InputError(
                f"line {line.number} is a second row of m/z. Give each m/z row and its spectra a file of "
                "their own, or transpose the table into pairs of columns."
            )
        places.append([line.number, *line.bookmark])
        rows.append(labels)
        _check_size(len(rows), across.width)
    if summaries := _summaries_below(rows):
        notices.append(f"its last rows ({', '.join(summaries)}) sum up the others, and were passed over.")
        del rows[-len(summaries) :], places[-len(summaries) :]
    fields = [Field(title, [row[column] for row in rows]) for column, title in enumerate(titles)]
    listing = Listing(
        [length] * len(rows), places, digest(mz) if has_axis else axis_key(length), details=across
    )
    if rows:
        listing.labels, listing.notices = label_spectra(name, fields, range(1, len(rows) + 1), style)
    listing.notices += notices
    return listing


def _refuse_spoilt_ends(top: Top, shift: int, head: list[list[str]], style: Dialect) -> None:
    """Raise if what seems a label's heading, next to the axis, is rather an m/z that was lost or mistyped."""
    for column in (top.start - 1, top.stop):
        if not 0 <= column < len(top.cells):
            continue
        title = top.cells[column].strip()
        below = [cells[column + shift].strip() for cells in head if len(cells) > column + shift]
        is_lost = title.lower() in (*dialect.MISSING, "inf", "infinity") and (
            bool(title) or any(top.cells[:column])
        )
        is_mistyped = re.search(r"\d{2}[.,\uff0e]\d", title) and not is_number(title)
        if (
            (is_lost or is_mistyped or dialect.CELL_ERROR.match(title))
            and all(map(is_number, below))
            and column
        ):
            raise bad_number(top.line + 1, column, title, style.decimal)


def _summaries_below(rows: list[list[str]]) -> list[str]:
    """The labels of rows such as "Mean" that end a table of spectra. Max alone may be a sample."""
    firsts = (next(filter(None, labels), "") for labels in reversed(rows))
    found = list(takewhile(lambda label: names.simplified(label) in SUMMARIES, firsts))[::-1]
    is_sure = any(names.simplified(label) not in ("min", "max") for label in found)
    return found if is_sure and len(rows) - len(found) > 1 else []


def _are_titles(cells: list[str]) -> bool:
    return any(names.is_label(cell) or cell in ("x", "y") for cell in cells)


def _is_role(cell: str) -> bool:
    return names.is_unit(cell) or names.is_intensity(cell)


def _check_size(count: int, width: int) -> None:
    if limits.checked_spectra(count) * width > limits.MAX_TABLE_CELLS:
        raise InputError(f"it is past the limit of {limits.MAX_TABLE_CELLS:,} cells. Split it.")


def _filled(lines: Iterable[str]) -> Iterator[str]:
    return (line for line in lines if not is_blank(line) or dialect.is_marked_row(line))


def _lines(stretches: Iterable[Stretch], encoding: str | None) -> Iterator[_Line]:
    """The lines that are not blank. A row whose label starts like a comment, as "#12" does, is none."""
    for stretch in stretches:
        for number, data in enumerate(stretch.data.split(b"\n"), stretch.line):
            text = decode(data, encoding)[0]
            if not is_blank(text) or dialect.is_marked_row(text):
                yield _Line(number, text, stretch.bookmark)


def _numbers(cells: list[str], line: int, first_column: int, decimal: str) -> Array:
    if (quick := dialect.plain_numbers(cells, decimal)) is not None:
        return quick
    values = np.empty(len(cells))
    for column, cell in enumerate(cells):
        try:
            values[column] = dialect.to_number(cell, decimal)
        except ValueError:
            raise bad_number(line, first_column + column, cell, decimal) from None
    return values
