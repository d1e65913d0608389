"""`method: cwt`: MassSpecWavelet's peaks in one pass, and the parts that the separate stages share."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from msw_flow.engine.rows import Spectrum, SpectrumError
from msw_flow.kernels.compile_ahead import compile_ahead
from msw_flow.kernels.cwt.fused import trace
from msw_flow.kernels.cwt.peaks import Verdicts, judge
from msw_flow.kernels.cwt.refine import refine_peaks
from msw_flow.kernels.cwt.ridges import Walk
from msw_flow.kernels.jit import Flags
from msw_flow.kernels.shape import SHAPE_KERNELS
from msw_flow.parameters import param
from msw_flow.stages.detection.cwt_options import MaximaOptions, PeakOptions, RidgeOptions, TransformOptions
from msw_flow.stages.detection.peak_table import Found, Method

# The coefficient of a Gaussian peak is largest at sqrt(5) sigma, which is nearly its FWHM.
_FWHM_PER_SCALE = 2.3548 / np.sqrt(5)


class CwtOptions(PeakOptions, RidgeOptions, MaximaOptions, TransformOptions):
    method: Literal["cwt"] = param("cwt", "MassSpecWavelet's peakDetectionCWT, exactly.")


def high_enough(spectrum: Spectrum, options: MaximaOptions) -> Flags:
    """Where maxima may stand."""
    y, window = spectrum.y, options.baseline_window | 1
    if options.min_height is None:
        return np.ones(len(y), bool)
    if len(y) < window:
        raise SpectrumError(spectrum.row, f"has only {len(y)} points. Lower baseline_window to fit.")
    from scipy.signal import savgol_filter

    return np.asarray(y - savgol_filter(y, window, options.baseline_order) >= options.min_height)


def columns(options: PeakOptions) -> dict[str, type]:
    own: dict[str, type] = {"center_index": np.int64, "scale": float, "coefficient": float}
    if options.refine:
        own["refined"] = bool
    if options.keep_rejected:
        own["ridge_scale"] = float
        own |= dict.fromkeys(("passes_ridge", "passes_snr", "passes_edge", "accepted"), bool)
    return own


def reported(spectrum: Spectrum, verdicts: Verdicts, options: PeakOptions) -> Found:
    """The ridges that get a row, refined if that is asked for."""
    accepted = verdicts.accepted
    keep: Any = slice(None) if options.keep_rejected else np.flatnonzero(accepted)
    found = {name: values[keep] for name, values in zip(verdicts._fields, verdicts, strict=True)}
    found |= {"index": found["position"], "accepted": accepted[keep]}
    found["width"] = np.where(found["scale"] > 0, found["scale"] * _FWHM_PER_SCALE, np.nan)
    if options.refine:
        found |= refine_peaks(spectrum.y, found, found["accepted"], options.max_scale)
    return found


@lru_cache(maxsize=16)
def _walk(options: CwtOptions, scales: tuple[float, ...]) -> Walk:
    return options.walk(np.array([0.0, *scales]))


def _find(spectrum: Spectrum, options: CwtOptions) -> Found:
    if options.shape:
        compile_ahead(SHAPE_KERNELS)
    y, wavelets, rule = spectrum.y, options.wavelets(), options.threshold()
    scales = wavelets.fitting(len(y))
    plan, walk = wavelets.plan_with_unit(len(y), scales), _walk(options, scales)
    allowed, unit = high_enough(spectrum, options), plan.scales.index(1)
    paths, values, fine, top = trace(y, plan.period, plan.mirror, plan.bank, rule, allowed, walk, unit)
    rules = options.rules(top, rule.amplitude, rule.relative)
    return reported(
        spectrum, judge(paths, values, walk.scales, fine, y, rules, options.keep_rejected), options
    )


CWT = Method(CwtOptions, _find, columns)
