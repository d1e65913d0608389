"""What peak shapes look like, before a spectrum has been seen.

Every shape is a Gaussian plus a weighted sum of a few dozen curves, the principal components of a
library of known shapes and of free bumps. All are flat and zero at the apex, so any sum keeps its
apex and its height. A prior is a normal distribution of the weights: that of one family of the
library, or of the whole library with more or less freedom for bumps.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.shapes import APEX, GRID, Shape
from msw_flow.kernels.jit import Floats

Curve = Callable[[Floats], Floats]

_COMPONENTS = 32  # These give each shape of the library to about 1e-4 of its height.
_BUMP_WIDTH = 0.25  # As a standard deviation, in peak widths. Narrower bumps would need more components.
_BUMP_SIZES = (0.002, 0.03)  # For shapes close to the library's, and for any others.


class Priors(NamedTuple):
    """Under prior `p` the weights are `means[p] + factors[p] @ z`, with `z` standard normal."""

    basis: Floats  # One column for each component, on `GRID`.
    means: Floats
    factors: Floats

    def shape(self, weights: Floats) -> Shape:
        return Shape(_gaussian(GRID) + self.basis @ weights)

    def posterior(self, gram: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The weights and their covariance, under the prior that makes the data likeliest.

        The data's chi-squared is `w @ gram @ w - 2 * pull @ w` for weights `w`, up to a constant.
        """
        _, means, factors = self
        transposed = factors.transpose(0, 2, 1)
        precision = transposed @ gram @ factors + np.eye(len(gram))
        left = pull - means @ gram
        projected = transposed @ left[:, :, None]
        z = np.linalg.solve(precision, projected)
        chi2 = -(means * (pull + left)).sum(1) - (z * projected).sum((1, 2))
        best = np.argmin(chi2 + np.linalg.slogdet(precision)[1])
        factor = factors[best]
        return means[best] + factor @ z[best, :, 0], factor @ np.linalg.solve(precision[best], factor.T)


def _gaussian(x: Floats) -> Floats:
    return np.exp2(-4 * x**2)


def _two_sided(x: Floats, stretch: float, left: float = 0.0, right: float = 0.0) -> Floats:
    """The right flank is `stretch` times as wide as the left. Each has its own Lorentzian share."""
    x = np.where(x > 0, x / stretch, x)
    share = np.where(x > 0, right, left)
    return (1 - share) * _gaussian(x) + share / (1 + 4 * x**2)


def _pearson(x: Floats, power: float) -> Floats:
    """Pearson VII, which is Lorentzian at a `power` of 1 and tends to a Gaussian."""
    return (1 + 4 * (2 ** (1 / power) - 1) * x**2) ** -power


def _decaying(x: Floats, decay: float, share: float = 1.0) -> Floats:
    """A Gaussian of which a `share` is smeared by an exponential, `decay` standard deviations long."""
    from scipy.special import log_ndtr

    z = x * np.sqrt(8 * np.log(2))
    smeared = np.exp(0.5 / decay**2 - z / decay + log_ndtr(z - 1 / decay)) * np.sqrt(2 * np.pi) / decay
    return share * smeared + (1 - share) * _gaussian(x)


def _tabulated(curve: Curve) -> Floats:
    """`curve` with its apex, height and FWHM made standard, less the Gaussian."""
    apex = 0.0
    for radius in (2.0, 0.04, 0.0008):
        near = apex + np.linspace(-radius, radius, 101)
        apex = near[curve(near).argmax()]
    height = curve(np.array([apex]))[0]
    fwhm = Shape(curve(apex + GRID) / height).fwhm
    return curve(apex + fwhm * GRID) / height - _gaussian(GRID)


def _families() -> list[list[Curve]]:
    shares = np.linspace(0, 1, 5)
    decays = np.geomspace(0.25, 4, 12)
    return [
        [partial(_two_sided, stretch=stretch) for stretch in np.geomspace(0.6, 4, 12)],
        [partial(_decaying, decay=decay) for decay in decays],
        [partial(_two_sided, stretch=1, left=share, right=share) for share in shares]
        + [partial(_pearson, power=power) for power in (1.25, 1.5, 2, 3, 6)],
        [
            partial(_two_sided, stretch=stretch, left=share * sides, right=share)
            for stretch in (0.8, 1, 1.5, 2.5)
            for share in (0.3, 1)
            for sides in (0, 1)
        ],
        [
            partial(_decaying, decay=decay, share=share)
            for decay in (1, 2, 4, 8)
            for share in (0.15, 0.4, 0.7)
        ],
    ]


def _bumps() -> Floats:
    """Smooth departures from any shape, which fade and widen away from the apex."""
    warped = 2 * np.arcsinh(GRID / 2)
    places = np.arange(-3, 3.5, _BUMP_WIDTH)[:, None]
    bumps = np.exp(-0.5 * ((warped - places) / _BUMP_WIDTH) ** 2) / (1 + GRID**2)
    slopes = (bumps[:, APEX + 1] - bumps[:, APEX - 1]) / (2 * GRID[APEX + 1])
    return bumps - (bumps[:, APEX, None] + slopes[:, None] * GRID) * _gaussian(GRID)


def _factor(deviations: Floats) -> Floats:
    """A square matrix whose product with its transpose is the sum of the rows' outer products."""
    variances, directions = np.linalg.eigh(deviations.T @ deviations)
    return directions * np.sqrt(variances.clip(0))


@cache
def priors() -> Priors:
    """From the narrowest, a Gaussian and nothing else, to the widest."""
    families = [np.array([_tabulated(curve) for curve in family]) for family in _families()]
    tailing = np.concatenate(families)
    library = np.concatenate([tailing, tailing[::3, ::-1]])  # Peaks that front are rarer.
    bumps = _bumps()
    emphasis = 1 + np.abs(GRID).clip(0, 10)  # Tails are low, but so is their noise.
    examples = np.concatenate([library, _BUMP_SIZES[-1] * bumps]) * emphasis
    directions = np.linalg.svd(examples, full_matrices=False)[2][:_COMPONENTS].T

    def weights(curves: Floats) -> Floats:
        return (curves * emphasis) @ directions

    means = [np.zeros(_COMPONENTS)]
    factors = [np.zeros((_COMPONENTS, _COMPONENTS))]
    narrow = [(family, 0.0) for family in families[:3]]
    for members, bump_size in [*narrow, *((library, size) for size in _BUMP_SIZES)]:
        mean = members.mean(0) if bump_size == 0 else np.zeros(len(GRID))
        spread = (members - mean) / np.sqrt(len(members))
        means.append(weights(mean))
        factors.append(_factor(weights(np.concatenate([spread, bump_size * bumps]))))
    return Priors(directions / emphasis[:, None], np.array(means), np.array(factors))
