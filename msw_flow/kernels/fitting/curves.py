"""The shape and the baseline that belong to fitted peaks, found again from their spectrum.

A table holds each peak's centre, width and height, and not the shape. With those three known, the
spectrum is linear in the shape and in the baseline, so least squares give both back.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.bins import Bins, baseline_under, make_bins
from msw_flow.kernels.fitting.clusters import lay_out, ranges
from msw_flow.kernels.fitting.fit import first_guess
from msw_flow.kernels.fitting.priors import priors
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH, Shape
from msw_flow.kernels.jit import Flags, Floats, Ints

_MISFITS = (0.03, 0.003, 0.001)  # Allowed for in each round.
_STRONGEST = 40  # The peaks whose groups show the shape.
_OUTLYING = 3.0  # Bins this many deviations off count half. They may hold a peak that the table lacks.


class Recovered(NamedTuple):
    shape: Shape
    baseline: Floats  # At each sample.


class _Windows(NamedTuple):
    """The bins of one group after another."""

    index: Ints
    starts: Ints
    group: Ints
    parabola: Floats  # The three terms of each group's baseline.


def _windows(bins: Bins, shape: Shape, peaks: Floats, wanted: Flags) -> _Windows:
    layout = lay_out(bins.x, shape, peaks, wanted)
    index, starts = ranges(layout.first, layout.end)
    group = np.repeat(np.arange(len(layout.first)), np.diff(starts))
    low, high = bins.x[layout.first][group], bins.x[layout.end - 1][group]
    along = (2 * bins.x[index] - low - high) / np.where(high > low, high - low, 1)
    return _Windows(index, starts[:-1], group, np.polynomial.chebyshev.chebvander(along, 2))


def _local_baselines(windows: _Windows, columns: Floats, weight: Floats, error: Floats) -> Floats:
    """Each group's parabola through each column, for a baseline that is known to within `error`."""
    weighted = (windows.parabola * weight[:, None])[:, :, None]
    normal = np.add.reduceat(weighted * windows.parabola[:, None, :], windows.starts)
    normal += np.eye(3) / np.maximum.reduceat(error, windows.starts)[:, None, None] ** 2
    terms = np.linalg.solve(normal, np.add.reduceat(weighted * columns[:, None, :], windows.starts))
    return np.einsum("bt,btc->bc", windows.parabola, terms[windows.group])


def recover(mz: Floats, y: Floats, summary: Summary, peaks: Floats, unfitted: Floats) -> Recovered:
    """For fitted `peaks` in ascending order. The bins under the `unfitted` ones hardly count."""
    summary = first_guess(summary, peaks)[0]
    bins = make_bins(mz, y, summary, peaks)
    basis = priors().basis
    weights = np.zeros(basis.shape[1])
    shape = priors().shape(weights)
    snr = peaks[:, HEIGHT] / bins.noise_at(peaks[:, CENTRE])
    strong = _windows(bins, shape, peaks * [1, 2, 1], snr >= np.sort(snr)[-_STRONGEST:][0])
    changes = np.column_stack([bins.render(Shape(column.copy()), peaks)[strong.index] for column in basis.T])
    ignorance = bins.render(shape, unfitted[(unfitted[:, [WIDTH, HEIGHT]] > 0).all(1)]) ** 2

    def state(windows: _Windows, misfit: float, robust: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """The baseline at every bin and, in the windows, the residual, its weight and the baseline's error."""
        baseline, error = (np.interp(bins.x, summary.mz, v) for v in baseline_under(summary, shape, peaks))
        signal = bins.render(shape, peaks)
        residual = (bins.y - baseline - signal)[windows.index, None]
        variance = bins.variance(signal, 0.0) + bins.envelope(peaks, misfit) ** 2 + ignorance
        weight = 1 / variance[windows.index]
        error = np.hypot(error, np.minimum(signal, bins.y - baseline).clip(0) / 10)[windows.index]
        if robust:
            z2 = weight * (residual - _local_baselines(windows, residual, weight, error))[:, 0] ** 2
            weight = weight / (1 + z2 / (_OUTLYING**2 * max(np.median(z2), 1.0)))
        return baseline, residual, weight, error

    for done, misfit in enumerate(_MISFITS):
        _, residual, weight, error = state(strong, misfit, robust=done > 0)
        columns = np.column_stack([changes, residual])
        products = (columns.T * weight) @ (columns - _local_baselines(strong, columns, weight, error))
        gram = products[:-1, :-1]
        weights = priors().posterior(gram, products[:-1, -1] + gram @ weights)[0]
        shape = priors().shape(weights)

    everywhere = _windows(bins, shape, peaks, np.ones(len(peaks), bool))
    baseline, residual, weight, error = state(everywhere, _MISFITS[0], robust=True)
    local = _local_baselines(everywhere, residual, weight, error)[:, 0]
    covering = np.bincount(everywhere.index, minlength=len(baseline))
    baseline += np.bincount(everywhere.index, local, len(baseline)) / covering.clip(1)
    return Recovered(shape, np.interp(mz, bins.x, baseline))
