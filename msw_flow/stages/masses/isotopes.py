"""`deisotope`: which peaks are isotopes of one ion, and its charge."""

import warnings
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from msw_flow.engine.rows import labels
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError, MswFlowWarning, suggest
from msw_flow.kernels.isotopes.charge_states import multiply_charged
from msw_flow.kernels.isotopes.envelopes import find_envelopes
from msw_flow.kernels.isotopes.formulas import atom_counts
from msw_flow.kernels.isotopes.patterns import COMPOSITIONS, patterns
from msw_flow.kernels.isotopes.peak_list import PeakList, surroundings
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.stages.inputs import numbers, positions, rows_by_spectrum

Charge = Annotated[int, Field(ge=-200, le=200)]

# What `deisotope` adds to a table, with the types.
COLUMNS = {
    "envelope": "Int64",
    "isotope": "Int64",
    "charge": "Int64",
    "monoisotopic_mz": "float64",
    "envelope_intensity": "float64",
    "envelope_score": "float64",
    "isotopes_resolved": "bool",
    "parent_mz": "float64",
}
_UNRESOLVED_CHARGES = (2, 3)
_USUAL_PRECURSOR_CHARGE = 2
_FAINTEST_SNR = 5.0  # Assumed of a spectrum's lowest peak, if the table says nothing of noise.
# A Gaussian's centroid has an error of this many FWHM, over its height in errors. Derived for white noise.
_CENTROID_ERROR = 0.6


class IsotopeOptions(Options):
    charges: Annotated[tuple[Charge, ...], Field(min_length=1), or_just_one(Charge)] | None = param(
        None, "The charges to try, such as 1 for MALDI. By default, all up to 50 whose isotopes are resolved."
    )
    composition: str = param(
        "peptide",
        "What the molecules are made of: peptide, glycan, lipid, small_molecule, or a formula such as C2H4O, "
        "whose ratios are scaled to each mass.",
    )
    ion_mode: Literal["auto", "positive", "negative"] = param(
        "auto", "The sign of the ions. 'auto' takes each spectrum's polarity, and positive if it has none."
    )
    min_score: float = param(
        0.0,
        "The lowest score of an envelope: the natural logarithm of its odds against unrelated peaks. "
        "0 is even odds, and 3 is 20 to 1.",
        ge=-3,
    )

    @field_validator("charges")
    @classmethod
    def _of_one_sign(cls, charges: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if charges and min(charges) <= 0 <= max(charges):
            raise ValueError("charges must be all positive or all negative, and not 0")
        return charges and tuple(sorted(set(charges), key=abs))

    @field_validator("composition")
    @classmethod
    def _named_or_formula(cls, text: str) -> str:
        name = text.lower().replace(" ", "_").replace("-", "_").removesuffix("s")
        if name in COMPOSITIONS:
            return name
        try:
            atom_counts(text)
        except ValueError as error:
            raise ValueError(f"{error}. {suggest(text, COMPOSITIONS)}") from None
        return text

    @model_validator(mode="after")
    def _signs_agree(self) -> Self:
        if self.charges and self.charges[0] < 0 and self.ion_mode == "positive":
            raise ValueError("The charges are negative, and ion_mode is positive. Change one of them")
        return self


def polarities(spectra: xr.DataArray) -> Ints:
    """For each spectrum 1 or -1, or 0 if it does not say."""
    stated = pd.Series(labels(spectra).get("polarity", [""] * len(spectra)), dtype="string").str.lower()
    return stated.isin(["positive", "+"]).to_numpy(np.int64) - stated.isin(["negative", "-"]).to_numpy(
        np.int64
    )


def _signs(spectra: xr.DataArray, options: IsotopeOptions) -> Ints:
    if options.ion_mode == "negative" or (options.charges and options.charges[0] < 0):
        return np.full(len(spectra), -1)
    if options.ion_mode == "positive":
        return np.full(len(spectra), 1)
    return np.where(polarities(spectra) < 0, -1, 1)


def _last_isotopes(spectra: xr.DataArray) -> Floats:
    """For each spectrum, the last isotope of its precursor that the isolation window let through."""

    def stated(name: str) -> Floats:
        values = spectra.coords[name].to_numpy() if name in spectra.coords else np.nan
        return np.broadcast_to(values, len(spectra)).astype(float)

    reach = stated("isolation_upper") + np.nan_to_num(stated("isolation_mz") - stated("precursor_mz"))
    charge = np.abs(stated("precursor_charge"))
    last = np.floor(reach * np.where(charge > 0, charge, _USUAL_PRECURSOR_CHARGE))
    return np.where(stated("isolation_upper") > 0, np.maximum(last, 1), np.inf)


def _usable(values: Floats) -> Flags:
    return np.isfinite(values) & (values > 0)


def _measured(peaks: pd.DataFrame) -> PeakList:
    """The table's columns, with errors estimated for the peaks of methods that give none."""
    mz = positions(peaks)
    for name in ("height", "fwhm"):
        if name not in peaks:
            raise ConfigError(
                f"Isotopes are told by the peaks' '{name}', which they lack. Detect with shape."
            )
    height = numbers(peaks, "height")
    fwhm = numbers(peaks, "fwhm")
    lowest = pd.Series(height).where(_usable(height)).groupby(peaks["spectrum"].to_numpy()).transform("min")
    height_error = numbers(peaks, "height_error")
    mz_error = numbers(peaks, "centroid_error")
    with np.errstate(divide="ignore", invalid="ignore"):
        for estimate in (height / numbers(peaks, "snr"), lowest.to_numpy() / _FAINTEST_SNR):
            height_error = np.where(_usable(height_error), height_error, estimate)
        mz_error = np.where(_usable(mz_error), mz_error, _CENTROID_ERROR * fwhm * height_error / height)
    return PeakList(mz, height, fwhm, mz_error, height_error)


def _labels(peaks: PeakList, sign: int, last_isotope: float, options: IsotopeOptions) -> dict[str, Floats]:
    """`COLUMNS` for the peaks of one spectrum, with NaN for what is missing."""
    sizes = options.charges and tuple(abs(charge) for charge in options.charges)
    around = surroundings(peaks)
    found = find_envelopes(
        peaks, around, patterns(options.composition), sizes, options.min_score, last_isotope
    )
    free = found.envelope < 0
    resolved = around.resolves(1) | ~free
    several = tuple(size for size in sizes or _UNRESOLVED_CHARGES if size > 1)
    states = multiply_charged(peaks, around, ~resolved, free, several, sign)

    def of_envelope(values: Floats | Ints) -> Floats:
        return np.append(values, np.nan)[found.envelope]

    return {
        "envelope": np.where(free, np.nan, found.envelope),
        "isotope": np.where(free, np.nan, found.isotope),
        "charge": sign * np.where(states.charge > 0, states.charge, of_envelope(found.charge)),
        "monoisotopic_mz": of_envelope(found.monoisotopic_mz),
        "envelope_intensity": of_envelope(found.intensity),
        "envelope_score": of_envelope(found.score),
        "isotopes_resolved": resolved.astype(float),
        "parent_mz": np.append(peaks.mz, np.nan)[states.parent],
    }


def warn_if_unresolved(labelled: pd.DataFrame) -> None:
    if (labelled["isotopes_resolved"].groupby(labelled["spectrum"].to_numpy()).mean() < 0.5).any():
        message = (
            "Isotopes are not resolved in some spectra, as is usual in linear mode: their peaks are wider "
            "than 0.8 m/z. Those peaks get no envelope and no monoisotopic mass. Their centroids are "
            "average masses, so use the table of peaks as their mass list."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=2)


def with_columns(spectra: xr.DataArray, peaks: pd.DataFrame, columns: dict[str, object]) -> pd.DataFrame:
    """The table with these columns. As in every table, a label of the same name gets `_label` added."""
    clashes = {name: f"{name}_label" for name in columns if name in labels(spectra)}
    clashes = {name: renamed for name, renamed in clashes.items() if renamed not in peaks}
    return peaks.rename(columns=clashes).assign(**columns)


@stage(IsotopeOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks", reads_data=False)
def deisotope(spectra: xr.DataArray, peaks: pd.DataFrame, options: IsotopeOptions) -> pd.DataFrame:
    """Label the peaks that are isotopes of one ion with its envelope, charge and monoisotopic m/z.

    Isotope patterns are fitted to the peaks, weighted by their errors. Patterns may overlap, and the
    monoisotopic peak may be too weak to see. Where isotopes are not resolved, as for proteins in linear
    mode, there are no envelopes: doubly and triply charged ions of a taller peak are marked instead.

    Returns
    -------
    Every peak, with these columns. The first six are missing for a peak in no envelope.

    `envelope` counts from 0 in each spectrum, and `isotope` from 0 at the monoisotopic peak. `charge` is
    negative for negative ions. `monoisotopic_mz`, `envelope_intensity` and `envelope_score` are the
    same for all peaks of an envelope. `isotopes_resolved` says whether isotopes could have been seen.
    A multiply charged ion without resolved isotopes has only `charge` and `parent_mz`, the m/z of the
    singly charged one.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(1, "reflector", peaks=5)
    >>> labelled = spectra.msw.deisotope(spectra.msw.detect_peaks())
    >>> labelled["isotope"].head(3).tolist()
    [0, 1, 2]
    """
    if "neutral_mass" in peaks and "envelope" in peaks:
        raise ConfigError("This table is a mass list already. Give the peaks that it was made from.")
    measured = _measured(peaks)
    usable = np.all([_usable(values) for values in measured], axis=0)
    found = {name: np.full(len(peaks), np.nan) for name in COLUMNS}
    conditions = zip(_signs(spectra, options), _last_isotopes(spectra), strict=True)
    for rows, (sign, last_isotope) in zip(rows_by_spectrum(peaks, len(spectra)), conditions, strict=True):
        rows = rows[usable[rows]]
        rows = rows[np.argsort(measured.mz[rows], kind="stable")]
        if len(rows):
            own = PeakList._make(values[rows] for values in measured)
            for name, values in _labels(own, sign, last_isotope, options).items():
                found[name][rows] = values
    found["isotopes_resolved"] = np.nan_to_num(found["isotopes_resolved"])
    columns = {name: pd.Series(found[name], peaks.index).astype(kind) for name, kind in COLUMNS.items()}
    labelled = with_columns(spectra, peaks, dict(columns))
    warn_if_unresolved(labelled)
    return labelled
