"""Multiply charged ions where isotopes are not resolved: peaks at a half or a third of a taller one's m/z.

That is the rule of msProcess' `msCharge`. A fixed tolerance serves it badly. On a real linear axis such
ions lie up to a whole FWHM off, and among 200 peaks a window that wide mostly holds strangers. But the
offset changes smoothly along the axis. So it is learned, and a peak is marked if it is likelier an ion on
that line than an unrelated peak.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.isotopes.candidates import ranges
from msw_flow.kernels.isotopes.formulas import PROTON_MASS
from msw_flow.kernels.isotopes.peak_list import PeakList, Surroundings
from msw_flow.kernels.isotopes.search import STUDENT_TOP
from msw_flow.kernels.jit import Flags, Floats, Ints

# In FWHM, as seen in linear spectra of bacteria, insects and serum:
_REACH = 1.5  # The largest offset,
_USUAL_OFFSET = 0.7  # a usual one at an end of the axis,
_SCATTER = 0.08  # and how far strong ions stray from the line.
_ENDS = np.linspace(-_REACH, _REACH, 25)  # The offsets tried at each end of the line.
_TEACHERS = 60  # The tallest parents, from which it is learned.
# Round guesses at the chance that a parent shows such an ion. It is one of the shares, which is learned,
_SHARES = np.array([0.01, 0.1, 0.3, 0.6])
_OF_TALLEST = 0.5  # or at least this over the parent's rank in height.


class ChargeStates(NamedTuple):
    """For each peak."""

    charge: Ints  # Or 0.
    parent: Ints  # The singly charged peak of the same molecule, or -1.


class _Pairs(NamedTuple):
    """Each peak that is within reach of where a parent's ion would be, by descending height of the parent."""

    rank: Ints  # Of the parent, from 0.
    ion: Ints
    offset: Floats  # In FWHM, as are the next two.
    error: Floats
    density: Floats  # Of unrelated peaks.
    along: Floats  # From 0 to 1 in one over the parent's m/z, in which offsets are close to a straight line.

    def odds(self, first: Floats, last: Floats) -> Floats:
        """For each line with these ends, a row: the density of an ion just there, over a stranger's."""
        miss = (self.offset - np.outer(first, 1 - self.along) - np.outer(last, self.along)) / self.error
        base = 1 + miss**2 / 4
        return STUDENT_TOP / (base * base * np.sqrt(base) * self.error * self.density)


def _pairs(peaks: PeakList, around: Surroundings, parents: Ints, expected: Floats, charge: int) -> _Pairs:
    width = np.interp(expected, peaks.mz, around.width)
    rank, ion = ranges(*peaks.mz.searchsorted([expected - _REACH * width, expected + _REACH * width]))
    width = width[rank]
    error = np.hypot(peaks.mz_error[ion], peaks.mz_error[parents[rank]] / charge) / width
    inverse = 1 / peaks.mz[parents]
    along = (inverse - inverse.min()) / (np.ptp(inverse) or 1)
    offset = (peaks.mz[ion] - expected[rank]) / width
    return _Pairs(rank, ion, offset, np.hypot(error, _SCATTER), around.density[ion] * width, along[rank])


def _lines() -> tuple[Floats, Floats, Floats]:
    """The offsets at both ends of each line, and the logarithm of its chance. No offset has even odds."""
    first, last = (ends.ravel() for ends in np.meshgrid(_ENDS, _ENDS))
    chance = np.exp(-(first**2 + last**2) / (2 * _USUAL_OFFSET**2))
    return first, last, np.log(chance / chance.sum() + ((first == 0) & (last == 0)))


def _likely(pairs: _Pairs, parent_count: int) -> Flags:
    """The pairs that are more likely than not an ion and its parent, on the likeliest line."""
    chances = np.maximum(_SHARES[:, None], _OF_TALLEST / np.arange(1, parent_count + 1))
    prior_odds = chances / (1 - chances)
    first, last, of_line = _lines()
    teaching = _Pairs._make(values[pairs.rank < _TEACHERS] for values in pairs)
    ranks, starts = np.unique(teaching.rank, return_index=True)
    odds = np.add.reduceat(teaching.odds(first, last), starts, axis=1)
    of_ions = np.log1p(prior_odds[:, None, ranks] * odds).sum(axis=2)
    of_share = np.log1p(-chances[:, :_TEACHERS]).sum(axis=1, keepdims=True)
    share, line = np.unravel_index((of_ions + of_share + of_line).argmax(), of_ions.shape)
    own = prior_odds[share, pairs.rank] * pairs.odds(first[[line]], last[[line]])[0]
    return own > (1 + np.bincount(pairs.rank, own)[pairs.rank]) / 2


def multiply_charged(
    peaks: PeakList, around: Surroundings, unresolved: Flags, free: Flags, charges: tuple[int, ...], sign: int
) -> ChargeStates:
    """The `free` peaks that are ions of a taller, `unresolved` peak with one of these charges.

    `sign` is that of the ions, which gain or lose protons.
    """
    by_height = np.argsort(-peaks.height, kind="stable")
    by_height = by_height[unresolved[by_height]]
    claims = []
    for charge in charges:
        expected = (peaks.mz[by_height] + sign * (charge - 1) * PROTON_MASS) / charge
        in_range = expected >= peaks.mz[0] - _REACH * around.width[0]
        if not in_range.any():
            continue
        parents = by_height[in_range]
        pairs = _pairs(peaks, around, parents, expected[in_range], charge)
        likely = _likely(pairs, len(parents))
        claims += [
            (*pair, charge) for pair in zip(parents[pairs.rank[likely]], pairs.ion[likely], strict=True)
        ]
    found = ChargeStates(np.zeros(len(free), np.int64), np.full(len(free), -1))
    # Tallest parents first. A parent's own parent is taller still, and so has been settled by then.
    for parent, ion, charge in sorted(claims, key=lambda claim: -peaks.height[claim[0]]):
        is_unclaimed = free[ion] and not found.charge[ion] and not found.charge[parent]
        if is_unclaimed and peaks.height[ion] < peaks.height[parent]:
            found.charge[ion] = charge
            found.parent[ion] = parent
    return found
