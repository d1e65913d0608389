"""Spectra's positions as imzML wants them: pixels counted from 1, and the order in which they were taken."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from msw_flow.engine.rows import Floats, Ints
from msw_flow.errors import ConfigError, InputError

_OFF_GRID = 0.1  # Of a pixel. A position farther than this from its pixel's middle is on no grid.
_ROUNDING = 1e-4  # Of the widest gap. Positions closer than this differ by rounding alone.
_MOST_HOLLOW = 10  # Rows or columns of the grid for each that has a spectrum.
_MOST_PIXELS = 2**31 - 1  # Along an axis. Readers hold positions as 32-bit integers.


class Pixels(NamedTuple):
    places: pd.DataFrame  # x, y and perhaps z, from 1.
    renumbered: bool  # Whether the labels were distances rather than pixel numbers.
    size: dict[str, float]  # By axis, in micrometres, where it is known.


def _common_step(values: Floats) -> int:
    """Of whole numbers. 0 if all are equal."""
    return int(np.gcd.reduce((values - values[:1]).astype(np.int64)))


def _are_pixel_numbers(given: pd.DataFrame, integers: bool) -> bool:
    """Whether x and y count pixels. If not, they are distances, such as 50, 100 and 150 micrometres."""
    if not (given % 1 == 0).all(axis=None):
        return False
    steps = [_common_step(given[name].to_numpy()) for name in given]
    if 1 in steps or not any(steps):
        return True
    # A few pixels picked from an image may share a step by chance, but do not fill that coarser grid.
    cells = np.prod([np.ptp(given[name]) / (step or 1) + 1 for name, step in zip(given, steps, strict=True)])
    return integers and (len(given) < 3 or len(given) < cells / 2)


def _on_grid(name: str, values: Floats) -> Floats:
    """Distances as pixel numbers. Gaps of several pixels stay gaps."""
    levels, level = np.unique(values, return_inverse=True)
    if len(levels) < 2:
        return np.ones(len(values))
    gaps = np.diff(levels)
    steps = gaps[gaps > _ROUNDING * gaps.max()]
    pitch = np.median(steps[steps < 1.5 * steps.min()])
    numbers = np.r_[0, np.cumsum(np.rint(gaps / pitch))]
    step, origin = np.polyfit(numbers, levels, 1)
    # Any positions fit a grid that is fine enough, but only by leaving nearly all of it empty.
    hollow = numbers[-1] > _MOST_HOLLOW * len(np.unique(numbers))
    if hollow or np.abs(origin + step * numbers - levels).max() > _OFF_GRID * step:
        raise InputError(
            f"imzML needs pixels on a grid, and the values of {name} are not evenly spaced. "
            "Number the pixels in whole steps of 1, or write mzML."
        )
    return numbers[level] + 1


def _stated_size(rows: pd.DataFrame, axis: str) -> float | None:
    sizes = rows[f"pixel_size_{axis}"].dropna().unique() if f"pixel_size_{axis}" in rows else []
    return float(sizes[0]) if len(sizes) == 1 else None


def check_pixels(rows: pd.DataFrame) -> Pixels:
    """The pixels of the spectra with these labels. Refuses spectra that make no image."""
    if not {"x", "y"} <= set(rows):
        raise ConfigError("imzML needs the labels x and y, and these spectra lack them. Write mzML instead.")
    given = rows[[name for name in "xyz" if name in rows]].apply(pd.to_numeric, errors="coerce")
    integers = all(pd.api.types.is_integer_dtype(given[name]) for name in "xy")
    given = given.astype(float).fillna({"z": 1})
    if not (given.abs() < 2**53).all(axis=None):
        raise InputError("imzML needs a number as x and y of every spectrum. Number the pixels first.")
    renumbered = not _are_pixel_numbers(given[["x", "y"]], integers)
    places = given + (1 - given.min()).clip(lower=0)
    size = {axis: stated for axis in "xy" if (stated := _stated_size(rows, axis))}
    for name in given:
        values = given[name].to_numpy()
        if (renumbered and name != "z") or (values % 1).any():
            places[name] = _on_grid(name, values)
            if integers and name in size:  # Every nth pixel of an image stands for n of them.
                size[name] *= _common_step(values) or 1
    if places.duplicated().any():
        x, y = given[places.duplicated()].iloc[0][["x", "y"]]
        raise InputError(f"Several spectra are at x={x:g}, y={y:g}. Write each image to its own file.")
    if (places > _MOST_PIXELS).any(axis=None):
        raise InputError(f"imzML has room for {_MOST_PIXELS:,} pixels in a row. Look for a stray position.")
    return Pixels(places.astype(np.int64), renumbered, size)


def scan_terms(x: Ints, y: Ints) -> list[tuple[str, str]]:
    """The four terms that imzML requires on how the image was scanned, as the spectra's order shows it."""
    horizontal = np.count_nonzero(np.diff(y)) <= np.count_nonzero(np.diff(x))
    along, across = (x, y) if horizontal else (y, x)
    same_line = np.diff(across) == 0
    moves = np.sign(np.diff(along))[same_line]
    line = np.cumsum(~same_line)[same_line]
    line_changes = np.sign(np.diff(across))[~same_line]
    forward = not len(moves) or moves[0] >= 0
    onward = not len(line_changes) or line_changes[0] > 0

    in_order = len(set(line_changes)) <= 1
    if in_order and len(set(moves)) <= 1:
        pattern = ("IMS:1000413", "flyback")
    elif in_order and len(set(moves * (-1) ** line)) == 1:
        pattern = ("IMS:1000410", "meandering")
    else:
        pattern = ("IMS:1000412", "random access")
    if horizontal:
        kind = ("IMS:1000480", "horizontal line scan")
        sequence = ("IMS:1000401", "top down") if onward else ("IMS:1000400", "bottom up")
        way = ("IMS:1000491", "linescan left right") if forward else ("IMS:1000490", "linescan right left")
    else:
        kind = ("IMS:1000481", "vertical line scan")
        sequence = ("IMS:1000402", "left right") if onward else ("IMS:1000403", "right left")
        way = ("IMS:1000493", "linescan top down") if forward else ("IMS:1000492", "linescan bottom up")
    return [sequence, pattern, kind, way]
