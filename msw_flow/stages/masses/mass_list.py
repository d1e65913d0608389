"""`mass_list`: one row for each isotope envelope."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import table
from msw_flow.engine.stage import stage
from msw_flow.kernels.isotopes.candidates import STEP_DOUBT
from msw_flow.kernels.isotopes.formulas import PROTON_MASS
from msw_flow.stages.inputs import numbers
from msw_flow.stages.masses.isotopes import COLUMNS, IsotopeOptions, deisotope, warn_if_unresolved


@stage(IsotopeOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks", reads_data=False)
def mass_list(spectra: xr.DataArray, peaks: pd.DataFrame, options: IsotopeOptions) -> pd.DataFrame:
    """List the ions behind the peaks: one row for each isotope envelope, with its monoisotopic mass.

    The peaks go through `deisotope` first, unless they have its labels and no parameter is changed.
    Peaks in no envelope are not listed, since nothing tells their charge or which isotope they are.

    Returns
    -------
    A row for each envelope, by spectrum and m/z: `envelope`, `monoisotopic_mz`, `charge`, `neutral_mass`
    (for an ion that gained or lost protons), `intensity` (the sum of its isotopes' heights), `score`, and
    the number of `isotopes` that bear its labels.

    It is a table of peaks too, for grouping, matrices and export: `mz` is the monoisotopic m/z, `height`
    the intensity, and `area` that of all isotopes. `fwhm` and `snr` are the tallest isotope's.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(1, "reflector", peaks=5)
    >>> masses = spectra.msw.mass_list(spectra.msw.detect_peaks())
    >>> set(masses["charge"].tolist())
    {1}
    """
    if options.changed() or not COLUMNS.keys() <= set(peaks):
        peaks = deisotope.apply([spectra, peaks], options)
    else:
        warn_if_unresolved(peaks)
    members = peaks[peaks["envelope"].notna()]
    members = members.sort_values(["spectrum", "envelope", "height"], ascending=[True, True, False])
    first = ~members.duplicated(["spectrum", "envelope"]).to_numpy()
    owner = np.cumsum(first) - 1
    tallest = members[first]

    mz = numbers(tallest, "monoisotopic_mz")
    charge = tallest["charge"].to_numpy(np.int64)
    intensity = numbers(tallest, "envelope_intensity")
    # The peaks' own errors shrink in the mean. That of the pattern's spacing is common to them.
    weight = numbers(members, "centroid_error") ** -2.0
    spacing_error = (
        STEP_DOUBT * members["isotope"].abs().groupby(owner).min().to_numpy(float) / np.abs(charge)
    )
    columns = {
        "envelope": tallest["envelope"].to_numpy(np.int64),
        "monoisotopic_mz": mz,
        "charge": charge,
        "neutral_mass": np.abs(charge) * mz - charge * PROTON_MASS,
        "intensity": intensity,
        "score": numbers(tallest, "envelope_score"),
        "isotopes": members["isotope"].groupby(owner).nunique().to_numpy(np.int64),
        "mz": mz,
        "height": intensity,
        "area": intensity * numbers(tallest, "area") / numbers(tallest, "height"),
        "fwhm": numbers(tallest, "fwhm"),
        "snr": numbers(tallest, "snr"),
        "centroid_error": np.hypot(np.bincount(owner, weight) ** -0.5, spacing_error),
    }
    return table(spectra, tallest["spectrum"].to_numpy(), columns)
