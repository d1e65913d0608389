"""`find_features`: the compounds of a study, from single spectra and from their sums.

The peaks of a patch of pixels are taken as soon as its last pixel has been added, and its sum is dropped. So
an image in the order of acquisition needs memory for a few rows of patches, however long it is.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import MswFlowWarning
from msw_flow.kernels.jit import Flags
from msw_flow.kernels.study.counting import runs_of
from msw_flow.parameters import param
from msw_flow.stages.detection.detect_peaks import detect_peaks
from msw_flow.stages.inputs import Distance, empty_table, labelled_as, numbers, positions, widths_or_usual
from msw_flow.stages.study import evidence
from msw_flow.stages.study.clustering import COLUMNS, Histogram, numbered
from msw_flow.stages.study.pools import (
    design_or_plain,
    memberships,
    merge_pools,
    pools_in,
    some_pools,
    sum_pools,
)
from msw_flow.stages.study.tally import GroupOptions, WidthCells, merge_tallies, tally

_COLUMNS: dict[str, Any] = COLUMNS | {
    "found_by": "string",
    "found_in": "string",
    "snr": float,
    "in_blank": bool,
}
_FOUND = ("found_mz", "found_fwhm", "found_snr", "found_in")  # In a state, the peaks of finished patches.
# Each way of finding features has this share of the budget. A way that a study lacks leaves its share unused.
_SHARE = 1 / len(evidence.FOUND_BY)
# Putting spectra on a common axis correlates their noise, and the detector then passes more than it is
# asked to. So it is asked for this much less. Tuned on simulated blanks, with benchmarks/study.py.
_CAUTION = 10
# A mean hides that its noise is of single ions, so the detector takes them for peaks. So in the sum, a
# peak must also be so many times the spectra's own `ion_noise`. The bar rises more slowly with their number
# than dense noise would, as most of them add nothing. Both are tuned on TOF scans and on simulated counts.
_LEAST_ION_SNR = 5.0
_ION_NOISE_GROWTH = 0.25
_LEAST_BLIPS = 3.0  # Nor must one spectrum's blip pass, or two that coincide.
# An instrument that stores less of its axis has cut off the noise, and with it all that a patch could add.
_LEAST_COVERAGE = 0.25
# In simulated images, faint compounds are lost or doubled once drift needs a tolerance of more peak widths.
_MOST_DRIFT = 1.5


class FeatureOptions(GroupOptions):
    tolerance: Distance = param("auto", str(GroupOptions.model_fields["tolerance"].description))
    false_features: float = param(
        0.5,
        "How many features noise alone may give, from all spectra, groups and patches together. Raise it to "
        "find weaker compounds.",
        unit="per study",
        gt=0,
    )


def _pooled_peaks(state: State, chosen: Flags, false_peaks: float) -> State:
    """The peaks of the chosen pools."""
    pools = some_pools(state, chosen)
    names = np.array([pool.name for pool in pools_in(pools)], str)
    if not pools["pool_sums"].size:
        return {**dict.fromkeys(_FOUND, np.empty(0)), "found_in": names[:0]}
    means = pools["pool_sums"] / pools["pool_counts"][:, None]
    spectra = xr.DataArray(means, {"mz": pools["pool_mz"]}, ("spectrum", "mz"))
    peaks = detect_peaks.function(
        spectra, detect_peaks.parse({"false_peaks": false_peaks / _CAUTION, "allow_centroided": True})
    )
    counts = pools["pool_counts"][peaks["spectrum"]]
    above_ions = _LEAST_ION_SNR * state["ion_noise"][0] * counts**_ION_NOISE_GROWTH
    above_blips = _LEAST_BLIPS * pools["pool_blips"][peaks["spectrum"]]
    peaks = peaks[~(counts * peaks["height"] < np.maximum(above_ions, above_blips))]
    columns = positions(peaks), numbers(peaks, "fwhm"), numbers(peaks, "snr"), names[peaks["spectrum"]]
    return dict(zip(_FOUND, columns, strict=True))


def _strongest(*parts: State) -> State:
    """Of the peaks that patches have at one place, the strongest. That keeps their number bounded."""
    found = {name: np.concatenate([part[name] for part in parts]) for name in _FOUND}
    mz = found["found_mz"]
    _, cells = WidthCells().locate(mz, widths_or_usual(mz, found["found_fwhm"]))
    best = np.lexsort((found["found_in"], mz, -found["found_snr"]))
    order, starts = runs_of(cells[best])
    return {name: values[best[order[starts]]] for name, values in found.items()}


def _with_patches_closed(state: State, finished: Flags, *earlier: State) -> State:
    peaks = _pooled_peaks(state, finished, float(state["patch_budget"][0]))
    return state | some_pools(state, ~finished) | _strongest(peaks, *earlier)


def _complete(state: State) -> Flags:
    return np.asarray(state["pool_counts"] == state["pool_sizes"])


def _merge(first: State, second: State) -> State:
    state = merge_tallies(first, second) | merge_pools(first, second)
    state["ion_noise"] = first["ion_noise"]
    state["patch_budget"] = np.minimum(first["patch_budget"], second["patch_budget"])
    return _with_patches_closed(state, _complete(state), first, second)


def _table(peaks: State, found_by: str) -> pd.DataFrame:
    columns = zip(("mz", "fwhm", "snr", "found_in"), _FOUND, strict=True)
    return pd.DataFrame({name: peaks[key] for name, key in columns}).assign(found_by=found_by)


def _all_pooled_peaks(state: State, options: FeatureOptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The peaks of every pool, and those of the blanks again."""
    kinds = state["pools"][:, 0]
    # One spectrum is no pool. Its peaks count as a spectrum's, and a blank's flag features as such.
    several = state["pool_counts"] > 1
    batches = several & (kinds == "batch")
    groups = several & (kinds == "group")
    blanks = several & (kinds == "blanks")
    budget = _SHARE * options.false_features
    per_group = budget / max((groups | blanks).sum(), 1)
    in_blanks = _table(_pooled_peaks(state, blanks, per_group), "group")
    tables = [
        _table(_pooled_peaks(state, batches, budget / max(batches.sum(), 1)), "batch"),
        _table(_pooled_peaks(state, groups, per_group), "group"),
        in_blanks,
        _table(_with_patches_closed(state, kinds == "patch", state), "patch"),  # Some lack a failed pixel.
    ]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True), in_blanks


def _warn_of_drift(histogram: Histogram) -> None:
    if histogram.auto_widths > _MOST_DRIFT and len(histogram.census):
        warnings.warn(
            f"A compound's peaks lie up to {histogram.auto_widths:.1f} peak widths from its centre. That "
            "blurs the means, so faint compounds may be missed or found twice. Align the spectra first, with "
            "match_calibrants, recalibrate and recalibrate_peaks, as the workflow cohort does.",
            MswFlowWarning,
            stacklevel=2,
        )


def _finish(state: State, options: FeatureOptions) -> pd.DataFrame:
    histogram = Histogram(state, options)
    _warn_of_drift(histogram)
    clusters = histogram.clusters()
    pooled, blank_peaks = _all_pooled_peaks(state, options)
    if options.bins:
        features = clusters.assign(found_by="bins", found_in="", snr=clusters["best_snr"])
    else:
        clusters = evidence.credible(clusters, histogram, _SHARE * options.false_features)
        chosen = evidence.choose(clusters, evidence.plausible(pooled, histogram), histogram)
        features = histogram.described_within(
            *(numbers(chosen, name) for name in ("mz", "mz_low", "mz_high"))
        )
        features = features.assign(**chosen[["fwhm", "found_by", "found_in", "snr"]])
    features["snr"] = features["snr"].where(np.isfinite(features["snr"]) & (features["snr"] > 0))
    features["in_blank"] = evidence.in_blanks(features, blank_peaks, int(state["blanks"][0]))
    return numbered(features, options, _COLUMNS)


def _template(spectra: xr.DataArray, options: FeatureOptions, **tables: pd.DataFrame | None) -> pd.DataFrame:
    return empty_table(_COLUMNS)


@stage(
    FeatureOptions,
    takes={"spectra": "spectra", "peaks": "peaks", "axis": "axis", "design": "design"},
    optional=("design",),
    gives="features",
    reduction=Reduction(_merge, _finish, _template),
)
def find_features(
    spectra: xr.DataArray,
    peaks: pd.DataFrame,
    axis: pd.DataFrame,
    design: pd.DataFrame | None,
    options: FeatureOptions,
) -> State:
    """Find the compounds of a study, also those too faint for any one spectrum.

    A feature needs a strong or recurring peak in single spectra, or a peak in the mean of the batch, of a
    group of the design, or of a patch of pixels. All of these share one budget of false features.

    Returns
    -------
    One row per feature, with the columns of `group_peaks` and then: `found_by` (spectra, batch, group or
    patch), `found_in` (which group or patch), the `snr` there, and whether it is `in_blank`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(12, length=4000, noise=5)
    >>> peaks = spectra.msw.detect_peaks()
    >>> features = spectra.msw.find_features(peaks, spectra.msw.common_axis(peaks))
    >>> sorted(set(features["found_by"]))
    ['batch', 'spectra']
    """
    design = design_or_plain(spectra, design)
    patches = "patches" in design and bool((numbers(axis, "coverage") >= _LEAST_COVERAGE).all())
    members = memberships(design, patches and not options.bins)
    chosen = labelled_as(spectra, options.where, "where")
    members = [own if wanted else {} for own, wanted in zip(members, chosen, strict=True)]
    state = tally(spectra, peaks, options, design["blank"].to_numpy(bool)) | sum_pools(spectra, axis, members)
    state["ion_noise"] = np.array([numbers(axis, "ion_noise").max(initial=0)])
    count = numbers(design, "patches").max(initial=1) if patches else 1
    state["patch_budget"] = np.array([_SHARE * options.false_features / count])
    return _with_patches_closed(state, _complete(state))
