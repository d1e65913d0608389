"""Every envelope worth trying: each peak as the tallest isotope of an ion of each charge."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from msw_flow.kernels.isotopes.patterns import HEAVIEST, Patterns
from msw_flow.kernels.isotopes.peak_list import PeakList, Surroundings
from msw_flow.kernels.jit import Flags, Floats, Ints

HIGHEST_CHARGE = 50  # Of those tried unasked.
# Charges repel each other, so a light ion holds few: at most (m/z over this) squared, or else 2.
# That allows 25 at m/z 500, well above what unfolded proteins and nucleic acids reach.
_MZ_PER_ROOT_CHARGE = 100.0
# Da for each neutron. It may be in C (1.0034), N (0.9970) or S (0.9979), whose shares are not known.
STEP_DOUBT = 0.001
# A light ion rich in O, P or a metal, such as a nucleotide, has the pattern of this share of its mass.
_LEAN = 0.6
_HEAVIEST_LEAN = 2500.0  # Da. Heavier molecules are close to their class's average.
_TWO_ISOTOPES = 1500.0  # Da. Up to here, an ion must show its second tallest isotope;
_THREE_ISOTOPES = 6000.0  # up to here that or the third, which is about as tall; and beyond, both.
# Da from an ion to a companion: deamidation adds 0.984, and a hydrogen atom 1.008.
COMPANION_STEPS = (0.975, 1.02)
_HEAVIEST_PAIR = 6000.0  # Da. Beyond it, a pair looks like one ion with a little more carbon or sulfur.
_GAUSSIAN = 4 * np.log(2)  # A peak falls as exp(-this * (distance / FWHM) ** 2).
_REACH = 0.75  # FWHM. An isotope farther than this from a peak is no part of it.
_SHADOW = 1.5  # A peak hides weak neighbours as if it were this many times as wide.
_NEGLIGIBLE = 0.1  # Of the detection limit. Isotopes expected below this say nothing.
_SLACK = (16, 4, 1, 1)  # Factors on the variances in the rounds of a robust fit, lest it stick at its start.
# An isotope that isolation may have cut off has this relative error, and goes unseen up to this many
# times the detection limit, which is any height.
_CUT_DOUBT = 1.0
_CUT_LIMIT = 1e6
_PURITY_POWER = 4  # Tuned on simulated pairs of overlapping ions.
_MINOR_SHARE = 0.05  # Envelopes are no rivals for a peak that holds only such a tail of one of them.


class Lists(NamedTuple):
    """A list of envelopes for each envelope, end to end: that of c is `items[start[c]:start[c + 1]]`."""

    start: Ints
    items: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Lists":
        matrix.sort_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


class Isotopes(NamedTuple):
    """The isotopes of all candidates, by envelope and ascending m/z."""

    envelope: Ints
    number: Ints  # 0 is the monoisotopic one.
    shift: Floats  # m/z above that.
    abundance: Floats  # Relative to the tallest.
    peak: Ints  # The peak that it would be part of, or -1.
    offset: Floats  # Its m/z less that peak's.
    share: Floats  # What it adds to that peak's height: less than `abundance`, if it is off the apex.
    doubt: Floats  # The relative error of `share` that comes from the pattern.
    mz_doubt: Floats  # The same for `offset`, in m/z.
    limit: Floats  # The height up to which it would go unseen.


class Candidates(NamedTuple):
    anchor: Ints  # The peak taken for the tallest isotope.
    charge: Ints
    lean: Flags
    strain: Floats  # The logarithm of the odds against a spacing as far from the usual as it has.
    start: Ints  # The isotopes of envelope c are `start[c]:start[c + 1]`.
    isotopes: Isotopes
    companions: Lists  # Of the same charge, and about 1 Da lighter or heavier.

    def apart(self, which: Ints) -> "Candidates":
        """These envelopes alone, and without companions."""
        envelope, entry = ranges(self.start[which], self.start[which + 1])
        return Candidates(
            anchor=self.anchor[which],
            charge=self.charge[which],
            lean=self.lean[which],
            strain=self.strain[which],
            start=np.searchsorted(envelope, np.arange(len(which) + 1)),
            isotopes=Isotopes._make(values[entry] for values in self.isotopes)._replace(envelope=envelope),
            companions=Lists(np.zeros(len(which) + 1, np.int64), np.empty(0, np.int64)),
        )

    def cut_after(self, last: float) -> "Candidates":
        """For fragments of a precursor whose isotopes were isolated up to number `last`.

        No fragment has more neutrons than its precursor. But a window's edge is soft, so the later
        isotopes may be there or not.
        """
        isotopes = self.isotopes
        beyond = isotopes.number > last
        doubt = np.where(beyond, _CUT_DOUBT, isotopes.doubt)
        limit = np.where(beyond, _CUT_LIMIT * isotopes.limit, isotopes.limit)
        return self._replace(isotopes=isotopes._replace(doubt=doubt, limit=limit))

    def rivals(self, among: Flags, peak_count: int) -> Lists:
        """For each of these envelopes, those of them that share a peak with it, itself included."""
        isotopes = self.isotopes
        used = among[isotopes.envelope] & (isotopes.peak >= 0) & (isotopes.share > _MINOR_SHARE)
        places = (isotopes.envelope[used], isotopes.peak[used])
        uses = sparse.csr_array((np.ones(used.sum()), places), (len(among), peak_count))
        return Lists.of(uses @ uses.T)

    def sharers(self, rivals: Lists, convincing: Flags) -> Lists:
        """The rivals that may hide wholly in each envelope's peaks.

        They are its companions, and `convincing` envelopes whose charge is a multiple or a divisor: an
        ion's peaks are every second one of its doubly charged dimer.
        """
        count = len(self.charge)
        own = np.repeat(np.arange(count), np.diff(rivals.start))
        with_companion = np.repeat(np.arange(count), np.diff(self.companions.start))
        kept = np.isin(own * count + rivals.items, with_companion * count + self.companions.items)
        lower, higher = np.sort([self.charge[own], self.charge[rivals.items]], axis=0)
        kept |= convincing[rivals.items] & (lower < higher) & (higher % lower == 0)
        return Lists(np.searchsorted(own[kept], np.arange(count + 1)), rivals.items[kept])


class _Seeds(NamedTuple):
    anchor: Ints
    charge: Ints
    lean: Flags
    row: Ints  # In the table of patterns.


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Several ranges end to end: the number of its range for each value, and the values."""
    sizes = stops - starts
    values = np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return np.repeat(np.arange(len(sizes)), sizes), values


def charges_to_try(peaks: PeakList, around: Surroundings, given: tuple[int, ...] | None) -> tuple[Ints, Ints]:
    """Pairs of a peak and a charge at which its isotopes would be resolved."""
    highest = np.minimum(around.highest_charge, HEAVIEST / peaks.mz)
    if given is None:
        highest = np.minimum(highest, np.clip((peaks.mz / _MZ_PER_ROOT_CHARGE) ** 2, 2, HIGHEST_CHARGE))
    charges = np.arange(1, int(highest.max()) + 1) if given is None else np.array(given, np.int64)
    peak, column = np.nonzero(charges <= highest[:, None])
    return peak, charges[column]


def _seeds(peaks: PeakList, around: Surroundings, table: Patterns, anchor: Ints, charge: Ints) -> _Seeds:
    """The envelopes whose next tallest isotopes have peaks too."""
    light = peaks.mz[anchor] * charge <= _HEAVIEST_LEAN
    lean = np.repeat([False, True], [len(anchor), light.sum()])
    anchor = np.r_[anchor, anchor[light]]
    charge = np.r_[charge, charge[light]]
    mass = peaks.mz[anchor] * charge * np.where(lean, _LEAN, 1)
    row = table.row(mass)

    def has_peak(entry: Ints) -> Flags:
        mz = peaks.mz[anchor] + (table.shift[entry] - table.shift[table.tallest[row]]) / charge
        peak = peaks.nearest(mz)
        reach = _REACH * np.maximum(around.width[peak], peaks.fwhm[peak]) + 4 * STEP_DOUBT / charge
        return (np.abs(peaks.mz[peak] - mz) <= reach) & (peak != anchor)

    second = has_peak(table.second[row])
    third = has_peak(table.third[row])
    kept = np.select(
        [mass <= _TWO_ISOTOPES, mass <= _THREE_ISOTOPES], [second, second | third], second & third
    )
    return _Seeds(anchor[kept], charge[kept], lean[kept], row[kept])


def _fitted_line(
    miss: Floats, steps: Ints, envelope: Ints, weight: Floats, variance: Floats, step_doubt: Floats
) -> tuple[Floats, Floats]:
    """For each envelope, the move and the stretch per step that bring its isotopes to most of their peaks.

    Elements other than the usual ones change all of an envelope's steps alike. So does the charge of
    strong ions in a trap, which draws their peaks together.
    """
    move = np.zeros(len(step_doubt))
    stretch = np.zeros(len(step_doubt))
    for slack in _SLACK:
        left = miss - move[envelope] - stretch[envelope] * steps
        trust = weight / variance / (1 + left**2 / (9 * slack * variance)) ** 2  # Fades beyond three errors.
        total = np.bincount(envelope, trust)
        mean_steps = np.bincount(envelope, trust * steps) / total
        lever = steps - mean_steps[envelope]
        stiffness = 5 / (4 * slack * step_doubt**2 + stretch**2)  # That of Student's distribution.
        stretch = np.bincount(envelope, trust * lever * miss) / (
            np.bincount(envelope, trust * lever**2) + stiffness
        )
        move = np.bincount(envelope, trust * miss) / total - stretch * mean_steps
    return move, stretch


def _companions(monoisotopic_mz: Floats, charge: Ints) -> Lists:
    key = charge * (monoisotopic_mz + 2 * HEAVIEST)  # The mass, in a range of its own for each charge.
    order = np.argsort(key)
    low, high = (np.searchsorted(key[order], key + step) for step in COMPANION_STEPS)
    lighter, heavier = ranges(low, np.where(charge * monoisotopic_mz <= _HEAVIEST_PAIR, high, low))
    pairs = sparse.csr_array((np.ones(len(lighter)), (lighter, order[heavier])), (len(key), len(key)))
    return Lists.of(pairs + pairs.T)


def _visible(peaks: PeakList, around: Surroundings, table: Patterns, seeds: _Seeds) -> tuple[Ints, Ints]:
    """The envelope, and the entry in the table, of each isotope that might be seen."""
    envelope, entry = ranges(table.start[seeds.row], table.start[seeds.row + 1])
    prominence = np.maximum(peaks.height / around.limit, 1)[seeds.anchor]
    visible = table.abundance[entry] * prominence[envelope] >= _NEGLIGIBLE
    visible |= entry == table.second[seeds.row][envelope]
    return envelope[visible], entry[visible]


def candidates(
    peaks: PeakList, around: Surroundings, table: Patterns, anchor: Ints, charge: Ints
) -> Candidates:
    """The envelopes with these anchors and charges that have more than one peak."""
    seeds = _seeds(peaks, around, table, anchor, charge)
    envelope, entry = _visible(peaks, around, table, seeds)
    number = table.isotope[entry]
    abundance = table.abundance[entry]
    tallest = table.tallest[seeds.row]
    steps = number - table.isotope[tallest][envelope]
    step_doubt = STEP_DOUBT / seeds.charge
    mz_doubt = step_doubt[envelope] * np.abs(steps)

    shift = table.shift[entry] / seeds.charge[envelope]
    monoisotopic_mz = peaks.mz[seeds.anchor] - table.shift[tallest] / seeds.charge
    mz = monoisotopic_mz[envelope] + shift
    peak = peaks.nearest(mz)
    variance = around.mz_variance[peak] + mz_doubt**2
    # A peak that is taller than the anchor suggests may be a blend, which lies between its parts.
    purity = np.minimum(abundance * peaks.height[seeds.anchor][envelope] / peaks.height[peak], 1)
    weight = abundance * purity**_PURITY_POWER
    move, stretch = _fitted_line(peaks.mz[peak] - mz, steps, envelope, weight, variance, step_doubt)
    monoisotopic_mz += move - stretch * table.isotope[tallest]
    shift += stretch[envelope] * number
    mz = monoisotopic_mz[envelope] + shift

    peak = peaks.nearest(mz)
    offset = mz - peaks.mz[peak]
    # The distance that the pattern's own error does not account for, in widths.
    apart = (np.abs(offset) - 3 * mz_doubt).clip(0) / np.maximum(around.width[peak], peaks.fwhm[peak])
    within = apart <= _REACH
    isotopes = Isotopes(
        envelope=envelope,
        number=number,
        shift=shift,
        abundance=abundance,
        peak=np.where(within, peak, -1),
        offset=offset,
        share=abundance * np.exp(-_GAUSSIAN * (apart * within) ** 2),
        doubt=table.doubt[entry],
        mz_doubt=mz_doubt,
        limit=around.limit[peak] + peaks.height[peak] * np.exp(-_GAUSSIAN * (apart / _SHADOW) ** 2),
    )
    return Candidates(
        anchor=seeds.anchor,
        charge=seeds.charge,
        lean=seeds.lean,
        strain=2.5 * np.log1p((stretch / step_doubt) ** 2 / 4),  # By Student's distribution again.
        start=np.searchsorted(envelope, np.arange(len(tallest) + 1)),
        isotopes=isotopes,
        companions=_companions(monoisotopic_mz, seeds.charge),
    )
