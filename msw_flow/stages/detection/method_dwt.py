"""`method: dwt`: denoise, remove the baseline, and keep the maxima that stand clear of the noise."""

from typing import Literal

import numpy as np

from msw_flow.engine.rows import Spectrum
from msw_flow.kernels.dwt.denoise import denoise
from msw_flow.kernels.dwt.peaks import (
    Maxima,
    above_baseline,
    blank,
    describe_maxima,
    least_noise,
    valley_near,
    without_ringing,
    worth_denoising,
)
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import param
from msw_flow.stages.detection.peak_table import DetectorOptions, Found, Method
from msw_flow.stages.preprocessing.smooth_dwt import TRANSFORM_HELP, DenoiseOptions

_VERDICTS = ("passes_snr", "passes_amplitude", "passes_prominence", "accepted")


class DwtOptions(DetectorOptions, DenoiseOptions):
    method: Literal["dwt"] = param("dwt", "Maxima of the wavelet-denoised spectrum above its baseline.")
    # Not smooth_dwt's default: the decimated transform leaves ripples that pass for peaks.
    transform: Literal["dwt", "modwt"] = param("modwt", TRANSFORM_HELP)
    snr_threshold: float = param(3, "Signal-to-noise ratio to exceed. 0 turns the rule off.", ge=0)
    relative_amplitude: float = param(0.001, "Least amplitude, as a share of the largest.", ge=0, le=1)
    relative_noise_floor: float | None = param(
        None,
        "Least noise, as a share of the largest amplitude: relative_amplitude / snr_threshold.",
        ge=0,
        le=1,
    )
    min_prominence: float = param(
        2, "Least dip toward a higher neighbour. Removes ripples on a peak's flanks.", unit="noise", ge=0
    )
    maxima_window: int = param(15, "Least window of a maximum.", unit="points", ge=1, le=10**9)
    baseline_window: int = param(301, "Whatever is wider than this is baseline.", unit="points", ge=3)
    noise_window: int = param(500, "Half width of the noise window.", unit="points", ge=1)
    two_sections: bool = param(False, "Look for wider peaks in the upper part of the axis.")
    section_boundary: float | None = param(
        None, "Where the upper section starts. By default at the middle point.", unit="m/z"
    )
    section_levels: int = param(
        2, "Levels added in the upper section. Each doubles the widths that it suits.", ge=1, le=4
    )
    keep_rejected: bool = param(False, "Give every maximum a row, with the verdict of each rule.")


def _section(y: Floats, options: DwtOptions, coarser: int) -> tuple[Floats, Maxima]:
    """The denoised spectrum above its baseline, and its maxima, with all widths doubled `coarser` times."""
    smooth = without_ringing(denoise(y, options.shrinkage(coarser)), y)
    rise = above_baseline(smooth, options.baseline_window << coarser)
    windows = options.maxima_window << coarser, (2 * options.noise_window + 1) << coarser
    return rise, describe_maxima(y, smooth, rise, *windows)


def _maxima(mz: Floats, y: Floats, options: DwtOptions) -> Maxima:
    if not len(y):
        return Maxima(np.empty(0, np.int64), *np.empty((5, 0)))
    lower = _section(y, options, 0)[1]
    if not options.two_sections:
        return lower
    # Each section sees the whole spectrum, so that the boundary is no edge to either.
    rise, upper = _section(y, options, options.section_levels)
    boundary = options.section_boundary
    cut = len(rise) // 2 if boundary is None else int(np.searchsorted(mz, boundary))
    if 0 < cut < len(rise):
        cut = valley_near(rise, cut, options.maxima_window << options.section_levels)
    below, above = lower.position < cut, upper.position >= cut
    return Maxima._make(np.concatenate([a[below], b[above]]) for a, b in zip(lower, upper, strict=True))


def _find(spectrum: Spectrum, options: DwtOptions) -> Found:
    is_blank = blank(spectrum.y)
    used = worth_denoising(spectrum.y, is_blank)
    maxima = _maxima(spectrum.mz[used], spectrum.y[used], options)
    outside = ~is_blank[used[maxima.position]]
    maxima = Maxima._make(values[outside] for values in maxima)
    amplitude, share = maxima.amplitude, options.relative_noise_floor
    top = amplitude.max(initial=0)
    if share is None:
        share = options.relative_amplitude / (options.snr_threshold or 3)
    floor = max(share * top, least_noise(spectrum.y))
    noise = np.maximum(maxima.noise, floor)
    passes = (
        (amplitude / noise > options.snr_threshold) | (options.snr_threshold == 0),
        amplitude >= options.relative_amplitude * top,
        maxima.prominence >= options.min_prominence * noise,
    )
    found = dict(zip(_VERDICTS, (*passes, np.all(passes, axis=0)), strict=True)) | {
        "index": used[maxima.position],
        "snr": amplitude / noise,
        "noise": noise,
        "amplitude": amplitude,
        "global_snr": amplitude / np.maximum(maxima.global_noise, floor),
        "width": maxima.width,
    }
    if options.keep_rejected:
        return found
    return {name: values[found["accepted"]] for name, values in found.items()}


def _columns(options: DwtOptions) -> dict[str, type]:
    return {
        "amplitude": float,
        "global_snr": float,
        **dict.fromkeys(_VERDICTS if options.keep_rejected else (), bool),
    }


DWT = Method(DwtOptions, _find, _columns)
