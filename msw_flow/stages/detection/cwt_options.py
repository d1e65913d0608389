"""The options of MassSpecWavelet's four steps, and the plain records that the kernels take from them."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from msw_flow.errors import ConfigError
from msw_flow.kernels.cwt.fused import Threshold
from msw_flow.kernels.cwt.noise import METHODS
from msw_flow.kernels.cwt.peaks import Rules
from msw_flow.kernels.cwt.ridges import Walk
from msw_flow.kernels.cwt.wavelets import Mother, Wavelets, mexh
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.stages.detection.peak_table import DetectorOptions

Function = SkipJsonSchema[Callable[..., Any]]
Scale = Annotated[float, Field(gt=0, le=100_000)]
_MOST_POINTS = 10**9  # Keeps the kernels' sums of windows inside 64 bits.


class PreparedWavelets(NamedTuple):
    """What `prepare_wavelets` gives. Pass it as `scales`."""

    options: dict[str, Any]
    scales: tuple[float, ...]  # Those that fit the length.
    filters: tuple[Floats, ...]


@lru_cache(maxsize=16)
def _mother(wavelet: Any, limit: float, length: int) -> Mother:
    if isinstance(wavelet, tuple):
        return Mother.from_table(*wavelet)
    x = np.linspace(-limit, limit, length)
    psi = np.asarray(mexh(x) if wavelet == "mexh" else wavelet(x), float)
    if psi.shape != x.shape or not np.isfinite(psi).all():
        raise ConfigError("The wavelet function must give one finite value for each x.", key="wavelet")
    return Mother.from_table(x, psi)


class TransformOptions(Options):
    scales: Annotated[tuple[Scale, ...], or_just_one(Scale)] = param(
        (1, *range(2, 31, 2), *range(32, 65, 4)),
        "Widths of the wavelets, increasing. Scale s suits a Gaussian peak of sigma s / 2.2.",
        unit="points",
        min_length=1,
        max_length=1000,
    )
    wavelet: Literal["mexh"] | tuple[tuple[float, ...], tuple[float, ...]] | Function = param(
        "mexh", "The mother wavelet: the Mexican hat, a table [x, psi] with even steps, or a function of x."
    )
    wavelet_limit: float = param(8, "A function is tabulated from minus this x to plus it.", gt=0, le=100)
    wavelet_length: int = param(1024, "Entries in that table.", ge=2, le=10**7)
    padding: Literal["reflect", "edge"] = param(
        "reflect", "How the right end is extended. 'edge' lets large scales fit short spectra."
    )

    def __init__(self, /, **values: Any) -> None:
        if isinstance(prepared := values.get("scales"), PreparedWavelets):
            values = prepared.options | values | {"scales": prepared.options["scales"]}
        super().__init__(**values)

    @field_validator("scales")
    @classmethod
    def _increasing(cls, value: tuple[float, ...]) -> tuple[float, ...]:
        if any(a >= b for a, b in pairwise(value)):
            raise ValueError("they must increase")
        return value

    @field_validator("wavelet")
    @classmethod
    def _even_table(cls, value: Any) -> Any:
        if isinstance(value, tuple):
            steps = np.diff(value[0])
            if len(value[0]) != len(value[1]) or not len(steps) or not np.ptp(steps) < 0.01 * steps[0]:
                raise ValueError("x and psi must be equally long, and x must rise in even steps")
        return value

    def wavelets(self) -> Wavelets:
        mother = _mother(self.wavelet, self.wavelet_limit, self.wavelet_length)
        return Wavelets(tuple(map(float, self.scales)), mother, self.padding == "reflect")


def prepare_wavelets(length: int, *, padding: str = "edge", **options: Any) -> PreparedWavelets:
    """The filters for spectra of `length` points. `options` are those of `cwt`.

    Every call prepares and keeps its filters anyway, so this serves to look at them, and to bundle
    the options. `padding` defaults to "edge", as in R's `prepareWavelets`.

    Returns
    -------
    The options, with the `filters` of the scales that fit.

    Examples
    --------
    >>> prepared = prepare_wavelets(2000, scales=[1, 2])
    >>> [len(taps) for taps in prepared.filters]
    [17, 33]
    """
    checked = TransformOptions(padding=padding, **options)
    wavelets = checked.wavelets()
    scales = wavelets.fitting(length)
    return PreparedWavelets(dict(checked), scales, tuple(map(wavelets.mother.daughter, scales)))


class MaximaOptions(Options):
    relative_amplitude: float = param(0.01, "Least maximum, as a share of the largest value.", ge=0, le=1)
    absolute_amplitude: float | None = param(
        None, "Least maximum. Replaces relative_amplitude.", unit="intensity", ge=0
    )
    amplitude_excludes_raw: bool = param(
        False, "Take the largest value from the coefficients alone. Helps on a high baseline."
    )
    maxima_algorithm: Literal["faster", "classic", "new"] = param(
        "faster", "'faster' and 'classic' search blocks and agree; 'new' slides a window and sees plateaus."
    )
    min_maxima_window: int = param(5, "Least window of a maximum.", unit="points", ge=1, le=_MOST_POINTS)
    min_height: float | None = param(None, "Least height above a smoothed baseline.", unit="intensity")
    baseline_window: int = param(1001, "Savitzky-Golay window of that baseline.", unit="points", ge=3)
    baseline_order: int = param(2, "Savitzky-Golay order of that baseline.", ge=0)

    @model_validator(mode="after")
    def _order_fits(self) -> Self:
        if self.baseline_order >= self.baseline_window:
            raise ValueError("baseline_order must be less than baseline_window")
        return self

    def threshold(self) -> Threshold:
        relative = self.absolute_amplitude is None
        amplitude = self.relative_amplitude if self.absolute_amplitude is None else self.absolute_amplitude
        sliding, least = self.maxima_algorithm == "new", float(self.min_maxima_window)
        return Threshold(float(amplitude), relative, self.amplitude_excludes_raw, sliding, least)


class RidgeOptions(Options):
    max_gap: int = param(3, "A ridge ends after missing more levels than this.", ge=0, le=1000)
    ridge_window: Literal["doubleodd", "halve"] | Function = param(
        "doubleodd", "How far a ridge may move at scale s: 2s + 1, s / 2, or a function of s."
    )
    min_ridge_window: int = param(5, "Least such distance.", unit="points", ge=0, le=_MOST_POINTS)
    skip_levels: tuple[NonNegativeInt, ...] = param(
        (1,), "Levels at which ridges stand still. Level 0 is the raw spectrum."
    )

    def walk(self, scales: Floats) -> Walk:
        """From the coarsest of these levels to the finest."""
        if callable(self.ridge_window):
            reach = np.array([self.ridge_window(scale) for scale in scales], float)
        else:
            reach = scales // 2 if self.ridge_window == "halve" else 2 * scales + 1
        levels, reach = np.arange(len(scales)), np.maximum(reach, self.min_ridge_window).astype(np.int64)
        return Walk(levels[::-1].copy(), scales, reach, np.isin(levels, self.skip_levels), self.max_gap)


class MaxScale(Options):
    max_scale: float = param(128, "Largest scale of the refinement.", unit="points", gt=0, le=100_000)


class PeakOptions(DetectorOptions, MaxScale):
    snr_threshold: float = param(3, "Signal-to-noise ratio to exceed. 0 turns the rule off.", ge=0)
    peak_scale_range: NonNegativeFloat | tuple[NonNegativeFloat, NonNegativeFloat] = param(
        5, "Scales from which a peak's signal is taken: a least one, or [low, high].", unit="points"
    )
    min_ridge_scale: float = param(
        24, "Scale that a ridge must reach. Lower it for narrow peaks.", unit="points", ge=0
    )
    include_nearby: bool = param(True, "Accept short ridges near long ones.")
    nearby_window: int | None = param(
        None, "What counts as near: 150, or 100 without include_nearby.", unit="points", ge=0, le=_MOST_POINTS
    )
    noise_method: Literal["quantile", "sd", "mad", "data.mean", "data.mean.quant"] = param(
        "quantile", "The statistic of the noise: of the coefficients at scale 1, or of the raw data."
    )
    noise_window: int = param(500, "Half width of the noise window.", unit="points", ge=1, le=_MOST_POINTS)
    relative_noise_floor: float | None = param(
        None,
        "Least noise, as a share of the largest value. By default amplitude / snr_threshold.",
        ge=0,
        le=1,
    )
    absolute_noise_floor: float | None = param(
        None, "Least noise. Replaces relative_noise_floor.", unit="intensity", ge=0
    )
    edge_exclusion: float | None = param(
        None,
        "Stretch at each end that holds no peak: nearby_window / 2.",
        unit="points",
        ge=0,
        le=_MOST_POINTS,
    )
    refine: bool = param(False, "Search finer scales for each peak's centre, scale and coefficient.")
    keep_rejected: bool = param(False, "Give every ridge a row, with the verdict of each rule.")

    @field_validator("peak_scale_range")
    @classmethod
    def _low_then_high(cls, value: Any) -> Any:
        if isinstance(value, tuple) and value[0] > value[1]:
            raise ValueError("the lower scale comes first")
        return value

    def rules(self, top: float, amplitude: float, relative: bool) -> Rules:
        """The rules, given the largest value and the amplitude threshold of the maxima."""
        if self.absolute_noise_floor is not None:
            floor = self.absolute_noise_floor
        elif self.relative_noise_floor is not None:
            floor = self.relative_noise_floor * top
        else:
            floor = amplitude / (self.snr_threshold or 3) * (top if relative else 1)
        nearby = (150 if self.include_nearby else 100) if self.nearby_window is None else self.nearby_window
        scales = self.peak_scale_range
        low, high = scales if isinstance(scales, tuple) else (scales, np.inf)
        return Rules(
            float(self.snr_threshold),
            float(low),
            float(high),
            float(self.min_ridge_scale),
            nearby if self.include_nearby else -1,
            METHODS.index(self.noise_method),
            self.noise_window,
            float(floor),
            float(nearby / 2 if self.edge_exclusion is None else self.edge_exclusion),
        )
