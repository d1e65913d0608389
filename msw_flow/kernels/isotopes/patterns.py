"""The isotope pattern to expect at each mass, for molecules of a typical composition.

Scaling an average formula to the mass is Senko, Beu and McLafferty's idea (1995), and computing the
pattern by Fourier transform is Rockwood and Van Orden's (1996).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from molmass import ELEMENTS
from numpy.typing import NDArray

from msw_flow.kernels.isotopes.formulas import atom_counts
from msw_flow.kernels.jit import Floats, Ints


class Composition(NamedTuple):
    formula: str  # Only its ratios count.
    # How far real molecules and detectors depart from the pattern: the relative error of an isotope
    # that lies one standard deviation from the pattern's middle.
    variety: float


COMPOSITIONS = {
    "peptide": Composition("C4.9384 H7.7583 N1.3577 O1.4773 S0.0417", 0.1),  # Averagine.
    "glycan": Composition("C62H104N4O46", 0.1),  # Hex5HexNAc4, a biantennary N-glycan.
    "lipid": Composition("C42H82NO8P", 0.12),  # The phosphatidylcholine 34:1.
    "small_molecule": Composition("C16 H22 N2 O4 S0.15", 0.25),  # Between a sugar and an aromatic drug.
}
_FORMULA_VARIETY = 0.1

HEAVIEST = 100_000.0  # Da. Beyond this, hardly any instrument resolves isotopes.
_LIGHTEST = 10.0
_MASS_STEP = 0.005  # Between the rows of the table, as a share of the mass.
_SPAN = 512  # Isotopes computed around the mean. Tin at the heaviest mass fills three quarters of it.
_FAINTEST = 1e-4  # Of the tallest isotope.
# An element with no such dominant isotope (Cl, Br, B, Si) has no pattern for a fraction of an atom.
_DOMINANT = 0.94


class Patterns(NamedTuple):
    """A pattern for each of a series of masses, end to end: row r is `start[r]:start[r + 1]`."""

    start: Ints
    tallest: Ints  # For each row, where its tallest isotope is in the arrays below,
    second: Ints  # its second tallest,
    third: Ints  # and its third.
    isotope: Ints  # Extra neutrons. Negative where an element has isotopes lighter than its usual one.
    shift: Floats  # The mean mass above the monoisotopic one, in Da.
    abundance: Floats  # Relative to the tallest.
    doubt: Floats  # The relative error of the abundance.

    def row(self, mass: Floats) -> Ints:
        """The row for each mass, which is that of the tallest isotope."""
        steps = np.log(np.maximum(mass, _LIGHTEST) / _LIGHTEST) / _MASS_STEP
        return np.minimum(np.rint(steps).astype(np.int64), len(self.tallest) - 1)


def composition(name: str) -> Composition:
    """The composition with this name, or that of a formula."""
    return COMPOSITIONS.get(name) or Composition(name, _FORMULA_VARIETY)


class _Element(NamedTuple):
    neutrons: Ints  # Beyond those of the most abundant isotope.
    shifts: Floats
    abundances: Floats

    @classmethod
    def of(cls, symbol: str) -> "_Element":
        isotopes = list(ELEMENTS[symbol].isotopes.values())
        usual = max(isotopes, key=lambda isotope: isotope.abundance)
        abundances = np.array([isotope.abundance for isotope in isotopes])
        return cls(
            np.array([isotope.massnumber - usual.massnumber for isotope in isotopes]),
            np.array([isotope.mass - usual.mass for isotope in isotopes]),
            abundances / abundances.sum(),
        )

    def transform(self, weights: Floats) -> NDArray[np.complex128]:
        return np.fft.rfft(np.bincount(self.neutrons % _SPAN, weights, _SPAN))


def _distributions(counts: dict[str, float], masses: Floats) -> tuple[Ints, Floats, Floats]:
    """For each mass, a row of isotope numbers, one of their probabilities and one of their shifts."""
    unit_mass = sum(ELEMENTS[symbol].mass * count for symbol, count in counts.items())
    logarithm = np.zeros((len(masses), _SPAN // 2 + 1), complex)
    shifting = np.zeros_like(logarithm)
    mean = np.zeros(len(masses))
    for symbol, count in counts.items():
        element = _Element.of(symbol)
        atoms = masses * (count / unit_mass)
        if element.abundances.max() < _DOMINANT:
            atoms = np.rint(atoms)
        transform = element.transform(element.abundances)
        logarithm += np.outer(atoms, np.log(transform))
        shifting += np.outer(atoms, element.transform(element.abundances * element.shifts) / transform)
        mean += atoms * (element.neutrons @ element.abundances)
    whole = np.exp(logarithm)
    isotope = np.rint(mean).astype(np.int64)[:, None] + np.arange(_SPAN) - _SPAN // 2
    probability = np.take_along_axis(np.fft.irfft(whole), isotope % _SPAN, axis=1).clip(1e-300)
    moment = np.take_along_axis(np.fft.irfft(whole * shifting), isotope % _SPAN, axis=1)
    return isotope, probability, moment / probability


@lru_cache(maxsize=8)
def patterns(name: str) -> Patterns:
    """The patterns of a named composition, or of molecules with a formula's ratios."""
    formula, variety = composition(name)
    masses = np.exp(np.arange(np.log(_LIGHTEST), np.log(HEAVIEST) + _MASS_STEP, _MASS_STEP))
    isotope, probability, shift = _distributions(atom_counts(formula), masses)
    abundance = probability / probability.max(axis=1, keepdims=True)
    distance = isotope - (isotope * probability).sum(axis=1, keepdims=True)
    spread = np.sqrt((distance**2 * probability).sum(axis=1, keepdims=True))
    kept = abundance >= _FAINTEST
    place = np.cumsum(kept).reshape(kept.shape) - 1
    ranks = np.argsort(-abundance, axis=1)[:, :3]
    leading = np.take_along_axis(place, ranks, axis=1)
    # A pattern of fewer than three isotopes names its tallest again.
    leading = np.where(np.take_along_axis(kept, ranks, axis=1), leading, leading[:, :1])
    return Patterns(
        start=np.r_[0, np.cumsum(kept.sum(axis=1))],
        tallest=leading[:, 0],
        second=leading[:, 1],
        third=leading[:, 2],
        isotope=isotope[kept],
        shift=shift[kept],
        abundance=abundance[kept],
        doubt=(variety * np.abs(distance) / np.maximum(spread, 0.5))[kept],
    )
