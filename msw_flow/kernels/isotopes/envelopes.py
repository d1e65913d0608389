"""From the peaks of a spectrum to its isotope envelopes."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.isotopes import search
from msw_flow.kernels.isotopes.candidates import STEP_DOUBT, Candidates, candidates, charges_to_try
from msw_flow.kernels.isotopes.expectations import Evidence, assumed, learned, posed
from msw_flow.kernels.isotopes.fine_structure import satellites
from msw_flow.kernels.isotopes.patterns import Patterns
from msw_flow.kernels.isotopes.peak_list import PeakList, Surroundings
from msw_flow.kernels.jit import Floats, Ints

_HOPELESS = -6.0  # An envelope that gains less than this alone is not tried in company either.
_CONVINCING = 5.0  # One that gains this much alone is also sought inside an envelope of another charge.
_SWEEPS = 3
_MONOISOTOPIC_CLAIM = 0.25  # A monoisotopic ion that makes this much of a shared peak gives it its labels.


class Envelopes(NamedTuple):
    """By ascending monoisotopic m/z. Each has at least one peak that bears its labels."""

    monoisotopic_mz: Floats
    charge: Ints
    intensity: Floats  # The sum of its isotopes' heights.
    score: Floats  # The logarithm of the odds that it is there.
    # For each peak:
    envelope: Ints  # Or -1.
    isotope: Ints

    @classmethod
    def none(cls, peak_count: int) -> "Envelopes":
        empty = np.empty(0)
        unlabelled = np.full(peak_count, -1)
        return cls(empty, np.empty(0, np.int64), empty, empty, unlabelled, np.zeros(peak_count, np.int64))


class _Parts(NamedTuple):
    """The isotopes of chosen envelopes that, alone or together, are all there is to a peak."""

    isotope: Ints  # Positions in `Candidates.isotopes`.
    fraction: Floats  # Of the peak's height.


def _search(problem: search.Problem, tried: Candidates, sweeps: int) -> Floats:
    gains = search.gains_alone(problem)
    hopeful = gains > _HOPELESS
    order = np.argsort(-gains, kind="stable")[: hopeful.sum()]
    rivals = tried.rivals(hopeful, len(problem.height))
    return search.choose(problem, order, rivals, tried.sharers(rivals, gains > _CONVINCING), sweeps)


def _parts(problem: search.Problem, tried: Candidates) -> _Parts:
    isotopes = tried.isotopes
    added = problem.amplitude[isotopes.envelope] * isotopes.share
    isotope = np.flatnonzero((added > 0) & (isotopes.peak >= 0))
    isotope = isotope[search.explained(problem, isotope)]
    return _Parts(isotope, added[isotope] / problem.sums[search.HEIGHT, isotopes.peak[isotope]])


def _labelling(parts: _Parts, tried: Candidates) -> Ints:
    """For each explained peak, the isotope whose labels it bears."""
    monoisotopic = (tried.isotopes.number[parts.isotope] == 0) & (parts.fraction >= _MONOISOTOPIC_CLAIM)
    by_claim = parts.isotope[np.argsort(-(parts.fraction + monoisotopic), kind="stable")]
    return by_claim[np.unique(tried.isotopes.peak[by_claim], return_index=True)[1]]


def _monoisotopic_mz(evidence: Evidence, parts: _Parts, chosen: Ints) -> Floats:
    """The weighted mean of what each peak says. At high resolution, the monoisotopic peak all but decides."""
    peaks, around, tried = evidence
    isotopes = tried.isotopes
    peak = isotopes.peak[parts.isotope]
    envelope = isotopes.envelope[parts.isotope]
    weight = 1 / (
        around.mz_variance[peak]
        + (STEP_DOUBT * isotopes.number[parts.isotope] / tried.charge[envelope]) ** 2
        + ((1 - parts.fraction) * around.width[peak] / 4) ** 2  # The rest of a blend may be anywhere in it.
        + isotopes.offset[parts.isotope] ** 2
    )
    said = peaks.mz[peak] - isotopes.shift[parts.isotope]
    return np.bincount(envelope, weight * said)[chosen] / np.bincount(envelope, weight)[chosen]


def _intensities(evidence: Evidence, problem: search.Problem, parts: _Parts, response: float) -> Floats:
    """Each isotope counts with its part of a peak's height, or else with the height that was fitted."""
    peaks, around, tried = evidence
    isotopes = tried.isotopes
    limit = around.limit[tried.anchor][isotopes.envelope]
    heights = limit * (problem.amplitude[isotopes.envelope] * isotopes.abundance / limit) ** response
    off_apex = (isotopes.abundance / isotopes.share)[parts.isotope]
    heights[parts.isotope] = peaks.height[isotopes.peak[parts.isotope]] * parts.fraction * off_apex
    return np.bincount(isotopes.envelope, heights).astype(float)


def _with_fine_structure(found: Envelopes, peaks: PeakList, around: Surroundings) -> Envelopes:
    """Give each envelope its satellites, and dissolve the envelopes that began at one."""
    labelled = np.flatnonzero(found.envelope >= 0)
    beside = satellites(peaks, around, labelled, found.charge[found.envelope[labelled]])
    envelope = found.envelope.copy()
    isotope = found.isotope.copy()
    intensity = found.intensity.copy()
    for k in np.argsort(-peaks.height[beside.source], kind="stable"):
        peak, source, neutrons = (values[k] for values in beside)
        owner = envelope[source]
        rival = envelope[peak]
        if owner < 0 or (rival >= 0 and (isotope[peak] != 0 or found.charge[rival] != found.charge[owner])):
            continue
        if rival not in (-1, owner):
            envelope[envelope == rival] = -1
        envelope[peak] = owner
        isotope[peak] = isotope[source] + neutrons
        intensity[owner] += peaks.height[peak]
    kept = np.unique(envelope[envelope >= 0])
    return Envelopes(
        monoisotopic_mz=found.monoisotopic_mz[kept],
        charge=found.charge[kept],
        intensity=intensity[kept],
        score=found.score[kept],
        envelope=np.where(envelope >= 0, np.searchsorted(kept, envelope), -1),
        isotope=isotope,
    )


def find_envelopes(
    peaks: PeakList,
    around: Surroundings,
    table: Patterns,
    charges: tuple[int, ...] | None,
    min_score: float,
    last_isotope: float,
) -> Envelopes:
    """The envelopes of these `charges`, or of any that is resolved, that score at least `min_score`.

    `last_isotope` is the last that was isolated of a precursor, or else infinite.
    """
    anchors, possible = charges_to_try(peaks, around, charges)
    if not len(anchors):
        return Envelopes.none(len(peaks.mz))
    tried = candidates(peaks, around, table, anchors, possible).cut_after(last_isotope)
    if not len(tried.charge):
        return Envelopes.none(len(peaks.mz))
    evidence = Evidence(peaks, around, tried)
    guess = assumed(np.unique(possible))
    expected = learned(evidence, guess, _search(posed(evidence, guess), tried, sweeps=0))
    problem = posed(evidence, expected, min_score)
    scores = _search(problem, tried, _SWEEPS) + min_score

    parts = _parts(problem, tried)
    labelling = _labelling(parts, tried)
    chosen, owner = np.unique(tried.isotopes.envelope[labelling], return_inverse=True)
    monoisotopic_mz = _monoisotopic_mz(evidence, parts, chosen)
    order = np.argsort(monoisotopic_mz, kind="stable")
    chosen = chosen[order]
    found = Envelopes.none(len(peaks.mz))
    found.envelope[tried.isotopes.peak[labelling]] = np.argsort(order)[owner]
    found.isotope[tried.isotopes.peak[labelling]] = tried.isotopes.number[labelling]
    found = found._replace(
        monoisotopic_mz=monoisotopic_mz[order],
        charge=tried.charge[chosen],
        intensity=_intensities(evidence, problem, parts, expected.response)[chosen],
        score=scores[chosen],
    )
    return _with_fine_structure(found, peaks, around)
