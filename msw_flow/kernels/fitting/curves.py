"""The shape and the baseline that belong to fitted peaks, found again from their spectrum.

A table holds each peak's centre, width and height, and not the shape. With those three known, the
spectrum is linear in the shape and in the baseline, so least squares give both back.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.baseline import baseline_freedom, baseline_under
from msw_flow.kernels.fitting.bins import Bins, make_bins
from msw_flow.kernels.fitting.clusters import lay_out, ranges
from msw_flow.kernels.fitting.fit import first_guess
from msw_flow.kernels.fitting.floor import middle
from msw_flow.kernels.fitting.priors import priors
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH, Shape
from msw_flow.kernels.fitting.solver import BEND
from msw_flow.kernels.jit import Flags, Floats, Ints

_ROUNDS = 3
_FIRST_MISFIT = 0.03
_LOOSER = 5.0  # With the peaks known, the baseline can be left freer than it was in the fit.
_TOP_SNR = 10.0  # Where the peaks stand this high, what is left of them shows their misfit.
_STRONGEST = 40  # The peaks whose groups show the shape.
_OUTLYING = 3.0  # Bins this many deviations off count half. They may hold a peak that the table lacks.


class Recovered(NamedTuple):
    shape: Shape
    baseline: Floats  # At each sample.


class _Windows(NamedTuple):
    """The bins of one group after another."""

    bin: Ints
    starts: Ints
    group: Ints
    parabola: Floats  # The three terms of each group's baseline.


def _windows(bins: Bins, shape: Shape, peaks: Floats, wanted: Flags) -> _Windows:
    layout = lay_out(bins.x, shape, peaks, wanted)
    index, starts = ranges(layout.first, layout.end)
    group = np.repeat(np.arange(len(layout.first)), np.diff(starts))
    low, high = bins.x[layout.first][group], bins.x[layout.end - 1][group]
    along = (2 * bins.x[index] - low - high) / np.where(high > low, high - low, 1)
    return _Windows(index, starts[:-1], group, np.column_stack([along**0, along, BEND * (2 * along**2 - 1)]))


def _local_baselines(windows: _Windows, columns: Floats, weight: Floats, error: Floats) -> Floats:
    """Each group's parabola through each column, for a baseline that is known to within `error`."""
    weighted = (windows.parabola * weight[:, None])[:, :, None]
    normal = np.add.reduceat(weighted * windows.parabola[:, None, :], windows.starts)
    normal += np.eye(3) / np.maximum.reduceat(error, windows.starts)[:, None, None] ** 2
    terms = np.linalg.solve(normal, np.add.reduceat(weighted * columns[:, None, :], windows.starts))
    return np.einsum("bt,btc->bc", windows.parabola, terms[windows.group])


class _Remainder(NamedTuple):
    """What peaks of some shape leave of a spectrum."""

    baseline: Floats  # At every bin, before each group corrects it.
    # In the windows:
    residual: Floats
    weight: Floats
    baseline_error: Floats


def _remainder(bins: Bins, shape: Shape, peaks: Floats, windows: _Windows, variance: Floats) -> _Remainder:
    summary = bins.summary
    baseline, error = (np.interp(bins.x, summary.mz, one) for one in baseline_under(bins, shape, peaks))
    signal = bins.render(shape, peaks)[windows.bin]
    ends = np.append(windows.starts[1:], len(signal)) - 1
    valleys = np.maximum(signal[windows.starts], signal[ends])[windows.group]
    residual = (bins.y - baseline)[windows.bin] - signal
    return _Remainder(
        baseline, residual, 1 / variance[windows.bin], baseline_freedom(error[windows.bin], valleys)
    )


def _corrections(windows: _Windows, remainder: _Remainder) -> Floats:
    return _local_baselines(windows, remainder.residual[:, None], *remainder[2:])[:, 0]


def recover(mz: Floats, y: Floats, summary: Summary, peaks: Floats, unfitted: Floats) -> Recovered:
    """For fitted `peaks` in ascending order. The bins under the `unfitted` ones hardly count."""
    bins = make_bins(mz, y, first_guess(summary, peaks)[0], peaks)
    basis = priors().basis
    weights = np.zeros(basis.shape[1])
    shape = priors().shape(weights)
    snr = peaks[:, HEIGHT] / bins.noise_at(peaks[:, CENTRE])
    # Windows for peaks twice as wide reach far enough to show the tails.
    strong = _windows(bins, shape, peaks * [1, 2, 1], snr >= np.sort(snr)[-_STRONGEST:][0])
    changes = np.column_stack([bins.render(Shape(column.copy()), peaks)[strong.bin] for column in basis.T])
    ignorance = bins.render(shape, unfitted[(unfitted[:, [WIDTH, HEIGHT]] > 0).all(1)])
    noise = bins.variance(ignorance, gain=0.0) + ignorance**2
    envelope = bins.envelope(peaks, 1.0)
    on_tops = envelope[strong.bin] ** 2 > _TOP_SNR**2 * noise[strong.bin]

    misfit = _FIRST_MISFIT
    for done in range(_ROUNDS):
        remainder = _remainder(bins, shape, peaks, strong, noise + (misfit * envelope) ** 2)
        weight = remainder.weight
        if done:
            left = remainder.residual - _corrections(strong, remainder)
            misfit = (
                2 * middle(np.abs(left / envelope[strong.bin].clip(1e-300))[on_tops])
                if on_tops.any()
                else misfit
            )
            weight = 1 / ((noise + (misfit * envelope) ** 2)[strong.bin] + (left / _OUTLYING) ** 2)
        columns = np.column_stack([changes, remainder.residual])
        beyond = columns - _local_baselines(strong, columns, weight, remainder.baseline_error)
        products = (columns.T * weight) @ beyond
        gram = products[:-1, :-1]
        weights = priors().posterior(gram, products[:-1, -1] + gram @ weights)[0].weights
        shape = priors().shape(weights)

    everywhere = _windows(bins, shape, peaks, np.ones(len(peaks), bool))
    remainder = _remainder(bins, shape, peaks, everywhere, noise + (misfit * envelope) ** 2)
    remainder = remainder._replace(baseline_error=_LOOSER * remainder.baseline_error)
    covered, place, times = np.unique(everywhere.bin, return_inverse=True, return_counts=True)
    correction = np.bincount(place, _corrections(everywhere, remainder)) / times
    return Recovered(
        shape, np.interp(mz, bins.x, remainder.baseline) + np.interp(mz, bins.x[covered], correction)
    )
