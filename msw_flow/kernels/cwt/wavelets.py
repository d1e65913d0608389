"""Mother wavelets, their daughters at each scale, and the continuous transform (Du et al. 2006)."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from msw_flow.errors import MswFlowWarning
from msw_flow.kernels.cwt.convolve import Bank, build_bank, filter_all
from msw_flow.kernels.jit import Floats


def mexh(x: Any) -> Floats:
    """The Mexican hat wavelet at `x`.

    Parameters
    ----------
    x
        Distances from the wavelet's centre, in units of its scale.

    Returns
    -------
    The values, in the shape of `x`.

    Examples
    --------
    >>> mexh([-1, 0, 1]).round(3)
    array([0.   , 0.867, 0.   ])
    """
    square = np.asarray(x, float) ** 2
    return 2 / np.sqrt(3) * np.pi**-0.25 * (1 - square) * np.exp(-square / 2)


class Mother(NamedTuple):
    """A mother wavelet as an evenly spaced table. Bytes make it hashable, for the caches below."""

    span: float
    step: float
    psi: bytes

    @classmethod
    def from_table(cls, x: Sequence[float] | Floats, psi: Sequence[float] | Floats) -> "Mother":
        return cls(float(x[-1] - x[0]), float(x[1] - x[0]), np.asarray(psi, float).tobytes())

    @classmethod
    def from_function(cls, function: Callable[[Floats], Any], limit: float, length: int) -> "Mother":
        x = np.linspace(-limit, limit, length)
        return cls.from_table(x, function(x))

    def taps(self, scale: float) -> int:
        return max(int(scale * self.span) + 1, 2)

    def daughter(self, scale: float) -> Floats:
        """The filter at `scale`. It is a table look-up: the analytic function would move peaks."""
        psi = np.frombuffer(self.psi)
        entries = np.floor(np.arange(int(scale * self.span) + 1) / (scale * self.step)).astype(int)
        values = psi[np.minimum(np.resize(entries, self.taps(scale)), len(psi) - 1)]
        return (values - values.mean())[::-1] / np.sqrt(scale)


MEXICAN_HAT = Mother.from_function(mexh, 8, 1024)


@lru_cache(maxsize=32)
def _bank(mother: Mother, scales: tuple[float, ...], length: int) -> Bank:
    return build_bank([mother.daughter(scale) for scale in scales], length)


def _power_of_two(least: float) -> int:
    return 1 << (max(int(np.ceil(least)), 1) - 1).bit_length()


class Plan(NamedTuple):
    """Everything the transform needs for one length of spectrum."""

    scales: tuple[float, ...]
    period: int
    mirror: bool
    bank: Bank


class Wavelets(NamedTuple):
    """A mother wavelet, its scales and the padding rule. Filters are prepared once per process."""

    scales: tuple[float, ...]
    mother: Mother = MEXICAN_HAT
    mirror: bool = True

    def period(self, length: int) -> int:
        return _power_of_two(length) if self.mirror else max(length, _power_of_two(16 * max(self.scales)))

    def fitting(self, length: int, warn: bool = True) -> tuple[float, ...]:
        """The scales before the first whose wavelet is longer than the padded spectrum."""
        period = self.period(length)
        count = next((k for k, s in enumerate(self.scales) if self.mother.taps(s) > period), len(self.scales))
        if warn and count < len(self.scales):
            dropped = ", ".join(f"{scale:g}" for scale in self.scales[count:])
            message = f"Scales {dropped} were dropped: their wavelets are too long for {length} points."
            warnings.warn(message, MswFlowWarning, stacklevel=2)
        return self.scales[:count]

    def plan(self, length: int, scales: tuple[float, ...]) -> Plan:
        # Lengths are rounded up to three bits, so that a ragged batch shares a few banks.
        unit = 1 << max(length.bit_length() - 3, 10)
        return Plan(
            scales, self.period(length), self.mirror, _bank(self.mother, scales, -(-length // unit) * unit)
        )

    def plan_with_unit(self, length: int, scales: tuple[float, ...]) -> Plan:
        """A plan that has scale 1, from which the noise is taken, at its end if nowhere else."""
        return self.plan(length, scales if 1 in scales else (*scales, 1.0))

    def transform(self, signal: Floats, scales: tuple[float, ...]) -> Floats:
        """Coefficients with one row for each of `scales`."""
        plan = self.plan(len(signal), scales)
        out = np.empty((len(scales), len(signal)))
        filter_all(signal, plan.period, plan.mirror, plan.bank, out)
        return out
