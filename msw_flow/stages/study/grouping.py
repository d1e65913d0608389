"""Peaks of many spectra as features: `group_peaks` and `assign_peaks`.

The state is a histogram of integers, so merging is exact in any order, and its size is bounded by
the m/z range over the tolerance however many peaks there are.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.kernels.study.clusters import CELLS_PER_TOLERANCE, cut, spectra_in
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import KEPT_APART, Masses, Tolerance, label, numbers, positions, require

_UNIT = 2**24  # Fractions are summed as multiples of one over this.
_WIDEST = 2 * CELLS_PER_TOLERANCE  # Peaks more cells apart than this never share a feature.
_COLUMNS = {"feature": int, "mz": float, "mz_low": float, "mz_high": float, "fwhm": float}
_COLUMNS |= {"spread_ppm": float, "peaks": int, "spectra": int, "frequency": float}


class GroupOptions(Tolerance):
    tolerance: float = param(1000.0, "How far a peak may lie from the centre of its feature.", ge=1e-6)
    bins: Masses | None = param(None, "Fixed features, in place of those found in the data.", unit="m/z")
    min_frequency: float = param(0.0, "Drop features in less than this share of the spectra.", ge=0, le=1)
    where: dict[str, str | int | float] | None = param(
        None, "Use only the spectra with these labels, such as {name: qc_01} to align on one spectrum."
    )
    pool: bool = param(False, "Group the peaks of different MS levels and polarities together.")


def _within(mz: Floats, low: Floats, high: Floats) -> Ints:
    """Which of the ascending intervals [low, high) holds each m/z, or -1."""
    at = np.searchsorted(low, mz, "right") - 1
    return np.where(mz < np.append(high, -np.inf)[at], at, -1)


class _Cells:
    """The histogram's cells: the fixed bins, or a fine grid that is even in m/z or in its logarithm."""

    def __init__(self, options: GroupOptions) -> None:
        self.relative, self.bins = options.unit == "ppm", np.array(options.bins or ())
        span = np.log1p(1e-6 * options.tolerance) if self.relative else options.tolerance
        self.step = span / CELLS_PER_TOLERANCE
        reach = options.reach(self.bins)
        self.low, self.high = _parted(
            self.bins - reach, np.nextafter(self.bins + reach, np.inf), self.bins, self.bins
        )

    def edges(self, cells: Any) -> tuple[Floats, Floats]:
        if len(self.bins):
            return self.low[cells], self.high[cells]
        low, high = cells * self.step, (cells + 1) * self.step
        return (np.exp(low), np.exp(high)) if self.relative else (low, high)

    def locate(self, mz: Floats) -> tuple[Ints, Ints]:
        """Which of the m/z values fall in a cell, and in which."""
        if len(self.bins):
            cells = _within(mz, self.low, self.high)
            return np.flatnonzero(cells >= 0), cells[cells >= 0]
        rows = np.flatnonzero(np.isfinite(mz) & ((mz > 0) | (not self.relative)))
        mz = mz[rows]
        cells = np.floor((np.log(mz) if self.relative else mz) / self.step).astype(np.int64)
        low, high = self.edges(cells)  # Rounding must not put a peak outside its feature's bounds.
        return rows, cells - (mz < low) + (mz >= high)


def _parted(low: Floats, high: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Bounds that end halfway between the cores [first, last] of neighbours at the latest."""
    middles = np.concatenate([[-np.inf], (last[:-1] + first[1:]) / 2, [np.inf]])
    return np.maximum(low, middles[:-1]), np.minimum(high, middles[1:])


def _summed(keys: Ints, values: Ints) -> tuple[Ints, Ints]:
    """The distinct keys, and the sum of the rows of `values` for each."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, np.add.reduceat(values[order], starts)


def _state(spectra: Any, cells: Ints, sums: Ints, links: Ints, pairs: Ints) -> State:
    """`sums` has a row per cell: peaks, their offsets, the offsets' squares, known widths, their logarithms.

    A link is a cell and the distance to the same spectrum's next peak, in one number; `pairs` counts each.
    """
    (cells, sums), (links, pairs) = _summed(cells, sums), _summed(links, pairs)
    return {"spectra": np.array([spectra]), "cells": cells, "sums": sums, "links": links, "pairs": pairs}


def _merge(first: State, second: State) -> State:
    joined = (np.concatenate([first[name], second[name]]) for name in ("cells", "sums", "links", "pairs"))
    kinds = {name: np.union1d(first[name], second[name]) for name in KEPT_APART}
    return _state(first["spectra"][0] + second["spectra"][0], *joined) | kinds


def _finish(state: State, options: GroupOptions) -> pd.DataFrame:
    if options.where and not state["spectra"][0]:
        raise ConfigError(f"No spectrum has the labels {options.where}.", key="where")
    for name in KEPT_APART:
        if len(state[name]) > 1 and not (options.pool or options.bins):
            problem = (
                f"The spectra differ in {name} ({', '.join(state[name])}), so their peaks are other ions."
            )
            raise ConfigError(f"{problem} Read one {name} at a time, or set pool.", key="pool")
    grid, cells, sums = _Cells(options), state["cells"], state["sums"]
    if options.bins:  # Those that no peak fell in are features too.
        blank = np.zeros((len(grid.bins), sums.shape[1]), np.int64)
        cells, sums = _summed(np.append(cells, np.arange(len(blank))), np.vstack([sums, blank]))
    if not len(cells):
        return _template(None, options)
    counts, offsets, squares, known, widths = np.ascontiguousarray(sums.T)
    origin, distance = np.divmod(state["links"], _WIDEST + 1)
    pairs = np.searchsorted(cells, origin), np.searchsorted(cells, origin + distance), state["pairs"]
    starts = np.arange(len(cells)) if options.bins else cut(cells, counts, *pairs)
    sizes = np.diff(starts, append=len(cells))

    low, high = grid.edges(cells)
    ahead, size = low - low[starts].repeat(sizes), high - low
    peaks = np.add.reduceat(counts, starts)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.add.reduceat(counts * ahead + size * offsets / _UNIT, starts) / peaks
        moment = counts * ahead**2 + (2 * ahead * offsets + size * squares) * size / _UNIT
        variance = (np.add.reduceat(moment, starts) / peaks - mean**2).clip(0) * peaks / (peaks - 1)
        mz = grid.bins if options.bins else low[starts] + mean
        spread = np.where(peaks > 1, 1e6 * np.sqrt(variance) / np.abs(mz), np.nan)
        fwhm = np.exp(np.add.reduceat(widths, starts) / _UNIT / np.add.reduceat(known, starts))
    low, high = low[starts], high[starts + sizes - 1]
    if not options.bins:  # Out to the tolerance, so that the features also suit spectra measured later.
        reach = options.reach(mz)
        low, high = _parted(np.minimum(low, mz - reach), np.maximum(high, mz + reach), low, high)
    present = spectra_in(starts, counts, *pairs)
    frequency = present / max(state["spectra"][0], 1)
    kept = frequency >= options.min_frequency
    columns = np.cumsum(kept) - 1, mz, low, high, fwhm, spread, peaks, present, frequency
    return pd.DataFrame({name: values[kept] for name, values in zip(_COLUMNS, columns, strict=True)})


def _stated(spectra: xr.DataArray, name: str, chosen: Any) -> Any:
    """The values of a label among the chosen spectra, as text, where they have one."""
    values = pd.Series(spectra[name].values[chosen] if name in spectra.coords else []).dropna()
    return np.setdiff1d(np.array([str(value) for value in values.unique()], str), [""])


def _template(spectra: Any, options: GroupOptions) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in _COLUMNS.items()})


@stage(
    GroupOptions,
    takes={"spectra": "spectra", "peaks": "peaks"},
    gives="features",
    reduction=Reduction(_merge, _finish, _template),
    reads_data=False,
)
def group_peaks(spectra: xr.DataArray, peaks: pd.DataFrame, options: GroupOptions) -> State:
    """Gather the peaks of all spectra into features, or count them in fixed bins: one row per feature."""
    grid, mz, chosen = _Cells(options), positions(peaks), np.ones(len(spectra), bool)
    for name, value in (options.where or {}).items():
        values = label(spectra, name, "where")
        chosen &= values.astype(str) == str(value) if values.dtype.kind not in "biuf" else values == value
    spectrum = peaks["spectrum"].to_numpy(np.int64)
    rows, cells = grid.locate(np.where(chosen[spectrum], mz, np.nan))
    low, high = grid.edges(cells)
    offsets, widths = (mz[rows] - low) / (high - low), numbers(peaks, "fwhm")[rows]
    known = np.isfinite(widths) & (widths > 0)
    fractions = np.rint(_UNIT * np.array([offsets, offsets**2, np.log(np.where(known, widths, 1))]))
    sums = np.column_stack([np.ones(len(rows)), *fractions[:2], known, fractions[2]]).astype(np.int64)

    order = np.lexsort((cells, spectrum[rows]))
    distance = np.diff(cells[order])
    close = (np.diff(spectrum[rows[order]]) == 0) & (distance <= (0 if options.bins else _WIDEST))
    links = (cells[order][:-1] * (_WIDEST + 1) + distance)[close]
    kinds = {name: _stated(spectra, name, chosen) for name in KEPT_APART}
    return _state(chosen.sum(), cells, sums, links, np.ones(len(links), np.int64)) | kinds


def feature_rows(peaks: pd.DataFrame, features: pd.DataFrame) -> Ints:
    """For each peak, the row of the feature whose bounds hold it, or -1."""
    maker = "group_peaks, which takes fixed masses as bins"
    require(features, "features", maker, "feature", "mz", "mz_low", "mz_high")
    order = np.argsort(numbers(features, "mz_low"))
    low, high = numbers(features, "mz_low")[order], numbers(features, "mz_high")[order]
    if not ((low[1:] >= high[:-1]).all() and (low <= high).all()):
        raise ConfigError(
            "The features' bounds, mz_low to mz_high, overlap or are missing. Group them again."
        )
    return np.append(order, -1)[_within(positions(peaks), low, high)]


@stage(
    takes={"spectra": "spectra", "peaks": "peaks", "features": "features"}, gives="peaks", reads_data=False
)
def assign_peaks(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Add each peak's `feature` and `feature_mz` to the table. Both are missing for an unmatched peak."""
    rows = feature_rows(peaks, features)
    return peaks.assign(
        feature=pd.array(features["feature"], dtype="Int64").take(rows, allow_fill=True),
        feature_mz=np.append(numbers(features, "mz"), np.nan)[rows],
    )
