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

from msw_flow.kernels.fitting.cholesky import backward, factorise, forward
from msw_flow.kernels.fitting.shapes import APEX, GRID, Shape
from msw_flow.kernels.jit import Floats, kernel

Curve = Callable[[Floats], Floats]

_COMPONENTS = 32  # These give each shape of the library to about 1e-4 of its height.
_FAMILY_RANK = 7  # So many directions hold a family as precisely.
_ROUNDING = 1e-14  # Keeps the sums of products of nearly noiseless data positive definite.
_BUMP_WIDTH = 0.25  # As a standard deviation, in peak widths. Narrower bumps would need more components.
_BUMP_SIZES = (0.002, 0.03)  # For shapes close to the library's, and for any others.


class Estimate(NamedTuple):
    weights: Floats
    factors: Floats  # Those of its prior,
    lower: Floats  # and the Cholesky factor of the precision of that prior's `z`.

    def errors(self, changes: Floats) -> Floats:
        """The standard errors of quantities that change with the weights as these rows say."""
        whitened = np.linalg.solve(np.tril(self.lower), (changes @ self.factors).T)
        return np.sqrt((whitened**2).sum(0))


@kernel
def _solve_each(products: Floats, vectors: Floats) -> Floats:
    """Solve `(identity + product) @ z = vector` in place. Returns what each adds to -2 log likelihood."""
    deviance = np.zeros(len(products))
    rank = vectors.shape[1]
    for p in range(len(products)):
        for i in range(rank):
            products[p, i, i] += 1
        factorise(products[p], rank)
        deviance[p] = -forward(products[p], vectors[p], 0, rank)
        backward(products[p], vectors[p], rank)
        for i in range(rank):
            deviance[p] += 2 * np.log(products[p, i, i])
    return deviance


class _Stack(NamedTuple):
    """Under prior `p` the weights are `means[p] + factors[p] @ z`, with `z` standard normal."""

    means: Floats
    factors: Floats

    def best(self, gram: Floats, pull: Floats) -> tuple[float, Estimate]:
        """The least of -2 log likelihood that a prior gives the data, and the estimate under that prior."""
        left = pull - self.means @ gram
        lower = self.factors.transpose(0, 2, 1) @ (gram @ self.factors)
        z = (left[:, None] @ self.factors).reshape(len(left), -1)
        deviance = _solve_each(lower, z) - (self.means * (pull + left)).sum(1)
        p = deviance.argmin()
        return deviance[p], Estimate(self.means[p] + self.factors[p] @ z[p], self.factors[p], lower[p])


class Priors(NamedTuple):
    basis: Floats  # One column for each component, on `GRID`.
    families: _Stack
    free: _Stack

    def shape(self, weights: Floats) -> Shape:
        return Shape(_GAUSSIAN + self.basis @ weights)

    def posterior(self, gram: Floats, pull: Floats) -> tuple[Estimate, Estimate]:
        """The estimate under the prior that makes the data likeliest, and that under no one family.

        The data's chi-squared is `w @ gram @ w - 2 * pull @ w` for weights `w`, up to a constant.
        """
        gram = gram + _ROUNDING * gram.trace() * np.eye(len(gram))
        free_deviance, free = self.free.best(gram, pull)
        family_deviance, family = self.families.best(gram, pull)
        return family if family_deviance < free_deviance else free, free


def _gaussian(x: Floats) -> Floats:
    return np.exp2(-4 * x**2)


_GAUSSIAN = _gaussian(GRID)


def _two_sided(x: Floats, stretch: float = 1.0, left: float = 0.0, right: float = 0.0) -> Floats:
    """The right flank is `stretch` times as wide as the left. Each has its own Lorentzian share."""
    x = np.where(x > 0, x / stretch, x)
    share = np.where(x > 0, right, left)
    return (1 - share) * _gaussian(x) + share / (1 + 4 * x**2)


def _pearson(x: Floats, left: float, right: float, stretch: float = 1.0) -> Floats:
    """Pearson VII with a power for each flank. It is Lorentzian at 1, and tends to a Gaussian."""
    power = np.where(x > 0, right, left)
    return (1 + 4 * (2 ** (1 / power) - 1) * np.where(x > 0, x / stretch, x) ** 2) ** -power


def _voigt(x: Floats, damping: float) -> Floats:
    from scipy.special import voigt_profile

    return voigt_profile(x, 0.4, 0.4 * damping)


def _log_normal(x: Floats, skew: float) -> Floats:
    return _gaussian(np.log(np.maximum(1 + skew * x, 1e-30)) / skew)


def _decaying(x: Floats, decay: float, share: float = 1.0) -> Floats:
    """A Gaussian of which a `share` is smeared by an exponential, `decay` standard deviations long."""
    from scipy.special import log_ndtr

    z = x * np.sqrt(8 * np.log(2))
    smeared = np.exp(0.5 / decay**2 - z / decay + log_ndtr(z - 1 / decay)) * np.sqrt(2 * np.pi) / decay
    return share * smeared + (1 - share) * _gaussian(x)


def _skew_normal(x: Floats, skew: float) -> Floats:
    from scipy.special import ndtr

    return np.exp(-2 * x**2) * ndtr(2 * skew * x)


def _log_gamma(x: Floats, order: float) -> Floats:
    """Gumbel's curve at an `order` of 1, which tends to a Gaussian."""
    z = np.maximum(2.4 * x / np.sqrt(order), -50)
    return np.exp(order * (1 - z - np.exp(-z)))


def _tabulated(curve: Curve) -> Floats:
    """`curve` with its apex, height and FWHM made standard, less the Gaussian."""
    apex = 0.0
    for radius in (2.0, 0.04, 0.0008):
        near = apex + np.linspace(-radius, radius, 101)
        apex = near[curve(near).argmax()]
    height = curve(np.array([apex]))[0]
    fwhm = Shape(curve(apex + GRID) / height).fwhm
    return curve(apex + fwhm * GRID) / height - _GAUSSIAN


def _families() -> tuple[list[list[Curve]], list[Curve]]:
    """Families with at most one parameter, and further shapes for the library."""
    shares = (0, 0.1, 0.3, 0.6, 1)
    stretches = (0.8, 1, 1.25, 1.6, 2, 2.6)
    powers = (1, 1.25, 1.5, 2, 3, 6)
    simple: list[list[Curve]] = [
        [_gaussian],
        [partial(_two_sided, stretch=stretch) for stretch in np.geomspace(0.6, 4, 12)],
        [partial(_decaying, decay=decay) for decay in np.geomspace(0.25, 4, 12)],
        [partial(_log_normal, skew=skew) for skew in np.linspace(0.1, 1.4, 8)],
        [partial(_two_sided, left=share, right=share) for share in shares],
        [partial(_skew_normal, skew=skew) for skew in np.geomspace(1, 6, 10)],
        [partial(_log_gamma, order=order) for order in np.geomspace(0.5, 20, 8)],
        [partial(_voigt, damping=damping) for damping in np.geomspace(0.05, 3, 6)],
        [partial(_pearson, left=power, right=power) for power in powers],
        [partial(_two_sided, right=share) for share in shares],
        [partial(_two_sided, stretch=stretch, right=1) for stretch in stretches],
    ]
    flexible: list[list[Curve]] = [
        [partial(_two_sided, stretch=stretch, right=share) for stretch in stretches for share in (0.2, 0.6)],
        [partial(_two_sided, stretch=s, left=share, right=share) for s in stretches for share in (0.3, 1)],
        [partial(_pearson, left=1e3, right=power, stretch=s) for s in stretches for power in (1.5, 3)],
        [
            partial(_decaying, decay=decay, share=share)
            for decay in (1, 2, 3, 5)
            for share in (0.15, 0.4, 0.7)
        ],
    ]
    return simple, [curve for family in flexible for curve in family]


def _bumps() -> Floats:
    """Smooth departures from any shape, which fade and widen away from the apex."""
    warped = 2 * np.arcsinh(GRID / 2)
    places = np.arange(-3, 3.5, _BUMP_WIDTH)[:, None]
    bumps = np.exp(-0.5 * ((warped - places) / _BUMP_WIDTH) ** 2) / (1 + GRID**2)
    slopes = (bumps[:, APEX + 1] - bumps[:, APEX - 1]) / (2 * GRID[APEX + 1])
    return bumps - (bumps[:, APEX, None] + slopes[:, None] * GRID) * _GAUSSIAN


def _factor(deviations: Floats) -> Floats:
    """Columns, the longest first, whose outer products add up to those of the rows of `deviations`."""
    variances, directions = np.linalg.eigh(deviations.T @ deviations)
    return (directions * np.sqrt(variances.clip(0)))[:, ::-1]


@cache
def priors() -> Priors:
    simple, flexible = _families()
    families = [np.array([_tabulated(curve) for curve in family]) for family in simple]
    tailing = np.concatenate([*families, [_tabulated(curve) for curve in flexible]])
    library = np.concatenate([tailing, tailing[::3, ::-1]])  # Peaks that front are rarer.
    bumps = _bumps()
    emphasis = 1 + np.abs(GRID).clip(0, 10)  # Tails are low, but so is their noise.
    examples = np.concatenate([library, _BUMP_SIZES[-1] * bumps]) * emphasis
    directions = np.linalg.svd(examples, full_matrices=False)[2][:_COMPONENTS].T

    def weights(curves: Floats) -> Floats:
        return (curves * emphasis) @ directions

    means = np.array([weights(family.mean(0)) for family in families])
    factors = [_factor(weights(family - family.mean(0)) / np.sqrt(len(family))) for family in families]
    known = library / np.sqrt(len(library))
    departures = [np.concatenate([known, size * bumps]) for size in _BUMP_SIZES]
    symmetric = (departures[-1] + departures[-1][:, ::-1]) / 2  # As in FT scans, whose apex is then sure.
    free = [_factor(weights(curves)) for curves in (*departures, symmetric)]
    return Priors(
        directions / emphasis[:, None],
        _Stack(means, np.array(factors)[:, :, :_FAMILY_RANK].copy()),
        _Stack(np.zeros((len(free), _COMPONENTS)), np.array(free)),
    )
