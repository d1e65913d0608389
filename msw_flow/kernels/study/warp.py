"""Pairing one spectrum's peaks with reference masses, and the correction of its axis that follows."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.jit import Flags, Floats, Ints

TERMS = {"shift": 1, "scale": 1, "linear": 2, "quadratic": 3}  # Each model's number of coefficients.
_SIMPLER = {"quadratic": "linear", "linear": "scale", "scale": "shift"}
_LEAST_SPAN = 0.1  # Matches that span less of the highest one's m/z cannot fix a slope.
_ISOTOPE = 1.003  # Da between the isotopes of a singly charged organic ion.
_STRONGEST = 32  # How many candidate pairs propose a correction.
_MODEL_ERROR = 0.5  # What every match is taken to miss the model by, in typical errors of position.
_NEAR_ENOUGH = 0.6  # The share of the references that must agree to end the search for them.
_FEWEST_TO_AGREE = 3
_SURROUNDINGS = 8  # How crowded the peaks are is measured over so many reaches to either side.


class Warp(NamedTuple):
    """A correction to add to m/z: a parabola between `low` and `high`, and its tangents beyond."""

    model: str
    coefficients: tuple[float, float, float] = (0.0, 0.0, 0.0)
    low: float = 0.0
    high: float = 0.0

    def slope(self, mz: Floats) -> Floats:
        """How much the axis is stretched at `mz`."""
        _, linear, square = self.coefficients
        return 1 + linear + 2 * square * np.clip(mz, self.low, self.high)

    def __call__(self, mz: Floats) -> Floats:
        constant, linear, square = self.coefficients
        held = np.clip(mz, self.low, self.high)
        return mz + (constant + linear * mz + square * held * (2 * mz - held))


def _weights(mz: Floats, errors: Floats | None, model: str) -> Floats:
    """One over the error of each position, up to a factor.

    Without measured errors, all are taken to be equal in ppm, on axes that are positive.
    """
    usual = mz / mz.max() if mz.min() > 0 and model != "shift" else np.ones(len(mz))
    if errors is None or not (known := np.isfinite(errors) & (errors > 0)).any():
        return 1 / usual
    typical = np.median((errors / usual)[known]) * usual
    # No model fits an axis exactly, so the most precise peak must not decide alone.
    total = np.hypot(np.where(known, errors, typical), _MODEL_ERROR * typical)
    return total.min() / total


def fit(mz: Floats, reference: Floats, model: str, errors: Floats | None = None) -> Warp:
    """The least-squares correction from `mz` to `reference`, by a simpler model if they cannot fix this one.

    `errors` are the standard errors of `mz`, and weigh the pairs.
    """
    if not len(mz) or model == "none":
        return Warp("none")
    low, high, terms = mz.min(), mz.max(), TERMS[model]
    size = max(abs(low), abs(high)) or 1.0
    narrow = terms > 1 and (len(np.unique(mz)) < terms or high - low < _LEAST_SPAN * size)
    if narrow or (model == "scale" and low <= 0):
        return fit(mz, reference, _SIMPLER[model], errors)
    powers = np.array([1]) if model == "scale" else np.arange(terms)
    weights = _weights(mz, errors, model)
    design = (mz[:, None] / size) ** powers * weights[:, None]
    solution = np.zeros(3)
    solution[powers] = np.linalg.lstsq(design, (reference - mz) * weights)[0] / size**powers
    warp = Warp(model, (solution[0], solution[1], solution[2]), low, high)
    folds = (warp.slope(np.array([low, high])) < 0.5).any()
    return fit(mz, reference, _SIMPLER[model], errors) if folds else warp


def _consensus(
    mz: Floats, error: Floats, gate: Floats, merit: Floats, nearness: Floats, starts: Ints, model: str
) -> Floats:
    """Of the corrections that one or two candidate pairs imply, the one that most references agree with.

    The result is that correction at each candidate. `starts` has the first candidate of each reference.
    The peaks of most `merit` propose, with all their candidates. `nearness` only adds to a vote.
    """
    best = np.argsort(-merit, kind="stable")[:_STRONGEST]
    relative = model != "shift" and mz.min() > 0
    proposals = (
        (error[best] / mz[best])[:, None] * mz if relative else np.repeat(error[best, None], len(mz), 1)
    )
    if TERMS[model] > 1:
        a, b = (best[side] for side in np.triu_indices(len(best), 1))
        apart = np.abs(mz[a] - mz[b]) > _LEAST_SPAN * np.maximum(np.abs(mz[a]), np.abs(mz[b]))
        a, b = a[apart, None], b[apart, None]
        proposals = np.vstack([proposals, error[a] + (error[b] - error[a]) / (mz[b] - mz[a]) * (mz - mz[a])])
    agreement = np.maximum(1 - ((error - proposals) / gate) ** 2, 0) * (merit + nearness)
    votes = np.maximum.reduceat(agreement, starts, axis=1).sum(axis=1)
    votes[len(best) :] -= 1  # A line passes through one more pair whatever the truth.
    return proposals[votes.argmax()]


def _closest(distance: Floats, owner: Ints, peak: Ints) -> Ints:
    """The candidates that pair each reference with its nearest peak, and no peak twice."""
    chosen = np.argsort(distance, kind="stable")
    for side in (owner, peak):
        chosen = chosen[np.sort(np.unique(side[chosen], return_index=True)[1])]
    return chosen


class Peaks(NamedTuple):
    """One spectrum's peaks, in ascending order. Widths and errors may be NaN."""

    mz: Floats
    fwhm: Floats
    strength: Floats
    error: Floats


class Pairing(NamedTuple):
    """For each reference, the number of its peak (-1 if none is in reach) and whether to trust the pair."""

    peak: Ints
    trusted: Flags
    agreeing: int  # How many pairs lie within half a peak's width of the correction.


def match(peaks: Peaks, references: Floats, reach: Floats, model: str) -> Pairing:
    """Pair references with peaks within their reach.

    Taking the nearest peak would fail as soon as the drift exceeds half the distance between peaks, so
    pairs are chosen for agreeing with each other.
    """
    found = np.full(len(references), -1)
    trusted = np.zeros(len(references), bool)
    first = np.searchsorted(peaks.mz, references - reach)
    counts = np.searchsorted(peaks.mz, references + reach, "right") - first
    if not counts.any():
        return Pairing(found, trusted, 0)
    owner = np.repeat(np.arange(len(references)), counts)
    offsets = np.cumsum(counts) - counts
    peak = first[owner] + np.arange(len(owner)) - offsets[owner]
    mz, widths, strengths, errors = (column[peak] for column in peaks)
    target = references[owner]
    window = np.maximum(reach[owner], 1e-300)
    gate = np.where(widths > 0, np.minimum(widths / 2, window), window / 4)
    # Between corrections with as many votes, prefer strong peaks and small errors. And since a shift by
    # one isotope fits every reference as well as the truth does, prefer the first peak of a cluster.
    lighter = np.searchsorted(peaks.mz, mz - _ISOTOPE + np.array([[-1], [1]]) * gate)
    heavy = (lighter[1] > lighter[0]) & (gate < _ISOTOPE / 2)
    rank = np.searchsorted(np.sort(strengths), strengths) / len(peak)
    merit = 1 + 0.2 * rank - 0.25 * heavy
    nearness = -0.1 * np.abs(target - mz) / window
    expected = _consensus(mz, target - mz, gate, merit, nearness, offsets[counts > 0], model)
    distance = np.abs(target - mz - expected)
    for _ in range(3):
        chosen = kept = _closest(distance, owner, peak)
        if len(chosen) > TERMS[model] + 1:  # With fewer pairs, there is no telling which one is wrong.
            misfit = distance[chosen] / gate[chosen]
            kept = chosen[misfit <= max(1, 3 * np.quantile(misfit, 0.4))]
        distance = np.abs(target - fit(mz[kept], target[kept], model, errors[kept])(mz))
    found[owner[chosen]] = peak[chosen]
    trusted[owner[kept]] = True
    return Pairing(found, trusted, int((distance[kept] <= gate[kept]).sum()))


def match_widening(peaks: Peaks, references: Floats, reaches: list[Floats], model: str) -> Pairing:
    """`match` within the first of some growing reaches in which most references agree.

    A wide reach holds peaks that agree by chance, so it must do clearly better than a narrow one.
    """
    best = match(peaks, references, reaches[0], model)
    for reach in reaches[1:]:
        if best.agreeing >= _NEAR_ENOUGH * len(references):
            break
        wider = match(peaks, references, reach, model)
        by_chance = _chance_matches(peaks, references, reach)
        least = best.agreeing + 1 + by_chance + 3 * np.sqrt(by_chance)
        if wider.agreeing >= min(max(least, _FEWEST_TO_AGREE), len(references)) > best.agreeing:
            best = wider
    return best


def _chance_matches(peaks: Peaks, references: Floats, reach: Floats) -> float:
    """How many references an arbitrary correction would bring within half a width of some peak."""
    if not len(peaks.mz):
        return 0.0
    covered = np.append(0, np.cumsum(np.nan_to_num(peaks.fwhm)))
    around = _SURROUNDINGS * reach
    near = covered[np.searchsorted(peaks.mz, references + around)]
    near -= covered[np.searchsorted(peaks.mz, references - around)]
    return float(np.minimum(near / (2 * around), 1).sum())
