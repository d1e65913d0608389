"""Take out of a spectrum what is neither peak nor noise: gaps, constant stretches and spikes."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto import flats, gaps, ions
from msw_flow.kernels.auto.census import Census
from msw_flow.kernels.auto.spikes import remove_spikes
from msw_flow.kernels.jit import Flags, Floats, Ints, brief_kernel, inline

FLOOR = 1e-9  # Of the spectrum's span. Derived: smaller noise is the rounding to `_LEVELS`.
_LEVELS = 2.0**32  # Derived: finer than any digitiser, and coarser than the rounding of a double.
_SPARSE = 0.1  # With this share of equal neighbours, single ions may show. Tuned on simulations.
_UNDITHERED = 1 / 3  # Derived: noise of 0.8 digitiser steps leaves this share of neighbours equal.
_COARSEST = 1 / 8  # A larger share of the span is a real step, and no digitiser's. Tuned on edge cases.


class Signal(NamedTuple):
    """A spectrum made ready for filtering, scaled to a span of 1. Samples put back into gaps lengthen it."""

    y: Floats
    offset: Floats  # Added to `y`, it gives the level above no ions at all. One value may stand for all.
    live: Flags
    source: Ints  # Each sample's index in the spectrum; in a gap, that of the sample before it.
    unit: float  # The intensity that 1 stands for.
    ion: float  # What one ion, or one step of the digitiser, adds to a sparse spectrum; else 0.
    gain: float  # The variance of a sum of samples over its mean, where stray ions have shown it; else 0.
    grain: float


@inline
def offset_at(signal: Signal, sample: int) -> float:
    return signal.offset[min(sample, len(signal.offset) - 1)]


class _Tally(NamedTuple):
    at_floor: int  # How many samples are negligible,
    dead: int  # are not live,
    ties: int  # and are equal to the next.


def prepare(mz: Floats, intensity: Floats, census: Census, spikes: bool) -> Signal:
    """Fill the gaps of the axis, mark constant stretches as dead and, with `spikes`, remove those."""
    if census.gapped_grid:
        missing = gaps.missing_samples(mz)
        intensity, source = gaps.filled(intensity, missing, len(intensity) + int(missing.sum()))
    else:
        source = gaps.numbers(len(intensity))
    y, live, tally = rescale(intensity, source, census.low, census.span)
    offset = np.array([_scaled(max(census.low, 0.0), census.span)])
    gain = ions.wide_pulse_size(y, tally.at_floor)
    steps = None
    if gain:  # The silence between stray ions was measured, however long it lasts.
        live[:] = True
    elif tally.dead:
        steps = flats.level_out(y, live)
    sparse = tally.ties >= _SPARSE * (len(y) - 1 - tally.dead)
    ion, grain = _smallest_units(y, live) if sparse else (0.0, 0.0)
    if steps is not None:
        y -= steps
        offset = offset + steps
    if spikes:
        remove_spikes(y, max(ion, gain))
    return Signal(y, offset, live, source, census.span, max(ion, gain), gain, grain)


def _scaled(rise: float, unit: float) -> float:
    """Round to the same numbers whatever the unit, so that ties among counts break alike."""
    return np.rint(rise * (1 / unit) * _LEVELS) * (1 / _LEVELS)


_scaled_in_kernels = inline(_scaled)


@brief_kernel
def rescale(intensity: Floats, source: Ints, low: float, unit: float) -> tuple[Floats, Flags, _Tally]:
    """`y` and `live` of a `Signal`, before any flat stretch is taken for its baseline."""
    y = np.empty(len(intensity))
    live = np.empty(len(y), np.bool_)
    at_floor = dead = ties = 0
    for i in range(len(y)):
        y[i] = _scaled_in_kernels(intensity[i] - low, unit)
        at_floor += y[i] <= ions.NEGLIGIBLE
    live[0] = True
    for i in range(len(y) - 1):
        live[i + 1] = source[i + 1] > source[i]
        ties += y[i + 1] == y[i]
    flats.mark_flat_runs(y, live)
    for i in range(len(y)):
        dead += not live[i]
    return y, live, _Tally(at_floor, dead, ties)


def _smallest_units(y: Floats, live: Flags) -> tuple[float, float]:
    """`ion` and `grain` of a `Signal`, as far as brief pulses and equal neighbours show them."""
    alive = max(int(np.count_nonzero(live[:-1])), 1)
    ties = (y[1:] == y[:-1]) & live[:-1]
    if np.count_nonzero(ties) < _SPARSE * alive:
        return 0.0, 0.0
    grain = 0.0
    raised_ties = np.count_nonzero(ties & (y[:-1] > 0)) / alive
    if raised_ties > _UNDITHERED:
        steps = np.abs(np.diff(y))
        smallest = float(steps.min(initial=_COARSEST, where=steps > 0))
        grain = smallest * min(raised_ties / _UNDITHERED - 1, 1.0)
    return max(ions.pulse_size(y, live), grain), float(grain)
