"""Seeded lists of isotope peaks with known ions, for tests and benchmarks.

Patterns are those of real formulas, multiplied out atom by atom. They share nothing with the average
patterns that `deisotope` fits, and depart from them as real molecules do.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from molmass import ELEMENTS, PROTON, Formula

from msw_flow.kernels.jit import Floats
from msw_flow.simulation.spectra import FWHM_PER_SIGMA

# Residues as C, H, N, O and S, and roughly their percentage in proteins. Cysteine is alkylated.
_RESIDUES = {
    "A": ((3, 5, 1, 1, 0), 8),
    "C": ((5, 8, 2, 2, 1), 2),
    "D": ((4, 5, 1, 3, 0), 5),
    "E": ((5, 7, 1, 3, 0), 7),
    "F": ((9, 9, 1, 1, 0), 4),
    "G": ((2, 3, 1, 1, 0), 7),
    "H": ((6, 7, 3, 1, 0), 2),
    "K": ((6, 12, 2, 1, 0), 6),
    "L": ((6, 11, 1, 1, 0), 15),  # With isoleucine.
    "M": ((5, 9, 1, 1, 1), 2),
    "N": ((4, 6, 2, 2, 0), 4),
    "P": ((5, 7, 1, 1, 0), 5),
    "Q": ((5, 8, 2, 2, 0), 4),
    "R": ((6, 12, 4, 1, 0), 6),
    "S": ((3, 5, 1, 2, 0), 7),
    "T": ((4, 7, 1, 2, 0), 5),
    "V": ((5, 9, 1, 1, 0), 7),
    "W": ((11, 10, 2, 1, 0), 1),
    "Y": ((9, 9, 1, 2, 0), 3),
}
_WATER = (0, 2, 0, 1, 0)
_RESIDUE_MASS = 111.0
_FAINTEST = 1e-6
_SAMPLES_PER_FWHM = 4


class Ion(NamedTuple):
    """A molecule that has gained protons, or lost them if `charge` is negative."""

    formula: str
    charge: int = 1
    height: float = 100.0  # Of its tallest isotope. The noise is 1.

    @property
    def monoisotopic_mz(self) -> float:
        mass = Formula(self.formula, parse_oligos=False).monoisotopic_mass
        return float(mass + self.charge * PROTON.mass) / abs(self.charge)

    def isotopes(self) -> tuple[Floats, Floats]:
        """The m/z and height of each isotope peak, without fine structure."""
        probability = np.ones(1)
        moment = np.zeros(1)  # The probability times the mean mass.
        for item in Formula(self.formula, parse_oligos=False).composition().values():
            isotopes = ELEMENTS[item.symbol].isotopes
            neutrons = np.array(list(isotopes)) - min(isotopes)
            atom = np.bincount(neutrons, [own.abundance for own in isotopes.values()])
            atom_moment = np.bincount(neutrons, [own.abundance * own.mass for own in isotopes.values()])
            for _ in range(item.count):
                moment = np.convolve(moment, atom) + np.convolve(probability, atom_moment)
                probability = np.convolve(probability, atom)
        seen = probability > _FAINTEST * probability.max()
        mz = (moment[seen] / probability[seen] + self.charge * PROTON.mass) / abs(self.charge)
        return mz, self.height * probability[seen] / probability.max()


def random_peptide(mass: float, rng: np.random.Generator) -> str:
    """The formula of a random sequence of about this mass."""
    atoms = np.array([atoms for atoms, _ in _RESIDUES.values()])
    shares = np.array([share for _, share in _RESIDUES.values()])
    counts = rng.multinomial(round(mass / _RESIDUE_MASS), shares / shares.sum()) @ atoms + _WATER
    return "".join(f"{symbol}{count}" for symbol, count in zip("CHNOS", counts, strict=True) if count)


def deamidated(ion: Ion, share: float) -> Ion:
    """The same peptide with an amide turned to acid, 0.984 Da heavier, and this `share` as tall."""
    formula = Formula(f"{ion.formula}O", parse_oligos=False) - Formula("NH", parse_oligos=False)
    return Ion(formula.formula, ion.charge, share * ion.height)


def random_digest(
    count: int, charges: Iterable[int] = (1,), mz: tuple[float, float] = (800, 3000), seed: int = 0
) -> list[Ion]:
    """Peptides spread over an m/z range, from 10 to 3,000 times as tall as the noise."""
    rng = np.random.default_rng(seed)
    return [
        Ion(random_peptide(rng.uniform(*mz) * abs(charge), rng), int(charge), 10 * 300 ** rng.random())
        for charge in rng.choice(list(charges), count)
    ]


def profile(ions: Iterable[Ion], resolving_power: float, seed: int = 0) -> xr.DataArray:
    """One spectrum of the ions: Gaussian peaks on white noise, with 3% of scatter in their heights."""
    rng = np.random.default_rng(seed)
    centres, heights = map(np.concatenate, zip(*(ion.isotopes() for ion in ions), strict=True))
    step = 1 / (resolving_power * _SAMPLES_PER_FWHM)
    mz = np.exp(np.arange(np.log(centres.min() - 20), np.log(centres.max() + 20), step))
    y = rng.normal(20, 1, len(mz))
    for centre, height in zip(centres, heights * rng.normal(1, 0.03, len(heights)), strict=True):
        fwhm = centre / resolving_power
        near = slice(*np.searchsorted(mz, [centre - 4 * fwhm, centre + 4 * fwhm]))
        y[near] += height * np.exp(-0.5 * ((mz[near] - centre) * FWHM_PER_SIGMA / fwhm) ** 2)
    return xr.DataArray(y[None], {"mz": mz}, ("spectrum", "mz"))


def peak_list(ions: Iterable[Ion], resolving_power: float, seed: int = 0) -> pd.DataFrame:
    """The peaks above 5 that a detector would find in `profile`. Those within a FWHM become one."""
    rng = np.random.default_rng(seed)
    mz, height = map(np.concatenate, zip(*(ion.isotopes() for ion in ions), strict=True))
    order = np.argsort(mz)[height[np.argsort(mz)] > 1]
    mz = mz[order]
    height = height[order] * rng.normal(1, 0.03, len(order))
    blend = np.cumsum(np.diff(mz, prepend=mz[0]) > mz / resolving_power)
    centroid = np.bincount(blend, height * mz) / np.bincount(blend, height)
    fwhm = centroid / resolving_power
    off_apex = (mz - centroid[blend]) * FWHM_PER_SIGMA / fwhm[blend]
    apex = np.bincount(blend, height * np.exp(-0.5 * off_apex**2)) + rng.normal(0, 1, len(centroid))
    centroid += rng.normal(0, 0.6, len(centroid)) * fwhm / apex.clip(1)
    peaks = pd.DataFrame({"spectrum": 0, "mz": centroid, "height": apex, "fwhm": fwhm, "snr": apex})
    return peaks[apex > 5].reset_index(drop=True)


def unrelated_peaks(count: int, resolving_power: float, seed: int = 0) -> pd.DataFrame:
    """Peaks anywhere from m/z 500 to 1,500, most of them barely above the noise."""
    rng = np.random.default_rng(seed)
    mz = np.sort(rng.uniform(500, 1500, count))
    height = 5 * (1 + rng.pareto(1.5, count))
    return pd.DataFrame(
        {"spectrum": 0, "mz": mz, "height": height, "fwhm": mz / resolving_power, "snr": height}
    )
