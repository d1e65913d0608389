"""The peaks of a spectrum that still has its noise: its candidates, measured and put to the last rules."""

import numpy as np

from msw_flow.kernels.auto.background import INFLATION
from msw_flow.kernels.auto.candidates import Candidates
from msw_flow.kernels.auto.echoes import Scene, find_echoes
from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.auto.gaps import step_at
from msw_flow.kernels.auto.model import Model
from msw_flow.kernels.auto.peaks import NEARLY, Peaks, twins
from msw_flow.kernels.auto.precision import Errors, Noise, refine
from msw_flow.kernels.auto.selection import select
from msw_flow.kernels.auto.trace import CELL, HAT
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.kernels.shape.feet import Shapes
from msw_flow.kernels.shape.outline import outlined
from msw_flow.kernels.shape.ripples import COLUMNS, find_hosts

_VISIBLE = 2.0  # The score at which an echo would show beside a witness. Tuned on the digests.
_TOP_OVER_RISE = 1.35  # Derived: a peak's height over what the matched filter leaves of it.


def judged_peaks(mz: Floats, y: Floats, model: Model, rejected: bool) -> Peaks:
    """The peaks and, with `rejected`, the candidates that nearly were."""
    signal, trace, background = model.signal, model.trace, model.background
    table = select(model, NEARLY * model.limit if rejected else model.limit)
    index = signal.source[np.rint(table["place"]).astype(np.int64)]
    point = table["point"]
    cell = point // CELL

    strong = table["score"] >= model.limit
    apart = table["apart"] > 0
    rows = np.flatnonzero(strong & apart)
    apart[rows] = find_hosts(y, index[rows], table["width"][rows]) == np.arange(len(rows))
    rows = np.flatnonzero(strong & apart)
    apart[rows] = ~_on_taken_plateau(y, index[rows], table["score"][rows])
    rows = np.flatnonzero(strong & apart)
    own = np.ones(len(table), bool)
    own[rows] = ~_echoes(mz, model, table[rows], index[rows])

    # Taking a row away changes the shapes of its neighbours, so they are measured until all pass.
    shaped = np.ones(len(table), bool)
    while True:
        rows = np.flatnonzero(strong & apart & own & shaped)
        shapes, errors = _measured(mz, y, model, table[rows], index[rows])
        empty = np.minimum(np.minimum(shapes["height"], shapes["fwhm"]), shapes["area"]) <= 0
        twin = twins(shapes["centroid"], shapes["fwhm"], table["score"][rows])
        if not empty.any() and not twin.any():
            break
        shaped[rows[empty]] = False
        apart[rows[twin & ~empty]] = False

    measured = {name: shapes[name] for name in COLUMNS} | errors._asdict()
    if len(rows) < len(table):
        every = {name: np.zeros(len(table)) for name in measured}
        if rejected:  # These rows are measured among all, but are no neighbours to the peaks.
            shapes, errors = _measured(mz, y, model, table, index)
            every = {name: shapes[name] for name in COLUMNS} | errors._asdict()
        for name, values in measured.items():
            every[name][rows] = values
        measured = every
    peaks = Peaks(
        position=index,
        center_index=signal.source[trace.grid[point]],
        snr=table["score"],
        noise=signal.unit * background.noise[cell] * (1 + model.factor[point]) / 2,
        scale=trace.width[cell] * (HAT / FWHM_PER_SIGMA),
        coefficient=signal.unit * trace.hat.values[point] / np.sqrt(trace.hat.power[cell]),  # Of unit energy.
        passes_snr=strong,
        passes_separation=apart,
        passes_shape=shaped,
        passes_echo=own,
        **measured,
    )
    return peaks if rejected else peaks.only_accepted()


def _on_taken_plateau(y: Floats, index: Ints, score: Floats) -> Flags:
    """The weaker of each two rows on one saturated top, whose corners look like peaks to a hat."""
    weaker = np.zeros(len(index), bool)
    for k in np.flatnonzero(y[index[1:]] == y[index[:-1]]):
        if (y[index[k] : index[k + 1]] == y[index[k]]).all():
            weaker[k + (score[k + 1] <= score[k])] = True
    return weaker


def _echoes(mz: Floats, model: Model, table: Candidates, index: Ints) -> Flags:
    trace, background = model.trace, model.background
    cell = table["point"] // CELL
    step = step_at(mz, index)
    scene = Scene(
        axis=mz[model.signal.source[trace.grid]],
        level=background.rise,
        mz=mz[index] + step * (table["place"] - np.rint(table["place"])),
        step=step,
        fwhm=step * trace.width[cell],
        height=np.maximum(background.rise[table["point"]], background.noise[cell]),
        visible=_VISIBLE * background.noise[cell],
    )
    return find_echoes(scene)


def _measured(mz: Floats, y: Floats, model: Model, table: Candidates, index: Ints) -> tuple[Shapes, Errors]:
    trace, background = model.trace, model.background
    cell = table["point"] // CELL
    unit = model.signal.unit
    noise = Noise(
        fast=unit * background.sharp_noise[cell] / np.sqrt(trace.sharp.power[cell]),
        slow=unit * background.noise[cell] / np.sqrt(trace.smooth.power[cell]) / INFLATION,
        growth=_TOP_OVER_RISE * (model.factor[table["point"]] ** 2 - 1),
    )
    shapes = outlined(mz, y, index, table["width"])
    place = index + table["place"] - np.rint(table["place"])
    return shapes, refine(mz, y, shapes, place, table["width"], table["score"], noise)
