"""`fit_peaks`: a peak table again, with overlaps shared out and hidden peaks added."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Spectrum, SpectrumError, each, labels
from msw_flow.engine.stage import stage
from msw_flow.kernels import shape
from msw_flow.kernels.fitting.fit import Fit, Measures, Status, fit_spectrum
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import numbers, positions, rows_by_spectrum

STATUS_NAMES = [status.name.lower() for status in Status]
_INHERITED = ("spectrum", "noise", "scale")  # By an added peak, from the one that hid it.
_MEASURED = ("height", "fwhm", "area")


class FitOptions(Options):
    add_hidden: bool = param(True, "Add a peak where the residual of a fit demands one.")


def nearest_samples(axis: Floats, mz: Floats) -> Ints:
    """For an ascending `axis`."""
    after = np.searchsorted(axis, mz).clip(0, len(axis) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(mz - axis[before] <= axis[after] - mz, before, after)


def check_inside(spectrum: Spectrum, mz: Floats) -> None:
    low, high = spectrum.mz[[0, -1]] if len(spectrum.mz) else (np.nan, np.nan)
    slack = 0.01 * (high - low)  # A peak at an end may have its apex just beyond it.
    outside = mz[~((mz >= low - slack) & (mz <= high + slack))]
    if len(outside):
        raise SpectrumError(
            spectrum.row,
            f"has a peak at {outside[0]:g}, off its axis ({low:g} to {high:g}). Give the spectra that the "
            "peaks were detected in, or keep the peaks in this range with filter_peaks.",
        )


def _with_shapes(spectrum: Spectrum, given: Measures) -> Measures:
    """For peaks that were detected with `shape=False`, or come from elsewhere."""
    order = np.argsort(given.centroid, kind="stable")
    index = nearest_samples(spectrum.mz, given.centroid[order])
    measured = shape.measure(spectrum.mz, spectrum.y, index, np.full(len(index), np.nan))
    return given._replace(**dict(zip(shape.COLUMNS, measured[:, np.argsort(order)], strict=True)))


def _blank(table: pd.DataFrame, added: Flags, kept: set[str]) -> dict[str, pd.Series]:
    """The columns that say something of a detected peak, emptied in the `added` rows where they can be."""
    return {
        name: table[name].mask(added)
        for name, kind in table.dtypes.items()
        if name not in kept and not (isinstance(kind, np.dtype) and kind.kind in "biu")
    }


@stage(FitOptions, takes={"spectra": "spectra", "peaks": "peaks"}, gives="peaks")
def fit_peaks(spectra: xr.DataArray, peaks: pd.DataFrame, options: FitOptions) -> pd.DataFrame:
    """Fit peaks with their spectrum's own shape: overlaps are shared out, and hidden peaks added.

    The shape, tails included, is learned from each spectrum's isolated peaks. It takes the peaks of
    any method. Give it all of them, and the spectra that they were detected in; filter afterwards.

    Returns
    -------
    The peaks again, ordered by spectrum and position, with fitted `centroid`, `height`, `fwhm`,
    `area`, `mz_left` and `mz_right`, and the standard errors `centroid_error`, `height_error` and
    `area_error`. Overlapping peaks of a spectrum share a `cluster`. Its `reduced_chi2` is 1 if only
    noise is left, and its `r_squared` is the share of the signal that the fit explains.
    `fit_status` is 'fitted', 'added' for a hidden peak, or else 'failed' or 'no_shape' for a peak
    that keeps its measured values.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(1)
    >>> fitted = spectra.msw.fit_peaks(spectra.msw.detect_peaks())
    >>> bool(fitted["r_squared"].median() > 0.95)
    True
    """
    mz = positions(peaks)
    given = np.array([mz, *(numbers(peaks, name) for name in Measures._fields[1:])])
    nothing = np.empty(0, np.int64)
    fits = [Fit(nothing, nothing, Measures(*given[:, :0]), nothing, np.empty(0), np.empty(0))]
    samples, places = [nothing], [np.empty(0)]
    for spectrum, rows in zip(each(spectra), rows_by_spectrum(peaks, len(spectra)), strict=True):
        if not len(rows):
            continue
        own = Measures(*given[:, rows])
        check_inside(spectrum, own.centroid)
        if not all(name in peaks for name in _MEASURED):
            own = _with_shapes(spectrum, own)
        fit = fit_spectrum(spectrum.mz, spectrum.y, own, options.add_hidden)
        order = np.argsort(fit.measures.centroid, kind="stable")
        if spectrum.order is not None and spectrum.order[0] > spectrum.order[-1]:
            order = order[::-1]
        fit = fit._replace(row=rows[fit.row])
        fits.append(Fit(*(np.asarray(part)[..., order] for part in fit)))  # type: ignore[arg-type]
        index = nearest_samples(spectrum.mz, fit.measures.centroid[order])
        samples.append(spectrum.stored(index))
        places.append(spectrum.mz[index])
    row, status, values, cluster, chi2, r_squared = (
        np.concatenate(part, -1) for part in zip(*fits, strict=True)
    )
    measures = Measures(*values)
    table = peaks.take(row).reset_index(drop=True)

    added = status == Status.ADDED
    own_labels = {f"{name}{ending}" for name in labels(spectra) for ending in ("", "_label")}
    columns = _blank(table, added, {*_INHERITED, *own_labels, *Measures._fields, "mz", "snr"})
    for_added = {
        "index": np.concatenate(samples),
        "center_index": np.concatenate(samples),
        "mz": np.concatenate(places),
        "snr": measures.height / measures.height_error,
    }
    columns |= {name: np.where(added, new, table[name]) for name, new in for_added.items() if name in table}
    if "fit_status" in table:  # What an earlier fit has added stays marked.
        status[(status == Status.FITTED) & table["fit_status"].isin(["added"]).to_numpy()] = Status.ADDED
    columns |= measures._asdict()
    columns |= {
        "cluster": cluster,
        "fit_status": pd.array(STATUS_NAMES, dtype="string").take(status),
        "reduced_chi2": chi2,
        "r_squared": r_squared,
    }
    return pd.DataFrame(dict(table.items()) | columns)
