"""Which columns of a table are m/z axes, and which are spectra."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError, suggest
from msw_flow.readers.faults import NotSpectraError
from msw_flow.readers.formats.base import Array
from msw_flow.readers.formats.tables import names
from msw_flow.readers.options import ReadOptions

_LONG_RUN = 20  # So many values do not rise by chance.
_MANY_COLUMNS = 100
_SAME_AXIS = 0.05  # Axes of one instrument agree within this share; a spectrum hardly follows its axis so.


class Series(NamedTuple):
    """The columns of one spectrum."""

    intensity: int
    axis: int | None


def refuse_sheet(first_line: str) -> None:
    """Raise NotSpectraError if a table that is not a spectrum is headed like a sample sheet."""
    header = re.split(r"[,;\t|]", first_line, maxsplit=1000)[:1000]
    if sum(re.search(r"\d", name) is not None for name in header) >= _LONG_RUN:
        return  # A row for each sample's spectrum.
    if len(header) > 1 and any(map(names.is_sheet_key, header)) and not any(map(names.is_mz, header)):
        raise NotSpectraError("it looks like a sample sheet, not a spectrum. Pass it as sample_sheet.")


@np.errstate(invalid="ignore")  # Infinite cells are for the detectors to refuse.
def choose(header: list[str], head: Array, options: ReadOptions) -> list[Series]:
    """The spectra of a table. `head` has the first rows, NaN for words."""
    width = head.shape[1]
    chosen = [locate(column, header, width) for column in options.intensity_columns or ()]
    numeric = [c for c in np.flatnonzero(~np.isnan(head).all(axis=0)).tolist() if c not in chosen]
    if options.table_shape == "pairs" or (options.table_shape == "auto" and options.mz_column is None):
        pairs = _pairs(header, head, sorted(numeric + chosen), options.table_shape == "pairs")
        if pairs and set(chosen) <= {series.intensity for series in pairs}:
            return [series for series in pairs if series.intensity in chosen or not chosen]
    if options.mz_column is not None:
        axis = None if options.mz_column in (0, "0") else locate(options.mz_column, header, width)
    else:
        axis = named_axis(header)
    if len(numeric) > 2 and numeric[0] == 0 != axis and _has_row_names(header, head, axis):
        numeric = numeric[1:]
    if axis is None and options.mz_column is None:
        axis = _axis_by_values(header, head, numeric, not chosen, options.table_shape == "columns")
    others = [column for column in numeric if column != axis]
    if axis is not None and header and names.is_mz(header[axis]):
        others = [
            column for column in others if not _is_second_axis(header[column], head[:, column])
        ] or others
    spectra = chosen or _without_notes(header, others)
    if not spectra:
        raise InputError(
            "it has an m/z column and no intensities. If that column is one, set mz_column to 0."
        )
    if axis is not None and not chosen and len(spectra) > 1 and options.table_shape == "auto":
        for column in spectra:
            if _repeats_axis(head[:, column], head[:, axis]):
                raise _two_axes(f"column {axis + 1}", f"column {column + 1}")
    return [Series(column, axis) for column in spectra]


def refuse_stacked(mz: Array) -> None:
    """Raise if an m/z column runs through its range more than once, with nothing to tell the passes apart."""
    turns = turning_points(mz)
    if 0 < len(turns) <= len(mz) // 20:
        starts = np.append(0, turns)
        stops = np.append(turns, len(mz))
        passes = starts[np.abs(mz[stops - 1] - mz[starts]) > 0.75 * np.ptp(mz)]
        if len(passes) > 1:
            raise InputError(
                f"m/z starts again after {passes[1]:,} rows, so it holds {len(passes):,} spectra, one below "
                "the other. Add a column called sample that tells them apart, or give each its own file."
            )


def turning_points(values: Array) -> Array:
    """The positions at which values step against their usual direction."""
    steps = np.diff(values)
    return min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len) + 1


def locate(column: int | str, header: list[str], width: int) -> int:
    """The position of a column that an option names by its header or number."""
    folded = [name.casefold() for name in header]
    if isinstance(column, str) and column.strip().casefold() in folded:
        return folded.index(column.strip().casefold())
    if str(column).isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    advice = suggest(column, header) if header else f"Give a number from 1 to {width}."
    raise InputError(f"it has no column {column!r}. {advice}")


def named_axis(header: list[str]) -> int | None:
    """The one column that is called m/z, or else like the axis of another signal. Raises if two are."""
    found = [column for column, name in enumerate(header) if names.is_mz(name)]
    if not found:
        # R calls a lone vector x, so a vaguer name is no axis in the last column, unless after intensities.
        vague = header if any(map(names.is_intensity, header)) else header[:-1]
        found = [column for column, name in enumerate(vague) if names.is_other_axis(name)]
        if len(found) > 1 and all(map(names.is_other_axis, header[1:])):  # R's X1, X2, ...
            return None
    if len(found) > 1:
        raise _two_axes(repr(header[found[0]]), repr(header[found[1]]))
    return found[0] if found else None


def is_ordered(values: Array) -> bool:
    """Rising or falling, but for the odd step where two scan ranges overlap."""
    steps = np.diff(values[np.isfinite(values)])
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= len(steps) // 20 and 4 * max(rises, falls) >= len(steps))


def counts_rows(values: Array) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _two_axes(first: str, second: str) -> InputError:
    return InputError(
        f"both {first} and {second} could be the m/z column. Set mz_column and intensity_columns, or set "
        "table_shape to 'pairs' if each spectrum has an m/z column of its own."
    )


def _is_second_axis(title: str, values: Array) -> bool:
    """Whether a column beside m/z is the flight time or the number of each point."""
    is_called_so = names.is_other_axis(title) or names.is_counter(title)
    return is_called_so and len(values) > 5 and _rises_evenly(values)


def is_numbered_sheet(header: list[str], head: Array) -> bool:
    """Whether the table is all numbers, and yet a sample sheet: "sample, dose" above 1, 2, 3, ..."""
    if not header or any(names.is_intensity(name) or names.mentions_mz(name) for name in header):
        return False
    return names.is_identity(header[0]) and any(map(names.is_label, header[1:])) and counts_rows(head[:, 0])


def _without_notes(header: list[str], spectra: list[int]) -> list[int]:
    """`spectra` without the columns of S/N, percentages and the like that accompany intensities."""
    if not header:
        return spectra
    titles = {names.simplified(header[column]) for column in spectra if "%" not in header[column]}
    absolute = [
        column
        for column in spectra
        if not names.is_percentage(header[column])
        and not (
            re.search(r"[^\d\s]\s*[(\[]?%[)\]]?$", header[column])
            and names.simplified(header[column]) in titles
        )
    ]
    if any(names.is_intensity(header[column]) for column in absolute):
        return [column for column in absolute if not names.is_note(header[column])]
    if any(not names.is_note(header[column]) for column in absolute):
        return absolute
    return sorted(set(spectra) - set(absolute)) or spectra  # Only percentages are given.


def _pairs(header: list[str], head: Array, numeric: list[int], insisted: bool) -> list[Series]:
    """The spectra, if there are several m/z columns and each has intensities of its own."""
    if len(numeric) % 2 and numeric[0] == 0 and _has_row_names(header, head, numeric[0]):
        numeric = numeric[1:]
    if len(numeric) >= 4:
        for axes in _candidate_axes(header, head, numeric):
            if len(axes) > 1 and (series := _share_out(header, numeric, axes)):
                return series
    if not insisted:
        return []
    if len(numeric) % 2:
        raise InputError(f"table_shape is 'pairs', but it has {len(numeric)} columns of numbers.")
    return [Series(intensity, axis) for axis, intensity in zip(numeric[::2], numeric[1::2], strict=True)]


def _candidate_axes(header: list[str], head: Array, numeric: list[int]) -> list[list[int]]:
    """Sets of columns that may be the axes, the most evident first."""
    ordered = [column for column in numeric if is_ordered(head[:, column])]
    if not ordered:
        return []
    first = head[:, ordered[0]]
    alike = [c for c in ordered if c == ordered[0] or _repeats_axis(head[:, c], first)]
    by_name = [
        [column for column in ordered if header and test(header[column])]
        for test in (names.mentions_mz, names.is_other_axis)
    ]
    if header and all(map(names.is_other_axis, header[1:])):  # R's X1, X2, ...
        by_name.pop()
    rising = [column for column in ordered if _rises(head[:, column])]
    # Axes of different ranges show only by their rhythm. A header that names just one says otherwise.
    alternating = rising if rising == numeric[::2] and not any(len(found) == 1 for found in by_name) else []
    return [*by_name, alike, alternating]


def _share_out(header: list[str], numeric: list[int], axes: list[int]) -> list[Series]:
    """Give each axis the columns that follow it, or else precede it; nothing if one is left without."""
    others = sorted(set(numeric) - set(axes))
    if len(others) == len(axes) and axes[-1] < others[0]:  # All the axes first, and then all intensities.
        stems = {re.sub(r"\d", "", names.simplified(header[axis]))[:2] for axis in axes if header}
        return [Series(*pair) for pair in zip(others, axes, strict=True)] if len(stems) <= 1 else []
    if not others or not (axes[0] < others[0] or others[-1] < axes[-1]):
        return []
    bounds = [*axes, numeric[-1] + 1] if axes[0] < others[0] else [-1, *axes]
    series = []
    for axis, (low, high) in zip(axes, pairwise(bounds), strict=True):
        own = _without_notes(header, others[np.searchsorted(others, low) : np.searchsorted(others, high)])
        if all(header and names.is_note(header[column]) for column in own):
            return []
        series += [Series(column, axis) for column in own]
    return series


def _repeats_axis(values: Array, axis: Array) -> bool:
    is_even = _rises_evenly(-values if axis[-1] < axis[0] else values)
    return len(values) > 5 and is_even and np.allclose(values, axis, rtol=_SAME_AXIS)


def _has_row_names(header: list[str], head: Array, axis: int | None) -> bool:
    """Whether the first column only numbers the rows, as R and pandas write them."""
    if not header or not names.is_counter(header[0]):
        return False
    if axis:
        return True
    return counts_rows(head[:, 0]) and (any(map(names.is_intensity, header)) or _rises_evenly(head[:, 1]))


def _axis_by_values(
    header: list[str], head: Array, numeric: list[int], alone: bool, sure: bool
) -> int | None:
    """`alone`: no option has named the intensities. `sure`: one has said that spectra are columns."""
    if len(numeric) <= (1 if alone else 0):
        return None
    unnamed = [c for c in numeric if not (header and names.is_intensity(header[c]))]
    first, *others = unnamed if len(unnamed) == 1 else numeric
    across = " If spectra run along the rows, set table_shape to 'rows'."
    # So few values may be in order by chance.
    is_few_named_rows = numeric[0] > 0 and len(head) < _LONG_RUN and len(numeric) > _MANY_COLUMNS
    if not sure and (is_few_named_rows or (len(head) <= 2 and len(numeric) > 10)):
        raise InputError(f"it has {len(head)} rows and no m/z axis along the top.{across}")
    if not is_ordered(head[:, first]):
        raise InputError(
            f"column {first + 1} is neither called m/z nor in order, so it is unclear where m/z is. Set "
            f"mz_column to its number, or to 0 if every column is a spectrum.{across * (len(others) > 1)}"
        )
    if (
        len(others) > 1
        and len(head) > 5
        and counts_rows(head[:, first])
        and _rises_evenly(head[:, others[0]])
    ):
        raise InputError(
            f"column {first + 1} counts the rows and column {others[0] + 1} rises evenly, so either "
            "could be m/z. Set mz_column and intensity_columns."
        )
    return first


def _rises(values: Array) -> bool:
    values = values[~np.isnan(values)]
    return len(values) >= _LONG_RUN and bool((np.diff(values) > 0).all())


def _rises_evenly(values: Array) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps.min() > 0 and steps.max() < 1.5 * steps.min())
