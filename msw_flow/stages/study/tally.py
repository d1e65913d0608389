"""What grouping keeps of a batch's peaks: sums over small cells of the axis.

The sums are integers, so merging is exact in any order, and their number is bounded by the axis' range
over the cells' size however many peaks there are.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.stage import State
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.kernels.study import drift
from msw_flow.kernels.study.clusters import CELLS_PER_TOLERANCE
from msw_flow.kernels.study.counting import counted, runs_of
from msw_flow.kernels.study.trend import add_censuses, take_census
from msw_flow.parameters import param
from msw_flow.stages.inputs import (
    KEPT_APART,
    Distance,
    Masses,
    Tolerance,
    labelled_as,
    numbers,
    positions,
    strengths,
    widths_or_usual,
)

UNIT = 2**24  # Fractions are summed as multiples of one over this.
# What each cell sums. An offset is a peak's place in its cell, from 0 to 1.
SUMS = ("peaks", "offset", "square", "weight", "moment", "known", "log_width", "leading", "in_blanks")
_FULL_WEIGHT = 2**14
_SURE_SNR = 1000  # A stronger peak's position is limited by calibration, not by noise.
_SURE_WIDTH_SNR = 30  # A stronger peak has no more say in the typical width.
_CELLS_PER_WIDTH = 8  # At least, and at most twice that.
_LEVELS = 4096  # More than there are exponents of a float.


class GroupOptions(Tolerance):
    tolerance: Distance = param(
        1000.0,
        "How far a peak may lie from the centre of its feature. 'auto' takes half the measured peak width, "
        "or more where the spectra drift.",
    )
    bins: Masses | None = param(None, "Fixed features, in place of those found in the data.", unit="m/z")
    min_frequency: float = param(0.0, "Drop features in less than this share of the spectra.", ge=0, le=1)
    where: dict[str, str | int | float] | None = param(
        None, "Use only the spectra with these labels, such as {name: qc_01} to align on one spectrum."
    )
    pool: bool = param(False, "Group the peaks of different MS levels and polarities together.")


def within(mz: Floats, low: Floats, high: Floats) -> Ints:
    """Which of the ascending intervals [low, high) holds each m/z, or -1."""
    at = np.searchsorted(low, mz, "right") - 1
    return np.where(mz < np.append(high, -np.inf)[at], at, -1)


def parted(low: Floats, high: Floats, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Bounds that end halfway between the cores [first, last] of neighbours at the latest."""
    middles = (last[:-1] + first[1:]) / 2
    return np.maximum(low, np.append(-np.inf, middles)), np.minimum(high, np.append(middles, np.inf))


def bin_bounds(bins: Floats, reach: Floats) -> tuple[Floats, Floats]:
    return parted(bins - reach, np.nextafter(bins + reach, np.inf), bins, bins)


class BinCells:
    """The fixed bins themselves."""

    def __init__(self, options: GroupOptions) -> None:
        bins = np.array(options.bins)
        self.low, self.high = bin_bounds(bins, options.reach(bins))

    def edges(self, cells: Ints) -> tuple[Floats, Floats]:
        return self.low[cells], self.high[cells]

    def locate(self, mz: Floats, fwhm: Floats) -> tuple[Ints, Ints]:
        """Which of the m/z values fall in a cell, and in which."""
        cells = within(mz, self.low, self.high)
        return np.flatnonzero(cells >= 0), cells[cells >= 0]

    def linked(self, cells: Ints, mz: Floats, fwhm: Floats) -> Flags:
        """Whether each peak could share a feature with the next."""
        return np.diff(cells) == 0


class EvenCells:
    """A fine grid that is even in m/z or in its logarithm, for a tolerance that is given."""

    def __init__(self, tolerance: float, relative: bool) -> None:
        self.relative = relative
        self.step = (np.log1p(1e-6 * tolerance) if relative else tolerance) / CELLS_PER_TOLERANCE

    def edges(self, cells: Ints) -> tuple[Floats, Floats]:
        low, high = cells * self.step, (cells + 1) * self.step
        return (np.exp(low), np.exp(high)) if self.relative else (low, high)

    def locate(self, mz: Floats, fwhm: Floats) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(np.isfinite(mz) & ((mz > 0) | (not self.relative)))
        mz = mz[rows]
        cells = np.floor((np.log(mz) if self.relative else mz) / self.step).astype(np.int64)
        low, high = self.edges(cells)  # Rounding must not put a peak outside its feature's bounds.
        return rows, cells - (mz < low) + (mz >= high)

    def linked(self, cells: Ints, mz: Floats, fwhm: Floats) -> Flags:
        return np.diff(cells) <= 2 * CELLS_PER_TOLERANCE


class WidthCells:
    """For a tolerance that is not known until the end: each peak's own width picks its cell's size.

    Sizes are powers of two, so peaks of like width share cells. A cell's number holds its place and size.
    """

    def edges(self, cells: Ints) -> tuple[Floats, Floats]:
        place, level = np.divmod(cells, _LEVELS)
        size = 2.0 ** (level - _LEVELS // 2)
        return place * size, (place + 1) * size

    def locate(self, mz: Floats, fwhm: Floats) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(np.isfinite(mz))
        level = np.floor(np.log2(fwhm[rows] / _CELLS_PER_WIDTH)).astype(np.int64)
        place = np.floor(mz[rows] / 2.0**level).astype(np.int64)
        return rows, place * _LEVELS + level + _LEVELS // 2

    def linked(self, cells: Ints, mz: Floats, fwhm: Floats) -> Flags:
        return np.diff(mz) <= drift.LADDER[-1] * fwhm[1:]


def cells_for(options: GroupOptions) -> BinCells | EvenCells | WidthCells:
    if options.tolerance == "auto":
        return WidthCells()
    return BinCells(options) if options.bins else EvenCells(options.tolerance, options.unit == "ppm")


def width_census(peaks: pd.DataFrame) -> Ints:
    """The peaks' widths along the axis. Weak peaks, whose widths are poorly known, count for less."""
    weights = np.nan_to_num(numbers(peaks, "snr"), nan=_SURE_WIDTH_SNR).clip(1, _SURE_WIDTH_SNR)
    return take_census(positions(peaks), numbers(peaks, "fwhm"), weights.astype(np.int64))


def _weights(peaks: pd.DataFrame, spectrum: Ints) -> Floats:
    """Each peak's say in its feature's m/z, from 0 to 1: by its S/N, or else its share of the tallest."""
    strength = strengths(peaks)
    tallest = np.zeros(spectrum.max(initial=-1) + 1)
    np.maximum.at(tallest, spectrum, strength)
    snr = numbers(peaks, "snr")
    share = strength / np.maximum(tallest[spectrum], np.finfo(float).tiny)
    return np.where(np.isnan(snr), share, snr.clip(0, _SURE_SNR) / _SURE_SNR)


def _leading(spectrum: Ints, strength: Floats) -> Flags:
    order = np.lexsort((-strength, spectrum))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(spectrum[order], spectrum[order])
    return rank < drift.LEADING


def _by_cell(cells: Ints, sums: Ints, best_snr: Floats) -> State:
    order, starts = runs_of(cells)
    return {
        "cells": cells[order[starts]],
        "sums": np.add.reduceat(sums[order], starts),
        "best_snr": np.maximum.reduceat(best_snr[order], starts),
    }


def _stated(spectra: xr.DataArray, name: str, chosen: Flags) -> NDArray[Any]:
    """The values of a label among the chosen spectra, as text, where they have one."""
    values = pd.Series(spectra[name].values[chosen] if name in spectra.coords else []).dropna()
    return np.setdiff1d(np.array([str(value) for value in values.unique()], str), [""])


def tally(spectra: xr.DataArray, peaks: pd.DataFrame, options: GroupOptions, blank: Flags) -> State:
    """The tally of a chunk. `blank` says which of its spectra are blanks.

    Its `links` count, by their two cells, the peaks that follow each other in one spectrum. From those
    follows how many spectra a feature has, and whether it is a doublet.
    """
    grid = cells_for(options)
    chosen = labelled_as(spectra, options.where, "where")
    mz = positions(peaks)
    spectrum = peaks["spectrum"].to_numpy(np.int64)
    widths = widths_or_usual(mz, numbers(peaks, "fwhm"))
    rows, cells = grid.locate(np.where(chosen[spectrum], mz, np.nan), widths)
    order = np.lexsort((mz[rows], spectrum[rows]))
    rows, cells = rows[order], cells[order]
    weight = 1 + np.rint(_FULL_WEIGHT * _weights(peaks, spectrum)[rows])
    mz, spectrum, widths = mz[rows], spectrum[rows], widths[rows]
    known = numbers(peaks, "fwhm")[rows] > 0
    leading = _leading(spectrum, strengths(peaks)[rows])
    low, high = grid.edges(cells)
    offset = (mz - low) / (high - low)
    sums = {
        "peaks": np.ones(len(rows)),
        "offset": np.rint(UNIT * offset),
        "square": np.rint(UNIT * offset**2),
        "weight": weight,
        "moment": weight * np.rint(UNIT * offset),
        "known": known,
        "log_width": np.rint(UNIT * np.log(widths)) * known,
        "leading": leading,
        "in_blanks": blank[spectrum],
    }
    # A table without S/N is a list that its maker has vouched for.
    snr = np.nan_to_num(numbers(peaks, "snr")[rows], nan=np.inf, posinf=np.inf)
    linked = (np.diff(spectrum) == 0) & grid.linked(cells, mz, widths)
    errors = numbers(peaks, "centroid_error")[rows] / widths
    errors = errors[np.isfinite(errors)].clip(0, 1)
    return {
        **_by_cell(cells, np.column_stack([sums[name] for name in SUMS]).astype(np.int64), snr),
        **{name: _stated(spectra, name, chosen) for name in KEPT_APART},
        "links": counted(np.column_stack([cells[:-1], cells[1:], np.ones_like(cells[1:])])[linked]),
        "widths": width_census(peaks if chosen.all() else peaks.iloc[rows]),
        "spectra": np.array([chosen.sum()]),
        "blanks": np.array([(chosen & blank).sum()]),
        "own_pairs": drift.own_pairs(spectrum[leading], mz[leading], widths[leading]),
        "errors": np.array([len(errors), np.rint(UNIT * errors).sum()], np.int64),  # In widths.
    }


def merge_tallies(first: State, second: State) -> State:
    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([first[name], second[name]])

    return {
        **_by_cell(joined("cells"), joined("sums"), joined("best_snr")),
        **{name: np.union1d(first[name], second[name]) for name in KEPT_APART},
        **{name: first[name] + second[name] for name in ("spectra", "blanks", "own_pairs", "errors")},
        "links": counted(joined("links")),
        "widths": add_censuses(first["widths"], second["widths"]),
    }
