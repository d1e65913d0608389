"""From a finished tally to clusters of peaks: the tolerance, the cuts between them, and what each holds."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from msw_flow.engine.stage import State
from msw_flow.errors import ConfigError, MswFlowWarning
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.kernels.study import drift
from msw_flow.kernels.study.clusters import CELLS_PER_TOLERANCE, cut
from msw_flow.kernels.study.counting import weighted_medians
from msw_flow.kernels.study.trend import typical_size
from msw_flow.stages.inputs import KEPT_APART, NO_WIDTHS, widths_or_usual
from msw_flow.stages.study.tally import SUMS, UNIT, GroupOptions, bin_bounds, cells_for, parted, within

COLUMNS: dict[str, Any] = {
    "feature": int,
    "mz": float,
    "mz_low": float,
    "mz_high": float,
    "fwhm": float,
    "spread_ppm": float,
    "peaks": int,
    "spectra": int,
    "frequency": float,
    "tolerance_ppm": float,
}
_ERRORS_COVERED = 3  # An automatic tolerance is at least so many typical centroid errors.
_FAR = 5  # A given tolerance this many times the automatic one, or that share of it, gets a warning.
# The automatic tolerance covers three standard deviations of the drift, which some of a thousand spectra
# exceed. Their peaks stray up to so many tolerances.
_STRAYING = 2
_CORE_DEVIATIONS = 4.5  # Median deviations, so three standard deviations.


def _refuse_mixtures(state: State, options: GroupOptions) -> None:
    if options.where and not state["spectra"][0]:
        raise ConfigError(f"No spectrum has the labels {options.where}.", key="where")
    for name in KEPT_APART:
        if len(state[name]) > 1 and not (options.pool or options.bins):
            problem = (
                f"The spectra differ in {name} ({', '.join(state[name])}), so their peaks are other ions."
            )
            raise ConfigError(f"{problem} Read one {name} at a time, or set pool.", key="pool")


def _ppm(distance: Floats, mz: Floats) -> Floats:
    return 1e6 * distance / np.where(mz == 0, np.nan, np.abs(mz))


class Histogram:
    """The occupied cells of a tally, in ascending order of their peaks' mean position."""

    def __init__(self, state: State, options: GroupOptions) -> None:
        _refuse_mixtures(state, options)
        self.options = options
        self.spectra = int(state["spectra"][0])
        self.census = state["widths"]
        sums = dict(zip(SUMS, state["sums"].T, strict=True))
        low, high = cells_for(options).edges(state["cells"])
        size = high - low
        offset = sums["offset"] / UNIT / sums["peaks"]
        order = np.argsort(low + size * offset, kind="stable")
        self.sums = {name: values[order] for name, values in sums.items()}
        self.cells = state["cells"][order]
        self.low, self.high = low[order], high[order]
        self.mz = (low + size * offset)[order]
        self.weighted_mz = (low + size * (sums["moment"] / UNIT / sums["weight"]))[order]
        self.variance = (size**2 * (sums["square"] / UNIT / sums["peaks"] - offset**2).clip(0))[order]
        self.best_snr = state["best_snr"][order]
        ends = np.argsort(order)[np.searchsorted(state["cells"], state["links"][:, :2])]
        by_left = np.argsort(ends.min(axis=1), kind="stable")
        self.left, self.right = np.sort(ends[by_left], axis=1).T.copy()
        self.pairs = state["links"][by_left, 2]
        steps = np.diff(self.mz, prepend=self.mz[:1])
        self.in_widths = np.cumsum(steps / self.width(self.mz - steps / 2))
        self.auto_widths = self._auto_widths(state)
        self.stray_widths = _STRAYING * self.auto_widths
        self._check_tolerance()

    def width(self, mz: Floats) -> Floats:
        """The typical FWHM at each m/z."""
        return widths_or_usual(mz, typical_size(self.census, mz))

    def reach(self, mz: Floats) -> Floats:
        """The tolerance at each m/z, in m/z."""
        if self.options.tolerance == "auto":
            return self.auto_widths * self.width(mz)
        return self.options.reach(mz)

    def spectra_with_both(self, one: tuple[float, float], other: tuple[float, float]) -> int:
        """How often a spectrum has a peak between the bounds `one`, and its next peak between the `other`."""
        lower, upper = np.searchsorted(self.mz, sorted([one, other]))
        links = slice(*np.searchsorted(self.left, lower))
        arrives = (upper[0] <= self.right[links]) & (self.right[links] < upper[1])
        return int(self.pairs[links][arrives].sum())

    def _auto_widths(self, state: State) -> float:
        """The automatic tolerance, in peak widths."""
        leading = self.sums["leading"]
        drifts = drift.covering_distance(
            self.in_widths[leading > 0], leading[leading > 0], state["own_pairs"], self.spectra
        )
        measured, total = state["errors"]
        return float(max(drifts, _ERRORS_COVERED * total / UNIT / max(measured, 1)))

    def _check_tolerance(self) -> None:
        options = self.options
        if not len(self.mz):
            return
        if not len(self.census):
            if options.tolerance == "auto":
                warnings.warn(NO_WIDTHS, MswFlowWarning, stacklevel=2)
            return
        if options.tolerance == "auto":
            return
        ratios = self.auto_widths * self.width(self.mz) / np.maximum(self.reach(self.mz), 1e-300)
        ratio = weighted_medians(ratios, self.sums["weight"], np.zeros(len(ratios), np.int64), 1)[0]
        if not 1 / _FAR <= ratio <= _FAR:
            fitting = float(f"{ratio * options.tolerance:.2g}")
            harm = "Different compounds may share" if ratio < 1 else "One compound's peaks may miss"
            warnings.warn(
                f"The tolerance is {options.tolerance:g} {options.unit}, and the peaks' widths and errors "
                f"call for about {fitting:g}. {harm} a feature. Set tolerance to 'auto'.",
                MswFlowWarning,
                stacklevel=2,
            )

    def _first_cells(self) -> Ints:
        """Where each cluster starts."""
        if not len(self.mz):
            return np.empty(0, np.int64)
        fine = self.cells
        if self.options.tolerance == "auto":
            fine = np.floor(self.in_widths / self.auto_widths * CELLS_PER_TOLERANCE).astype(np.int64)
        fine, first, member = np.unique(fine, return_index=True, return_inverse=True)
        counts = np.add.reduceat(self.sums["peaks"], first)
        return first[cut(fine, counts, member[self.left], member[self.right], self.pairs)]

    def clusters(self) -> pd.DataFrame:
        """The fixed bins, or else the clusters that the peaks form, as `described` has them."""
        if self.options.bins:
            bins = np.array(self.options.bins)
            return self.described_within(bins, *bin_bounds(bins, self.reach(bins)))
        first = self._first_cells()
        sizes = np.diff(first, append=len(self.mz))
        last = first + sizes - 1
        table = self._described(np.arange(len(first)).repeat(sizes), len(first))
        mz = table["mz"].to_numpy()
        cores = self.low[first], self.high[last]
        if self.options.tolerance == "auto":  # Those cells overlap.
            cores = self.mz[first], self.mz[last]
        # Out to the tolerance, so that the features also suit spectra measured later.
        low = np.minimum(np.minimum.reduceat(self.low, first), mz - self.reach(mz))
        high = np.maximum(np.maximum.reduceat(self.high, first), mz + self.reach(mz))
        return self._placed(table, mz, *parted(low, high, *cores))

    def described_within(self, mz: Floats, low: Floats, high: Floats) -> pd.DataFrame:
        """The features at `mz` with these bounds, with what they hold of the peaks."""
        return self._placed(self._described(within(self.mz, low, high), len(mz)), mz, low, high)

    def _placed(self, table: pd.DataFrame, mz: Floats, low: Floats, high: Floats) -> pd.DataFrame:
        return table.assign(
            mz=mz,
            mz_low=low,
            mz_high=high,
            spread_ppm=_ppm(table["spread"].to_numpy(), mz),
            frequency=table["spectra"] / max(self.spectra, 1),
            tolerance_ppm=_ppm(self.reach(mz), mz),
        )

    def _core(self, cells: Ints, owner: Ints, count: int) -> NDArray[np.bool_]:
        """Which of these cells hold their feature's own peak, and not its stray neighbours."""
        if not len(self.census):
            return np.ones(len(cells), bool)
        mz, weight = self.weighted_mz[cells], self.sums["weight"][cells]
        deviation = np.abs(mz - weighted_medians(mz, weight, owner, count)[owner])
        scatter = _CORE_DEVIATIONS * weighted_medians(deviation, weight, owner, count)[owner]
        return deviation <= np.maximum(self.width(mz) / 2, scatter)

    def _described(self, feature: Ints, count: int) -> pd.DataFrame:
        """A row for each of `count` features, given the `feature` of each cell, or -1.

        Beside the public columns, it has `best_snr` and `in_blanks` (peaks of blanks).
        """
        cells = np.flatnonzero(feature >= 0)
        owner = feature[cells]
        core = self._core(cells, owner, count)

        def total(values: NDArray[Any], share: Any = 1) -> Floats:
            return np.bincount(owner, values[cells] * share, count).astype(float)

        weight, members = self.sums["weight"], self.sums["peaks"]
        peaks = total(members)
        with np.errstate(invalid="ignore", divide="ignore"):
            mz = total(weight * self.weighted_mz, core) / total(weight, core)
            mean = np.append(total(members * self.mz) / peaks, 0)[feature]
            squares = total(members * (self.variance + (self.mz - mean) ** 2))
            spread = np.where(peaks > 1, np.sqrt(squares / (peaks - 1)), np.nan)
            fwhm = np.exp(total(self.sums["log_width"], core) / UNIT / total(self.sums["known"], core))
        best_snr = np.zeros(count)
        np.maximum.at(best_snr, owner, self.best_snr[cells])
        inside = feature[self.left] == feature[self.right]
        repeats = np.bincount(feature[self.left[inside]] + 1, self.pairs[inside], count + 1)[1:]
        return pd.DataFrame(
            {
                "mz": mz,
                "fwhm": fwhm,
                "spread": spread,
                "peaks": peaks.astype(np.int64),
                "spectra": np.minimum(peaks - repeats, self.spectra).astype(np.int64),
                "best_snr": best_snr,
                "in_blanks": total(self.sums["in_blanks"]),
            }
        )


def numbered(table: pd.DataFrame, options: GroupOptions, columns: dict[str, Any]) -> pd.DataFrame:
    """The features that are frequent enough, numbered, with these columns."""
    kept = table[table["frequency"] >= options.min_frequency].reset_index(drop=True)
    return kept.assign(feature=np.arange(len(kept)))[list(columns)].astype(columns)
