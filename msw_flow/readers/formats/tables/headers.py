"""Headers of several rows, such as one of samples above one of groups or units."""

from typing import NamedTuple

from msw_flow.readers.formats.tables import names
from msw_flow.readers.formats.tables.columns import Series
from msw_flow.readers.formats.tables.dialect import is_blank, split, trimmed
from msw_flow.readers.formats.tables.labelling import Field

_MOST_ROWS = 30

Row = list[str]


class Heading(NamedTuple):
    roles: Row  # What tells the axes from the spectra; empty if there is no header.
    labels: list[Row]  # The rows that say something of each spectrum, if there are several rows.


def heading(above: list[str], nearest: Row, delimiter: str, width: int) -> Heading:
    """The header that ends the lines `above` the numbers. `nearest` is the one row that they suggest."""
    rows = _stacked(above, delimiter, width) if width > 2 else []
    if len(rows) < 2:
        return Heading(nearest, [])
    labels = [row for row in rows if any(row[1:]) and not _only_roles(row)]
    by_role = [row for row in rows if any(row[1:]) and _only_roles(row) and not all(map(names.is_unit, row))]
    if not by_role and (plain := [row for row in labels if names.names_both(row)]):
        return Heading(plain[-1], labels)
    if by_role or not labels:
        return Heading(by_role[0] if by_role else nearest, labels)
    # Labels such as "I" or "Th" must not be taken for roles, so the row with most to say has the word.
    roles = [*max(reversed(labels), key=lambda row: (_names_mz(row), len(set(row))))]
    if not _names_mz(roles):
        roles[0] = next((row[0] for row in rows if names.is_mz(row[0])), "")
    return Heading(roles, labels)


def fields(rows: list[Row], spectra: list[Series]) -> list[Field]:
    """The rows of a header as labels of these spectra."""
    paired = len({series.axis for series in spectra}) > 1
    found = []
    for position, row in enumerate(rows):
        values = [row[series.intensity] for series in spectra]
        title = row[0] if paired else row[spectra[0].axis or 0] or row[0]
        if paired:  # A cell that is merged over a pair is stored above its first column.
            values = [value or row[series.axis or 0] for value, series in zip(values, spectra, strict=True)]
            title = "" if title == values[0] or names.mentions_mz(title) else title
        elif position < len(rows) - 1:
            values = _unmerged(values)
        found.append(Field(title, values))
    return found


def _stacked(above: list[str], delimiter: str, width: int) -> list[Row]:
    """The rows that are as wide as the table and stand right above it, from the top down."""
    rows: list[Row] = []
    for line in reversed(above[-_MOST_ROWS:]):
        if is_blank(line):
            if rows:
                break
            continue
        cells = split(line, delimiter)
        # The last pair's merged cell may have lost its separator.
        if len(trimmed(cells)) > width or len(cells) < (width - 1 if not all(cells) else width):
            break
        rows.append([*cells, ""][:width])
    return rows[::-1]


def _only_roles(row: Row) -> bool:
    """Whether a row has nothing but m/z, intensity, units and the like."""
    tests = (names.is_mz, names.is_intensity, names.is_unit, names.is_note, names.is_other_axis)
    return not names.is_label(row[0]) and all(any(test(cell) for test in tests) for cell in row)


def _names_mz(row: Row) -> bool:
    return names.mentions_mz(row[0]) or (not row[0] and names.is_mz(row[1]))


def _unmerged(values: list[str]) -> list[str]:
    """Fill the gaps that merged cells leave. If a label stands twice, gaps are missing labels instead."""
    filled = [value for value in values if value]
    if not values[0] or len(set(filled)) < len(filled):
        return values
    result = values[:1]
    for value in values[1:]:
        result.append(value or result[-1])
    return result
