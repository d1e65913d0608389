"""Deciding what is a feature, from the clusters of single spectra's peaks and the peaks of pooled spectra."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import starmap
from math import lgamma
from operator import attrgetter

import numpy as np
import pandas as pd

from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.stages.inputs import numbers
from msw_flow.stages.study.clustering import Histogram
from msw_flow.stages.study.tally import parted

FOUND_BY = ("spectra", "batch", "group", "patch")  # A feature is credited to the first that found it.
_MAXIMA_PER_WIDTH = 0.265  # Rice's formula: smoothed noise tops z this often, times exp(-z**2 / 2).
_LEAST_WIDTHS = 2000.0  # In a spectrum, as method auto assumes.
# The noise is an estimate, and counting noise is skewed, so the largest of millions of z-scores is higher
# than Gaussian theory has it. Tuned on simulated blanks.
_HEAVY_TAILS = 1.15
_FEWEST_STRAYS = 20  # So many show how heavy the tail of this study's noise is.
_MOST_RAISED = (
    1.3  # Weak compounds look like strays too, so those raise the threshold by this factor at most.
)
_FIRM = 1.5  # A peak so many times the threshold is placed well enough by itself.
_RARE = 8  # A cluster within straying distance of one in so many times more spectra is that one's strays.
_SURE_APART = 0.6  # Widths by which a pooled peak must differ from a feature to be another,
_PLACE_ERRORS = 2.5  # and so many more over its S/N, as its own place is uncertain.
_BROADEST = 2.0  # A broad feature claims the weak peaks on its top, up to so many typical widths.
_LIKELY_WIDTHS = (0.4, 3.0)  # Of the typical. A narrower pooled peak is a spike, and a wider one background.


def _chance_of_at_least(counts: Ints, rate: Floats) -> Floats:
    """A close upper bound of Poisson's tail. SciPy has the exact one, but takes longer to import."""
    counts = np.maximum(counts, 0)
    log_factorials = np.array([lgamma(count + 1) for count in counts.tolist()])
    exactly = np.exp(counts * np.log(rate) - rate - log_factorials)
    return np.where(counts > rate, exactly * (counts + 1) / np.maximum(counts + 1 - rate, 1), 1.0)


def _beyond_the_strays(snr: Floats, budget: float) -> float:
    """The S/N that `budget` of such peaks would exceed, if their upper half goes on falling exponentially."""
    if len(snr) < _FEWEST_STRAYS:
        return 0.0
    median = np.median(snr)
    upper = snr[snr >= median]
    return float(median + (upper - median).mean() * np.log(len(upper) / budget))


def credible(clusters: pd.DataFrame, histogram: Histogram, budget: float) -> pd.DataFrame:
    """The clusters that noise is unlikely to make, for their strength or for recurring, marked if `firm`.

    Noise may give `budget` of them in the whole study.
    """
    widths = max(histogram.in_widths.max(initial=0), _LEAST_WIDTHS)
    chances = _MAXIMA_PER_WIDTH * widths * max(histogram.spectra, 1) / (budget / 2)
    threshold = _HEAVY_TAILS * np.sqrt(2 * np.log(max(chances, 1)))
    # Weak peaks that stand alone show how often noise passes the detector, whichever that is.
    alone = clusters["spectra"] <= max(2, histogram.spectra / 100)
    weak = clusters[alone & (clusters["best_snr"] < threshold)]
    strays = 1 + weak["peaks"].sum()
    measured = _beyond_the_strays(numbers(weak, "best_snr"), budget / 2)
    strong = clusters["best_snr"] >= np.clip(measured, threshold, _MOST_RAISED * threshold)
    mz = clusters["mz"].to_numpy()
    window = 2 * histogram.reach(mz) / histogram.width(mz)
    rate = strays * window / max(histogram.in_widths.max(initial=0), window.max(initial=1))
    by_chance = strays * _chance_of_at_least(clusters["spectra"].to_numpy() - 1, rate)
    recurs = (clusters["spectra"] > 1) & (by_chance <= budget / 2)
    firm = (clusters["best_snr"] >= _FIRM * threshold) | (recurs & (clusters["frequency"] >= 0.5))
    return clusters.assign(firm=firm)[strong | recurs]


def plausible(pooled: pd.DataFrame, histogram: Histogram) -> pd.DataFrame:
    """The pooled peaks that are about as wide as single spectra's peaks, if those are known."""
    if not len(histogram.census):
        return pooled
    return pooled[(pooled["fwhm"] / histogram.width(pooled["mz"].to_numpy())).between(*_LIKELY_WIDTHS)]


@dataclass
class _Candidate:
    """A credible cluster, or a pooled peak."""

    mz: float
    mz_low: float
    mz_high: float
    fwhm: float
    snr: float
    spectra: int
    firm: bool
    found_by: str
    found_in: str
    width: float  # The typical FWHM there.
    reach: float
    straying: float

    def is_part_of(self, feature: "_Candidate", histogram: Histogram) -> bool:
        distance = abs(self.mz - feature.mz)
        if not self.firm:
            width = np.fmax(self.width, np.minimum(feature.fwhm, _BROADEST * self.width))
            if distance < max(self.reach, width * (_SURE_APART + _PLACE_ERRORS / max(self.snr, 1))):
                return True
        if not self.spectra:  # A pooled peak.
            return False
        under_one_top = distance < np.minimum(self.fwhm, feature.fwhm) / 2
        strayed = distance < self.straying and _RARE * self.spectra <= feature.spectra
        if not (under_one_top or strayed):
            return False
        both = histogram.spectra_with_both((self.mz_low, self.mz_high), (feature.mz_low, feature.mz_high))
        return 2 * both < self.spectra

    def absorb(self, other: "_Candidate") -> None:
        self.mz_low = min(self.mz_low, other.mz_low)
        self.mz_high = max(self.mz_high, other.mz_high)
        if FOUND_BY.index(other.found_by) < FOUND_BY.index(self.found_by):
            self.found_by = other.found_by
            self.found_in = other.found_in
            self.snr = other.snr


_FIELDS = [field.name for field in fields(_Candidate)]


def _candidates(clusters: pd.DataFrame, pooled: pd.DataFrame, histogram: Histogram) -> Iterator[_Candidate]:
    """Both kinds of evidence, the best placed first: firm clusters, then pooled peaks, then the rest."""
    single = clusters.assign(found_by="spectra", found_in="", snr=clusters["best_snr"])
    single = single.sort_values(["spectra", "snr"], ascending=False, kind="stable")
    pooled = pooled.assign(mz_low=pooled["mz"], mz_high=pooled["mz"], spectra=0, firm=False)
    pooled = pooled.sort_values("snr", ascending=False, kind="stable")
    for part in (single[single["firm"]], pooled, single[~single["firm"]]):
        mz = part["mz"].to_numpy(float)
        width = histogram.width(mz) if len(histogram.census) else part["fwhm"]
        part = part.assign(width=width, reach=histogram.reach(mz), straying=histogram.stray_widths * width)
        yield from starmap(_Candidate, part[_FIELDS].itertuples(index=False, name=None))


def choose(clusters: pd.DataFrame, pooled: pd.DataFrame, histogram: Histogram) -> pd.DataFrame:
    """One row for each compound that credible clusters or pooled peaks show, however many of them do."""
    chosen: list[_Candidate] = []
    for candidate in _candidates(clusters, pooled, histogram):
        after = bisect(chosen, candidate.mz, key=attrgetter("mz"))
        around = sorted(chosen[max(after - 1, 0) : after + 1], key=lambda near: abs(near.mz - candidate.mz))
        if owner := next((near for near in around if candidate.is_part_of(near, histogram)), None):
            owner.absorb(candidate)
        else:
            chosen.insert(after, candidate)
    features = pd.DataFrame(map(vars, chosen), columns=_FIELDS)
    mz, low, high, reach = (numbers(features, name) for name in ("mz", "mz_low", "mz_high", "reach"))
    low, high = parted(np.minimum(low, mz - reach), np.maximum(high, mz + reach), mz, mz)
    return features.astype({"fwhm": float, "snr": float}).assign(mz_low=low, mz_high=high)


def in_blanks(features: pd.DataFrame, blank_peaks: pd.DataFrame, blanks: int) -> Flags:
    """Which features the blanks' mean has a peak in, or else half of the blanks."""
    mz = np.sort(blank_peaks["mz"].to_numpy(float))
    in_mean = np.searchsorted(mz, features["mz_high"]) > np.searchsorted(mz, features["mz_low"])
    return np.asarray(in_mean | (2 * features["in_blanks"].to_numpy() >= max(blanks, 1)))
