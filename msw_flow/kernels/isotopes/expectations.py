"""What to expect of a spectrum's envelopes: assumed for a first search, and then learned from its result.

A MALDI spectrum has hardly any charge but 1, a spectrum of noise has no envelopes at all, and one
instrument gives isotope ratios to 3% where another gives 30%. Each is judged by its own standard.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.isotopes import search
from msw_flow.kernels.isotopes.candidates import COMPANION_STEPS, Candidates
from msw_flow.kernels.isotopes.peak_list import PeakList, Surroundings
from msw_flow.kernels.jit import Floats, Ints

# Round guesses, which a spectrum's own envelopes overrule.
_ENVELOPES_PER_PEAK = 0.2
_LEAN_SHARE = 0.05
_HEIGHT_DOUBT = 0.08  # The relative error of any isotope's height.
_RESPONSE_DOUBT = 0.1  # The errors of the logarithms of `response`
_SCATTER_DOUBT = 0.4  # and of `scatter`, before learning.
_GUESS_IN_PEAKS = 20  # The guesses weigh as much as this many peaks,
_GUESS_IN_ENVELOPES = 10  # or envelopes.

# Tuned on the FT scans and digests of docs/masses.md:
_TALL = 100.0  # At this many times the detection limit, half of all peaks are surely in an envelope,
_RAREST = 30.0  # and at any height, one in this many may be in none.

_COMPANION_SHARE = 0.05  # Of ions that have a companion,
_COMPANION_RANGE = np.log(30)  # whose height is from a tenth to three times theirs.

_COUNTING_ROUNDS = 6
_SURE = 5.0  # The score of an envelope to learn from.
_FEWEST_TEACHERS = 6  # Among fewer, one overlap would pass for the instrument's habit.
_MOST_TEACHERS = 60
_RESPONSE_STEP = 1.04
_SCATTER_STEP = 1.4


class Expectations(NamedTuple):
    rate: Floats  # By charge: how many envelopes there are for each peak.
    lean_share: float
    # Heights go as abundance to this power: above 1 if a threshold or a baseline eats into weak peaks,
    # and below 1 if strong ones saturate.
    response: float
    scatter: float  # A factor on the errors of the isotopes' heights.


class Evidence(NamedTuple):
    """All that is known of a spectrum before any envelope is chosen."""

    peaks: PeakList
    around: Surroundings
    tried: Candidates


def assumed(charges: Ints) -> Expectations:
    """Each of these charges is as likely as the inverse of its square."""
    weight = np.zeros(charges.max() + 1)
    weight[charges] = 1.0 / charges**2
    return Expectations(_ENVELOPES_PER_PEAK * weight / weight.sum(), _LEAN_SHARE, 1.0, 1.0)


def posed(evidence: Evidence, expected: Expectations, min_score: float = 0.0) -> search.Problem:
    """The problem of choosing envelopes, with none chosen yet, and heights on a linear scale."""
    peaks, around, tried = evidence
    isotopes = tried.isotopes
    height = around.limit * (peaks.height / around.limit) ** (1 / expected.response)
    slope = height / peaks.height / expected.response
    height_variance = around.height_variance * slope**2
    # A tall peak would show isotopes of its own, so it is seldom a stranger. Without this, an envelope
    # that leaves its first peak out could score as well as the whole.
    rarity = np.minimum(1 + peaks.height / (_TALL * around.limit), _RAREST)
    height_density = around.height_density / (slope * rarity)
    limit = around.limit[tried.anchor][isotopes.envelope]

    # An envelope's m/z and amplitude are free, so that it fits any one peak: that must earn nothing.
    anchor_variance = height_variance + (expected.scatter * _HEIGHT_DOUBT * height) ** 2
    chance = around.density * height_density
    unearned = np.log1p(search.STUDENT_TOP**2 / np.sqrt(anchor_variance * around.mz_variance) / chance)
    rate = expected.rate[tried.charge]
    kind_share = np.where(tried.lean, expected.lean_share, 1 - expected.lean_share)

    # Both are densities of envelopes, per unit of m/z and of the logarithm of height.
    of_companions = _COMPANION_SHARE * tried.charge / (np.ptp(COMPANION_STEPS) * _COMPANION_RANGE)
    of_strangers = rate * (chance * rarity * height)[tried.anchor]

    return search.Problem(
        height=height,
        height_variance=height_variance,
        mz_variance=around.mz_variance,
        density=around.density,
        height_density=height_density,
        sums=np.zeros((search.SUMS, len(height))),
        prior=np.log(rate * kind_share) - tried.strain - unearned[tried.anchor] - min_score,
        in_company=np.log1p(of_companions / of_strangers),
        companion_start=tried.companions.start,
        companions=tried.companions.items,
        start=tried.start,
        amplitude=np.zeros(len(rate)),
        peak=isotopes.peak,
        offset=isotopes.offset,
        share=isotopes.share,
        doubt=expected.scatter * np.hypot(isotopes.doubt, _HEIGHT_DOUBT),
        mz_doubt=isotopes.mz_doubt,
        limit=limit * (isotopes.limit / limit) ** (1 / expected.response),
    )


def _summit(value: Callable[[int, int], float]) -> tuple[int, int]:
    """The point of a grid that is reached by climbing from (0, 0)."""
    here = (0, 0)
    while True:
        steps = [(here[0] + a, here[1] + b) for a, b in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1))]
        best = max(steps, key=lambda point: value(*point))
        if best == here:
            return here
        here = best


def _counted(evidence: Evidence, guess: Expectations, scores: Floats) -> Expectations:
    """The guess with its rates corrected. A lower rate lowers the scores in turn, so this is repeated."""
    chosen = scores > 0
    charge = evidence.tried.charge[chosen]
    rate = guess.rate
    for _ in range(_COUNTING_ROUNDS):
        rescored = scores[chosen] + np.log(rate[charge] / guess.rate[charge])
        belief = np.tanh(rescored.clip(0) / 2)  # An envelope at even odds counts for nothing.
        counts = np.bincount(charge, belief, len(rate))
        rate = (counts + _GUESS_IN_PEAKS * guess.rate) / (len(evidence.peaks.mz) + _GUESS_IN_PEAKS)
    lean = belief[evidence.tried.lean[chosen]].sum() + _GUESS_IN_ENVELOPES * guess.lean_share
    return guess._replace(rate=rate, lean_share=lean / (belief.sum() + _GUESS_IN_ENVELOPES))


def learned(evidence: Evidence, guess: Expectations, scores: Floats) -> Expectations:
    """The expectations that the `scores` of a search with `guess` bear out."""
    tried = evidence.tried
    counted = _counted(evidence, guess, scores)
    sure = np.flatnonzero(scores > _SURE)
    if len(sure) < _FEWEST_TEACHERS:
        return counted
    prominence = (evidence.peaks.height / evidence.around.limit)[tried.anchor[sure]]
    tallest = sure[np.argsort(-prominence, kind="stable")[:_MOST_TEACHERS]]
    teachers = evidence._replace(tried=tried.apart(tallest))

    def at(response_steps: int, scatter_steps: int) -> Expectations:
        return counted._replace(response=_RESPONSE_STEP**response_steps, scatter=_SCATTER_STEP**scatter_steps)

    @cache
    def log_odds(response_steps: int, scatter_steps: int) -> float:
        trial = at(response_steps, scatter_steps)
        surprise = (np.log(trial.response) / _RESPONSE_DOUBT) ** 2 + (
            np.log(trial.scatter) / _SCATTER_DOUBT
        ) ** 2
        return float(search.gains_alone(posed(teachers, trial)).sum() - surprise / 2)

    return at(*_summit(log_odds))
