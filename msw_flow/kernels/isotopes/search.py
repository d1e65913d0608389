"""Choosing the envelopes, and their heights, that together explain the peaks best.

The measure is the logarithm of the odds of a set of envelopes against unrelated peaks. Each envelope
pays its `prior`. Each isotope with no peak pays the chance of going unseen. Each peak earns the ratio
of two densities: of its height and m/z if the isotopes that fall in it are all there is to it, and of
an unrelated peak just there. It may also be an unrelated peak that hides those isotopes, which earns
nothing and costs nothing. Errors have Student's distribution, so no single odd peak decides.
"""

import math
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.isotopes.candidates import Lists
from msw_flow.kernels.jit import Flags, Floats, Ints, inline, kernel

# The rows of `Problem.sums`: for each peak, over the chosen isotopes that fall in it.
SUMS = 5
HEIGHT, VARIANCE, MOMENT, SQUARES, DOUBT = range(SUMS)
STUDENT_TOP = 0.375  # The density at 0 of Student's distribution with 4 degrees of freedom.
_UNSEEN_DOUBT = 0.25  # The relative error of the detection limit.
_BLEND_DOUBT = 0.1  # The variance of a blend's centroid, as a share of that of its parts' positions.
_HOPEFUL = -3.0  # An envelope with this gain may pay once its neighbours have made room.
_BEYOND_HELP = -12.0  # One that earns less than this with a rough amplitude gets no finer one.
_MOST_ADDED = 6  # In one rebuilding.
_WORTHWHILE = 0.05  # A smaller gain is within the precision of the amplitudes.
_PARTS = (0.25, 0.5)  # Of an envelope's amplitude, from which a sharer's is sought,
_ROUNDS = 3  # by fitting the two in turn so often.
_TALL = 0.3  # Isotopes with a larger share than this suggest an amplitude,
_LEAST_ROOM = 0.1  # if this much of their peak is not yet explained.
_STEPS = (1.1, 1.04, 1.015)  # By which the best suggestion is then varied.


class Problem(NamedTuple):
    # For each peak:
    height: Floats
    height_variance: Floats
    mz_variance: Floats
    density: Floats
    height_density: Floats
    sums: Floats  # Changed by the search.
    # For each envelope:
    prior: Floats
    in_company: Floats  # What is added to `prior` for each companion that is chosen too.
    companion_start: Ints
    companions: Ints
    start: Ints
    amplitude: Floats  # The height of its tallest isotope, or 0 unless chosen. Changed by the search.
    # For each isotope, as `Isotopes` has them:
    peak: Ints
    offset: Floats
    share: Floats
    doubt: Floats
    mz_doubt: Floats
    limit: Floats


@inline
def _student(squared: float, variance: float) -> float:
    """The density of Student's distribution with 4 degrees of freedom."""
    base = 1 + squared / (4 * variance)
    return STUDENT_TOP / (base * base * math.sqrt(base * variance))


@inline
def _below(excess: float, variance: float) -> float:
    """The probability that an error of that distribution is below `excess`."""
    sine = excess / math.sqrt(4 * variance + excess * excess)
    return max(0.5 + 0.75 * sine - 0.25 * sine**3, 1e-12)


@inline
def _odds(problem: Problem, k: int, added: float) -> tuple[float, float]:
    """For the peak of isotope `k`, with `added` more height: the odds that it is isotopes, or hides them."""
    peak = problem.peak[k]
    sums = problem.sums
    height = sums[HEIGHT, peak] + added
    if height <= 1e-9 * problem.height[peak]:
        return 0.0, 1.0
    offset = problem.offset[k]
    miss = (sums[MOMENT, peak] + added * offset) / height
    blend = (sums[SQUARES, peak] + added * offset**2) / height - miss**2
    doubt = (sums[DOUBT, peak] + added * problem.mz_doubt[k] ** 2) / height
    mz_variance = problem.mz_variance[peak] + max(doubt + _BLEND_DOUBT * blend, 0.0)
    variance = problem.height_variance[peak] + max(
        sums[VARIANCE, peak] + (added * problem.doubt[k]) ** 2, 0.0
    )
    excess = problem.height[peak] - height
    by_height = _student(excess**2, variance) / problem.height_density[peak]
    by_place = _student(miss**2, mz_variance) / problem.density[peak]
    return by_height * by_place, _below(excess, variance)


@kernel
def _log_odds(problem: Problem, c: int, amplitude: float) -> float:
    """What the isotopes of envelope `c` earn, if it is added with this amplitude."""
    total = 0.0
    odds = 1.0
    for k in range(problem.start[c], problem.start[c + 1]):
        added = amplitude * problem.share[k]
        if problem.peak[k] >= 0:
            is_isotopes, hides_isotopes = _odds(problem, k, added)
            odds *= is_isotopes + hides_isotopes
        elif added > 0:
            variance = (_UNSEEN_DOUBT * problem.limit[k]) ** 2 + (added * problem.doubt[k]) ** 2
            odds *= _below(problem.limit[k] - added, variance)
        if not 1e-100 < odds < 1e100:  # One logarithm for many isotopes, short of overflow.
            total += math.log(odds)
            odds = 1.0
    return total + math.log(odds)


@kernel
def _gain(problem: Problem, c: int, amplitude: float) -> float:
    """By how much adding envelope `c` with this amplitude raises the measure."""
    prior = problem.prior[c]
    for companion in problem.companions[problem.companion_start[c] : problem.companion_start[c + 1]]:
        if problem.amplitude[companion] > 0:
            prior += min(problem.in_company[c], problem.in_company[companion])
    return prior + _log_odds(problem, c, amplitude) - _log_odds(problem, c, 0.0)


@kernel
def _fitted(problem: Problem, c: int) -> float:
    """The best amplitude at which to add envelope `c`, or 0 if its peaks have no room for it."""
    best = 0.0
    best_odds = -np.inf
    for k in range(problem.start[c], problem.start[c + 1]):
        peak = problem.peak[k]
        if peak >= 0 and problem.share[k] > _TALL:  # Any may be the one that has its peak to itself.
            room = problem.height[peak] - problem.sums[HEIGHT, peak]
            if room > _LEAST_ROOM * problem.height[peak]:
                odds = _log_odds(problem, c, room / problem.share[k])
                if odds > best_odds:
                    best = room / problem.share[k]
                    best_odds = odds
    if best > 0 and problem.prior[c] + best_odds > _BEYOND_HELP:
        for step in _STEPS:
            centre = best
            for amplitude in (centre * step, centre / step):
                odds = _log_odds(problem, c, amplitude)
                if odds > best_odds:
                    best = amplitude
                    best_odds = odds
    return best


@kernel
def _set(problem: Problem, c: int, amplitude: float) -> float:
    """Give envelope `c` this amplitude. Returns the change of the measure."""
    change = 0.0
    for sign, value in ((-1.0, problem.amplitude[c]), (1.0, amplitude)):
        if value > 0 and sign > 0:
            change += _gain(problem, c, value)
        for k in range(problem.start[c], problem.start[c + 1]):
            peak = problem.peak[k]
            if peak >= 0:
                added = sign * value * problem.share[k]
                problem.sums[HEIGHT, peak] += added
                problem.sums[VARIANCE, peak] += sign * (added * problem.doubt[k]) ** 2
                problem.sums[MOMENT, peak] += added * problem.offset[k]
                problem.sums[SQUARES, peak] += added * problem.offset[k] ** 2
                problem.sums[DOUBT, peak] += added * problem.mz_doubt[k] ** 2
        if value > 0 and sign < 0:
            change -= _gain(problem, c, value)
    problem.amplitude[c] = amplitude
    return change


@kernel
def _refit(problem: Problem, near: Ints) -> float:
    """Fit each chosen envelope again beside the others, and drop those that do not pay."""
    change = 0.0
    for c in near:
        before = problem.amplitude[c]
        if before > 0:
            lost = -_set(problem, c, 0.0)
            amplitude = _fitted(problem, c)
            gain = _gain(problem, c, amplitude) if amplitude > 0 else -np.inf
            change -= lost
            if max(gain, lost) > 0:
                change += _set(problem, c, amplitude if gain > lost else before)
    return change


@kernel
def _restore(problem: Problem, envelopes: Ints, amplitudes: Floats) -> None:
    for j, c in enumerate(envelopes):
        if problem.amplitude[c] != amplitudes[j]:
            _set(problem, c, amplitudes[j])


@kernel
def _rebuild(problem: Problem, near: Ints, barred: int, clear: bool) -> bool:
    """Try explaining the peaks of some envelopes without `barred`, and keep that if it is better.

    With `clear`, the other envelopes of `near` are taken out too. The best are then added one by one.
    """
    kept = problem.amplitude[near]
    change = 0.0
    for c in near:
        if problem.amplitude[c] > 0 and (clear or c == barred):
            change += _set(problem, c, 0.0)
    best_change = _WORTHWHILE
    for _ in range(_MOST_ADDED):
        choice = -1
        choice_gain = _HOPEFUL
        choice_amplitude = 0.0
        for c in near:
            if problem.amplitude[c] == 0 and c != barred:
                amplitude = _fitted(problem, c)
                gain = _gain(problem, c, amplitude) if amplitude > 0 else -np.inf
                if gain > choice_gain:
                    choice = c
                    choice_gain = gain
                    choice_amplitude = amplitude
        if choice < 0:
            break
        change += _set(problem, choice, choice_amplitude)
        if choice_gain <= 0:  # Let the others make room before it is judged.
            change += _refit(problem, near[near != choice])
        change += _refit(problem, near)
        if change > best_change:
            best_change = change
            kept = problem.amplitude[near]
        if problem.amplitude[choice] == 0:
            break
    _restore(problem, near, kept)
    return best_change > _WORTHWHILE


@kernel
def _split(problem: Problem, c: int, sharer: int) -> bool:
    """Try giving a part of envelope `c` to another, and keep that if it is better.

    The two share nearly all their peaks, so `c` alone leaves the other no room to be added in.
    """
    pair = np.array([sharer, c])
    whole = problem.amplitude[c]
    kept = problem.amplitude[pair]
    change = 0.0
    best_change = _WORTHWHILE
    for part in _PARTS:
        change += _set(problem, c, whole * (1 - part)) + _set(problem, sharer, whole * part)
        for _ in range(_ROUNDS):
            for one in pair:
                change += _set(problem, one, 0.0)
                change += _set(problem, one, _fitted(problem, one))
        if change > best_change:
            best_change = change
            kept = problem.amplitude[pair]
    _restore(problem, pair, kept)
    return best_change > _WORTHWHILE


@kernel
def gains_alone(problem: Problem) -> Floats:
    """What each envelope would gain if it were the only one."""
    gains = np.empty(len(problem.prior))
    for c in range(len(gains)):
        amplitude = _fitted(problem, c)
        gains[c] = _gain(problem, c, amplitude) if amplitude > 0 else -np.inf
    return gains


@kernel
def explained(problem: Problem, isotopes: Ints) -> Flags:
    """Whether the peak of each of these isotopes is mostly, or most likely, made of chosen isotopes."""
    verdicts = np.empty(len(isotopes), np.bool_)
    for j, k in enumerate(isotopes):
        peak = problem.peak[k]
        is_isotopes, hides_isotopes = _odds(problem, k, 0.0)
        verdicts[j] = is_isotopes > hides_isotopes or problem.sums[HEIGHT, peak] > problem.height[peak] / 2
    return verdicts


@kernel
def choose(problem: Problem, order: Ints, rivals: Lists, sharers: Lists, sweeps: int) -> Floats:
    """Set the amplitudes. Returns what is lost without each envelope, once its rivals are refitted.

    Envelopes are first taken in `order` while they pay. That goes wrong where patterns overlap, so each
    is then challenged by its `rivals`, which share peaks with it, and offers a part of itself to its
    `sharers`.
    """
    for c in order:
        amplitude = _fitted(problem, c)
        if amplitude > 0 and _gain(problem, c, amplitude) > 0:
            _set(problem, c, amplitude)
    unsettled = np.ones(len(problem.prior), np.bool_)
    for _ in range(sweeps):
        for c in order:
            near = rivals.items[rivals.start[c] : rivals.start[c + 1]]
            if unsettled[c] and problem.amplitude[c] > 0 and len(near) > 1:
                unsettled[c] = False
                changed = False
                for barred, clear in ((-1, False), (c, False), (c, True)):
                    changed |= _rebuild(problem, near, barred, clear)
                for sharer in sharers.items[sharers.start[c] : sharers.start[c + 1]]:
                    if problem.amplitude[c] > 0 and problem.amplitude[sharer] == 0:
                        changed |= _split(problem, c, sharer)
                for rival in near:
                    unsettled[rival] |= changed
    _refit(problem, order)
    scores = np.zeros(len(problem.prior))
    for c in order:
        if problem.amplitude[c] > 0:
            near = rivals.items[rivals.start[c] : rivals.start[c + 1]]
            kept = problem.amplitude[near]
            amplitude = problem.amplitude[c]
            change = _set(problem, c, 0.0)
            change += _refit(problem, near)
            scores[c] = max(-change, 0.0)
            _restore(problem, near, kept)
            _set(problem, c, amplitude)  # It is not in `near` if none of its tall isotopes has a peak.
    return scores
