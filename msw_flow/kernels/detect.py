"""MassSpecWavelet's `peakDetectionCWT` for one spectrum."""

from dataclasses import dataclass

import numpy as np

from .fused import Threshold, trace
from .jit import Flags, Floats
from .noise import METHODS
from .peaks import Rules, Verdicts, judge
from .ridges import Walk
from .wavelets import Wavelets

DEFAULT_SCALES = (1, *range(2, 31, 2), *range(32, 65, 4))


@dataclass(frozen=True)
class Settings:
    """The options of the method, with R's defaults. An absolute value replaces its relative twin."""

    scales: tuple[float, ...] = DEFAULT_SCALES
    padding: str = "reflect"
    relative_amplitude: float = 0.01
    absolute_amplitude: float | None = None
    amplitude_excludes_raw: bool = False
    maxima_algorithm: str = "faster"
    min_height: float | None = None
    baseline_window: int = 1001
    baseline_order: int = 2
    max_gap: int = 3
    ridge_window: str = "doubleodd"
    snr_threshold: float = 3
    peak_scale_range: float | tuple[float, float] = 5
    min_ridge_scale: float = 24
    include_nearby: bool = True
    nearby_window: int | None = None
    noise_method: str = "quantile"
    noise_window: int = 500
    relative_noise_floor: float | None = None
    absolute_noise_floor: float | None = None
    edge_exclusion: float | None = None

    def threshold(self) -> Threshold:
        absolute = self.absolute_amplitude
        amplitude = self.relative_amplitude if absolute is None else absolute
        return Threshold(
            float(amplitude), absolute is None, self.amplitude_excludes_raw, self.maxima_algorithm == "new"
        )

    def walk(self, scales: Floats) -> Walk:
        reach = scales // 2 if self.ridge_window == "halve" else 2 * scales + 1
        levels = np.arange(len(scales))
        return Walk(
            levels[::-1].copy(), scales, np.maximum(reach, 5).astype(np.int64), levels == 1, self.max_gap
        )

    def noise_floor(self, top: float) -> float:
        if self.absolute_noise_floor is not None:
            return float(self.absolute_noise_floor)
        if self.relative_noise_floor is not None:
            return self.relative_noise_floor * top
        rule = self.threshold()
        return rule.amplitude / (self.snr_threshold or 3) * (top if rule.relative else 1)

    def rules(self, top: float) -> Rules:
        nearby = (150 if self.include_nearby else 100) if self.nearby_window is None else self.nearby_window
        low, high = np.append(self.peak_scale_range, np.inf)[:2]
        return Rules(
            float(self.snr_threshold),
            float(low),
            float(high),
            float(self.min_ridge_scale),
            nearby if self.include_nearby else -1,
            METHODS.index(self.noise_method),
            self.noise_window,
            self.noise_floor(top),
            float(nearby / 2 if self.edge_exclusion is None else self.edge_exclusion),
        )


def _high_enough(signal: Floats, settings: Settings) -> Flags:
    if settings.min_height is None:
        return np.ones(len(signal), bool)
    from scipy.signal import savgol_filter  # Slow to import, and seldom needed.

    baseline = savgol_filter(signal, settings.baseline_window | 1, settings.baseline_order)
    return np.asarray(signal - baseline >= settings.min_height)


def detect(signal: Floats, settings: Settings, every: bool = False) -> Verdicts:
    """Judge each ridge of a finite, non-empty spectrum. With `every`, rejected ridges get a noise too."""
    signal = np.require(signal, float, ["C", "W"])
    wavelets = Wavelets(tuple(map(float, settings.scales)), mirror=settings.padding == "reflect")
    scales = wavelets.fitting(len(signal))
    plan = wavelets.plan(len(signal), scales if 1 in scales else (*scales, 1.0))
    walk = settings.walk(np.array([0.0, *scales]))
    allowed, unit = _high_enough(signal, settings), plan.scales.index(1)
    paths, values, fine, top = trace(
        signal, plan.period, plan.mirror, plan.bank, settings.threshold(), allowed, walk, unit
    )
    return judge(paths, values, walk.scales, fine, signal, settings.rules(top), every)
