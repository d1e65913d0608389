"""Which column of a text table is the m/z axis, and which are spectra."""

import re

import numpy as np

from msw_flow.errors import InputError, suggest
from msw_flow.readers.faults import NotSpectraError
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import ReadOptions

_MZ = re.compile(r"(mz|mass)\d*|moverz|masses|masse|masstocharge(ratio)?|masscharge|mzvalues?|mzarray|da|th")
_OTHER_AXIS = re.compile(r"x\d*|time|rt|retentiontime|ppm|shift|ramanshift|wave(number|length)|tof")
_INTENSITY = re.compile(r"int|(abs|absolute|raw)?intens\w*|abund\w*|counts?|cps|signal|raw|height|ai|i|y")
# What exporters and people put beside a column of intensities.
_NOTE = re.compile(
    r"snr?|noise|baseline|area|res(olution)?|fwhm|width|charge|z|quality(fac(tor)?)?|chi2|bkpeak|time|tof"
    r"|rel(ative)?(int(ens(ity)?)?|abundance)?|norm(ali[sz]ed)?(int(ensity)?)?|mslevel|rt|retentiontime"
    r"|index|id|channel|scan|(comment|note|remark|label|annotation|assignment)s?"
)
_COUNTER = re.compile(r"|index|idx|no|nr|n|row|point|channel|unnamed0")
_SHEET_KEY = re.compile(r"(file|sample|spectrum)(name|id|path)?s?|name|source|path|spot|id|group")
_ACROSS = 20  # So many evenly rising numbers at the end of the top row are an axis.
_TRANSPOSED = (
    "its spectra seem to run along the rows. Transpose it, so that m/z runs down the first column, "
    "or set mz_column if it does."
)


def simplified(name: str) -> str:
    """A header without case, units in brackets, spaces or punctuation.

    Signs beyond ASCII stay, lest a word in a misjudged code page shrink to "x" or "y".
    """
    return re.sub(r"[^a-z\d\x80-\U0010ffff]|\s", "", re.sub(r"(?<=.)[(\[].*", "", name.casefold()))


def is_mz(name: str) -> bool:
    """Whether a name is one of the usual ones for m/z."""
    return _MZ.fullmatch(simplified(name)) is not None


def refuse_sheet(first_line: str) -> None:
    """Raise NotSpectraError if a table that is not a spectrum is headed like a sample sheet."""
    names = [simplified(name) for name in re.split(r"[,;\t|]", first_line)]
    if sum(name.lstrip("x").isdecimal() for name in names) >= _ACROSS:  # A row for each sample's spectrum.
        return
    if len(names) > 1 and any(map(_SHEET_KEY.fullmatch, names)) and not any(map(_MZ.fullmatch, names)):
        raise NotSpectraError("it looks like a sample sheet, not a spectrum. Pass it as sample_sheet.")


@np.errstate(invalid="ignore")  # Infinite cells are for the detectors to refuse.
def choose(header: list[str], head: Array, options: ReadOptions) -> tuple[int | None, list[int]]:
    """The m/z column, if any, and the intensity columns. `head` has the first rows, NaN for words."""
    width = head.shape[1]
    names = [simplified(name) for name in header]
    chosen = [_locate(column, header, width) for column in options.intensity_columns or ()]
    numeric = [c for c in range(width) if not np.isnan(head[:, c]).all() and c not in chosen]
    if options.mz_column is not None:
        axis = None if options.mz_column in (0, "0") else _locate(options.mz_column, header, width)
    else:
        if not any(map(_MZ.fullmatch, names)):
            _refuse_transposed(header, head)
        axis = _named_axis(header, names)
    if len(numeric) > 2 and numeric[0] == 0 != axis and _has_row_names(names, head, axis):
        numeric = numeric[1:]
    if axis is None and options.mz_column is None:
        axis = _axis_by_values(names, head, numeric, alone=not chosen)
    spectra = chosen or [column for column in numeric if column != axis]
    if not spectra:
        raise InputError(
            "it has an m/z column and no intensities. If that column is one, set mz_column to 0."
        )
    if names and not chosen and any(_INTENSITY.fullmatch(names[column]) for column in spectra):
        spectra = [column for column in spectra if not _NOTE.fullmatch(names[column])]
    if axis is not None and not chosen and len(spectra) > 1 and len(head) > 5:
        for column in spectra:  # Pairs of columns, as Origin and Excel sheets often have them.
            if _rises_evenly(head[:, column]) and np.allclose(head[:, column], head[:, axis], rtol=0.05):
                raise _two_axes(f"column {axis + 1}", f"column {column + 1}")
    return axis, spectra


def refuse_stacked(mz: Array) -> None:
    """Raise if an m/z column runs through its range more than once, as in a table in long form."""
    steps = np.diff(mz)
    turns = min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len) + 1
    if 0 < len(turns) <= len(mz) // 20:
        starts, stops = np.append(0, turns), np.append(turns, len(mz))
        passes = starts[np.abs(mz[stops - 1] - mz[starts]) > 0.75 * np.ptp(mz)]
        if len(passes) > 1:
            raise InputError(
                f"m/z starts again after {passes[1]:,} rows, so it holds {len(passes):,} spectra, one below "
                "the other. Give each its own column or file."
            )


def _locate(column: int | str, header: list[str], width: int) -> int:
    folded = [name.casefold() for name in header]
    if isinstance(column, str) and column.strip().casefold() in folded:
        return folded.index(column.strip().casefold())
    if str(column).isdecimal() and 1 <= int(column) <= width:
        return int(column) - 1
    advice = suggest(column, header) if header else f"Give a number from 1 to {width}."
    raise InputError(f"it has no column {column!r}. {advice}")


def _two_axes(first: str, second: str) -> InputError:
    return InputError(
        f"both {first} and {second} could be the m/z column. Set mz_column and intensity_columns. "
        "Spectra with different m/z columns need a file each."
    )


def _refuse_transposed(header: list[str], head: Array) -> None:
    """Raise if m/z runs along the top, and no axis runs down the side."""
    titles = [name.lstrip("Xx").replace(",", ".") for name in header[-_ACROSS:]]  # R puts X before numbers.
    numbered = titles and all(re.fullmatch(r"\d+\.?\d*", title) for title in titles)
    top = np.array(titles, float) if numbered else head[0, -_ACROSS:]
    if len(top) < _ACROSS or not _rises_evenly(top) or (top[-1] <= head.shape[1] and (top % 1 == 0).all()):
        return  # The last is a header that numbers the columns.
    side = head[:, 0]
    if len(side) < 5 or _counts(side) or not (_rises_evenly(side) or _rises_evenly(-side)):
        raise InputError(_TRANSPOSED)


def _named_axis(header: list[str], names: list[str]) -> int | None:
    # R calls a lone vector x, so a vaguer name is no axis in the last column, unless intensities precede it.
    vague = names if any(map(_INTENSITY.fullmatch, names)) else names[:-1]
    for pattern, candidates in ((_MZ, names), (_OTHER_AXIS, vague)):
        found = [column for column, name in enumerate(candidates) if pattern.fullmatch(name)]
        if len(found) > 1 and not (pattern is _OTHER_AXIS and all(map(pattern.fullmatch, names[1:]))):
            raise _two_axes(repr(header[found[0]]), repr(header[found[1]]))
        if len(found) == 1:
            return found[0]
    return None


def _has_row_names(names: list[str], head: Array, axis: int | None) -> bool:
    """Whether the first column only numbers the rows, as R and pandas write them."""
    if not names or not _COUNTER.fullmatch(names[0]):
        return False
    if axis is not None:
        return True
    return _counts(head[:, 0]) and (any(map(_INTENSITY.fullmatch, names)) or _rises_evenly(head[:, 1]))


def _axis_by_values(names: list[str], head: Array, numeric: list[int], alone: bool) -> int | None:
    if len(numeric) <= (1 if alone else 0):
        return None
    unnamed = [c for c in numeric if not (names and _INTENSITY.fullmatch(names[c]))]
    first, *others = unnamed if len(unnamed) == 1 else numeric
    if len(head) <= 2 and len(numeric) > 10:
        raise InputError(_TRANSPOSED)
    if not _ordered(head[:, first]):
        raise InputError(
            f"column {first + 1} is neither called m/z nor in order, so it is unclear where m/z is. "
            "Set mz_column to its number, or to 0 if every column is a spectrum."
        )
    if len(others) > 1 and len(head) > 5 and _counts(head[:, first]) and _rises_evenly(head[:, others[0]]):
        raise InputError(
            f"column {first + 1} counts the rows and column {others[0] + 1} rises evenly, so either "
            "could be m/z. Set mz_column and intensity_columns."
        )
    return first


def _ordered(values: Array) -> bool:
    """Rising or falling, but for the odd step where two scan ranges overlap."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= len(steps) // 20 and 4 * max(rises, falls) >= len(steps))


def _rises_evenly(values: Array) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and steps.min() > 0 and steps.max() < 1.5 * steps.min())


def _counts(values: Array) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
