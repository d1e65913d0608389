"""The options of `method="cwt"`: ranges and meanings. Defaults come from the kernel's `Settings`."""

from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, ValidationError, model_validator

from ..errors import ConfigError, suggest
from ..kernels.detect import Settings


def _option(name: str, meaning: str, **limits: Any) -> Any:
    return Field(getattr(Settings, name), description=meaning, **limits)


class CwtOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    scales: tuple[PositiveFloat, ...] = _option("scales", "Wavelet widths, in points", min_length=1)
    padding: Literal["reflect", "edge"] = _option("padding", "How the right end is extended")
    relative_amplitude: float = _option(
        "relative_amplitude", "Least maximum, as a share of the top", ge=0, le=1
    )
    absolute_amplitude: float | None = _option("absolute_amplitude", "Least maximum, in intensity", ge=0)
    amplitude_excludes_raw: bool = _option("amplitude_excludes_raw", "Take the top from coefficients alone")
    maxima_algorithm: Literal["faster", "classic", "new"] = _option(
        "maxima_algorithm", "How maxima are found"
    )
    min_height: float | None = _option("min_height", "Least intensity above the baseline")
    baseline_window: int = _option("baseline_window", "Savitzky-Golay window, in points", ge=3)
    baseline_order: int = _option("baseline_order", "Savitzky-Golay order", ge=0)
    max_gap: int = _option("max_gap", "Levels that a ridge may miss", ge=0)
    ridge_window: Literal["doubleodd", "halve"] = _option("ridge_window", "A ridge's reach at each scale")
    snr_threshold: float = _option("snr_threshold", "Signal-to-noise ratio to exceed", ge=0)
    peak_scale_range: float | tuple[float, float] = _option("peak_scale_range", "Scales that give the signal")
    min_ridge_scale: float = _option("min_ridge_scale", "Scale that a ridge must reach", ge=0)
    include_nearby: bool = _option("include_nearby", "Accept short ridges near long ones")
    nearby_window: int | None = _option("nearby_window", "What counts as near, in points", ge=0)
    noise_method: Literal["quantile", "sd", "mad", "data.mean", "data.mean.quant"] = _option(
        "noise_method", "The noise statistic"
    )
    noise_window: int = _option("noise_window", "Half width of the noise window, in points", ge=1)
    relative_noise_floor: float | None = _option(
        "relative_noise_floor", "Least noise, as a share", ge=0, le=1
    )
    absolute_noise_floor: float | None = _option("absolute_noise_floor", "Least noise, in intensity", ge=0)
    edge_exclusion: float | None = _option("edge_exclusion", "Points at each end that hold no peak", ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(a >= b for a, b in pairwise(self.scales)):
            raise ValueError("scales must increase")
        if self.baseline_order >= self.baseline_window:
            raise ValueError("baseline_order must be less than baseline_window")
        return self


def cwt_settings(options: dict[str, Any]) -> Settings:
    """Check a user's options."""
    for name in sorted(options.keys() - CwtOptions.model_fields.keys()):
        raise ConfigError(f"Unknown option '{name}'. {suggest(name, CwtOptions.model_fields)}")
    try:
        return Settings(**dict(CwtOptions(**options)))
    except ValidationError as error:
        first = error.errors()[0]
        name = f"{first['loc'][0]}={first['input']!r}" if first["loc"] else "Options"
        raise ConfigError(f"{name}: {first['msg']}.") from None
