"""`annotate_peaks`: names for peaks, from a user's compounds."""

from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, field_validator

from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.isotopes import formulas
from msw_flow.kernels.isotopes.candidates import ranges
from msw_flow.kernels.isotopes.peak_list import LEAST_SPACING
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.parameters import or_just_one, param
from msw_flow.stages.inputs import Distance, Tolerance, numbers, positions
from msw_flow.stages.masses.compounds import Compound, as_compounds
from msw_flow.stages.masses.isotopes import polarities, with_columns

_MOST_OTHERS = 5  # Named in `other_matches`. The rest are counted.
_GivenCompounds = str | dict[str, float | str] | list[dict[str, float | str | None] | float | str]


class AnnotationOptions(Tolerance):
    compounds: Annotated[
        tuple[Compound, ...], BeforeValidator(lambda read: read, json_schema_input_type=_GivenCompounds)
    ] = param(
        ...,
        "A CSV or Excel file, or a DataFrame, with the columns name and formula, mass (neutral) or mz; "
        "or a mapping from names to formulas or neutral masses.",
        path=True,
    )
    adducts: Annotated[tuple[str, ...], Field(min_length=1), or_just_one(str)] | None = param(
        None,
        "The ions to try for each compound, such as '[M+H]+', '[M+Na]+' or '[M-H]-'. By default, the "
        "compound with protons added or removed, as the peak's charge or else the spectrum's polarity says.",
    )
    tolerance: Distance = param("auto", "The largest error of m/z. 'auto' is half of each peak's width.")

    def __init__(self, /, **values: Any) -> None:
        """The compounds are read here, once. So a run records them, and its workers need no file."""
        if "compounds" in values:
            try:
                values["compounds"] = as_compounds(values["compounds"])
            except ValueError as error:
                raise ConfigError(f"compounds: {error}", "compounds") from None
        super().__init__(**values)

    @field_validator("adducts")
    @classmethod
    def _well_formed(cls, adducts: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return adducts and tuple(dict.fromkeys(formulas.adduct(text).name for text in adducts))


class _Ions(NamedTuple):
    """What the compounds may be seen as, in the user's order."""

    compound: list[str]
    adduct: list[str]
    mz: Floats
    average_mz: Floats
    charge: Ints  # 0 if it is not known.
    by_default: Flags  # Whether the adduct is one that nobody asked for.


def _protonated(charge: int) -> formulas.Adduct:
    sign = "+" if charge > 0 else "-"
    size = abs(charge) if abs(charge) > 1 else ""
    return formulas.adduct(f"[M{sign}{size}H]{size}{sign}")


def _ions(options: AnnotationOptions, charges: Iterable[int]) -> _Ions:
    asked = [formulas.adduct(text) for text in options.adducts or ()]
    usual = asked or [_protonated(charge) for charge in charges]
    rows = []
    for compound in options.compounds:
        if compound.mass is None:
            rows.append(
                (compound.name, compound.adduct or "", compound.mz, compound.mz, compound.charge or 0, False)
            )
            continue
        for adduct in [formulas.adduct(compound.adduct)] if compound.adduct else usual:
            mz = adduct.mz(compound.mass)
            average_mz = adduct.mz(compound.average_mass or compound.mass)
            rows.append(
                (compound.name, adduct.name, mz, average_mz, adduct.charge, not (asked or compound.adduct))
            )
    names, adducts, *arrays = zip(*rows, strict=True)
    return _Ions(list(names), list(adducts), *map(np.array, arrays))


def _within(mz: Floats, reach: Floats, expected: Floats, among: Flags) -> tuple[Ints, Ints]:
    """Each pair of one of these peaks and an ion that is within its reach."""
    peaks = np.flatnonzero(among & np.isfinite(mz + reach))
    order = np.argsort(expected, kind="stable")
    low = np.searchsorted(expected[order], (mz - reach)[peaks])
    high = np.searchsorted(expected[order], (mz + reach)[peaks], "right")
    peak, ion = ranges(low, high)
    return peaks[peak], order[ion]


def _reach(peaks: pd.DataFrame, mz: Floats, options: AnnotationOptions) -> Floats:
    if options.tolerance != "auto":
        return options.reach(mz)
    if "fwhm" not in peaks:
        raise ConfigError("The peaks have no widths for tolerance 'auto'. Give a tolerance.", "tolerance")
    return numbers(peaks, "fwhm").clip(0) / 2


def _others(count: int, peak: Ints, ion: Ints, error: Floats, ions: _Ions) -> list[str | None]:
    """For each of `count` peaks, these matches as text."""
    texts: list[str | None] = [None] * count
    for own, start, size in zip(*np.unique(peak, return_index=True, return_counts=True), strict=True):
        shown = range(start, start + min(size, _MOST_OTHERS))
        names = [
            f"{ions.compound[ion[k]]} {ions.adduct[ion[k]]}".rstrip() + f" ({error[k]:+.1f} ppm)"
            for k in shown
        ]
        texts[own] = "; ".join(names + [f"{size - _MOST_OTHERS} more"] * bool(size > _MOST_OTHERS))
    return texts


@stage(AnnotationOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks", reads_data=False)
def annotate_peaks(spectra: xr.DataArray, peaks: pd.DataFrame, options: AnnotationOptions) -> pd.DataFrame:
    """Name the peaks, or the ions of a mass list, that match a compound of yours as one of its adducts.

    After `deisotope`, a peak in an envelope is matched by its monoisotopic m/z and its charge, so that no
    isotope passes for another compound. A peak too wide for isotopes is matched with the average mass.

    Returns
    -------
    Every row, with the nearest match: `compound`, `adduct`, `expected_mz`, and `error_ppm`, which is
    positive if the peak is the heavier. `other_matches` names the rest. All are missing for no match.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(1)
    >>> peaks = spectra.msw.detect_peaks()
    >>> known = {"my protein": peaks["centroid"][0] - 1.007}
    >>> spectra.msw.annotate_peaks(peaks, compounds=known).loc[0, ["compound", "adduct"]].tolist()
    ['my protein', '[M+H]+']
    """
    monoisotopic_mz = numbers(peaks, "monoisotopic_mz")
    in_envelope = np.isfinite(monoisotopic_mz)
    mz = np.where(in_envelope, monoisotopic_mz, positions(peaks))
    unresolved = ~in_envelope & (LEAST_SPACING * numbers(peaks, "fwhm") > 1)
    reach = _reach(peaks, mz, options)
    polarity = polarities(spectra)[peaks["spectrum"].to_numpy(np.int64)]
    # Only `deisotope` gives a charge. A column of that name without envelopes is a label of the spectra.
    charge = np.nan_to_num(numbers(peaks, "charge") * ("envelope" in peaks)).astype(np.int64)
    polarity = np.where(charge < 0, -1, polarity)  # A positive charge may be no more than a default.
    usual_charge = np.where(charge != 0, charge, np.where(polarity < 0, -1, 1))
    ions = _ions(options, np.union1d(usual_charge, [1]).tolist())

    pairs = (_within(mz, reach, ions.mz, ~unresolved), _within(mz, reach, ions.average_mz, unresolved))
    peak, ion = np.hstack(pairs)
    possible = polarity[peak] * ions.charge[ion] >= 0
    possible &= (charge[peak] * ions.charge[ion] == 0) | (np.abs(charge[peak]) == np.abs(ions.charge[ion]))
    possible &= ~ions.by_default[ion] | (ions.charge[ion] == usual_charge[peak])
    expected = np.where(unresolved[peak], ions.average_mz[ion], ions.mz[ion])
    error = 1e6 * (mz[peak] - expected) / expected
    ranked = np.lexsort((ion, np.abs(error), peak))
    ranked = ranked[possible[ranked]]
    is_best = np.diff(peak[ranked], prepend=-1) != 0
    best = ranked[is_best]
    rest = ranked[~is_best]

    def of_best(values: object, kind: str) -> pd.Series:
        return pd.Series(values, peak[best], kind).reindex(range(len(peaks))).set_axis(peaks.index)

    others = _others(len(peaks), peak[rest], ion[rest], error[rest], ions)
    columns: dict[str, object] = {
        "compound": of_best([ions.compound[k] for k in ion[best]], "string"),
        "adduct": of_best([ions.adduct[k] or None for k in ion[best]], "string"),
        "expected_mz": of_best(expected[best], "float64"),
        "error_ppm": of_best(error[best], "float64"),
        "other_matches": pd.Series(others, peaks.index, "string"),
    }
    return with_columns(spectra, peaks, columns)
