"""The peaks of a spectrum that still has its noise: its candidates, measured and put to the last rules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.background import INFLATION
from msw_flow.kernels.auto.candidates import Candidates
from msw_flow.kernels.auto.echoes import Scene, find_echoes
from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.auto.gaps import step_at
from msw_flow.kernels.auto.model import Model
from msw_flow.kernels.auto.peaks import NEARLY, Peaks, twins
from msw_flow.kernels.auto.precision import Noise, refine
from msw_flow.kernels.auto.selection import select
from msw_flow.kernels.auto.trace import CELL, HAT
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.kernels.shape.outline import outlined, running_sums
from msw_flow.kernels.shape.ripples import COLUMNS, find_hosts

_VISIBLE = 2.0  # The score at which an echo would show beside a witness. Tuned on the digests.
_ROOM = 1.1  # Feet are sought as for a peak this much wider, to clear its skirt. Tuned on simulations.
_TOP_OVER_RISE = 1.35  # Derived: a peak's height over what the matched filter leaves of it.


def judged_peaks(mz: Floats, y: Floats, model: Model, rejected: bool) -> Peaks:
    """The peaks and, with `rejected`, the candidates that nearly were."""
    table = select(model, NEARLY * model.limit if rejected else model.limit)
    index = model.signal.source[np.rint(table["place"]).astype(np.int64)]
    score = table["score"]
    strong = score >= model.limit
    apart = table["apart"] > 0
    own = np.ones(len(table), bool)
    shaped = np.ones(len(table), bool)

    rows = np.flatnonzero(strong & apart)
    sums = running_sums(y)
    is_ripple = find_hosts(sums, index[rows], table["width"][rows]) != np.arange(len(rows))
    apart[rows] = ~(is_ripple | _on_taken_plateau(y, index[rows], score[rows]))
    rows = rows[apart[rows]]
    own[rows] = ~_echoes(mz, model, table.take(rows), index[rows])
    rows = rows[own[rows]]
    while True:  # Taking a row away changes the shapes of its neighbours, so they are measured again.
        columns = _columns(mz, y, sums, model, table.take(rows), index[rows])
        empty = np.minimum(np.minimum(columns["height"], columns["fwhm"]), columns["area"]) <= 0
        failed = empty | twins(columns["centroid"], columns["fwhm"], columns["snr"])
        if not failed.any():
            break
        shaped[rows[empty]] = False
        apart[rows[failed & ~empty]] = False
        rows = rows[~failed]

    if rejected:  # These rows are measured among all, but are no neighbours to the peaks.
        of_peaks, columns = columns, _columns(mz, y, sums, model, table, index.copy())
        for name, values in of_peaks.items():
            columns[name][rows] = values
    shown = slice(None) if rejected else rows
    return Peaks(
        passes_snr=strong[shown],
        passes_separation=apart[shown],
        passes_shape=shaped[shown],
        passes_echo=own[shown],
        **columns,
    )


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
        axis=mz,
        samples=trace.grid if len(model.signal.y) == len(mz) else model.signal.source[trace.grid],
        level=background.rise,
        mz=mz[index] + step * (table["place"] - np.rint(table["place"])),
        step=step,
        fwhm=step * trace.width[cell],
        height=np.maximum(background.rise[table["point"]], background.noise[cell]),
        visible=_VISIBLE * background.noise[cell],
    )
    return find_echoes(scene)


def _columns(
    mz: Floats, y: Floats, sums: Floats, model: Model, table: Candidates, index: Ints
) -> dict[str, NDArray[Any]]:
    """All of `Peaks` but the verdicts, for these candidates as each other's neighbours."""
    signal, trace, background = model.signal, model.trace, model.background
    point = table["point"]
    cell = point // CELL
    factor = model.factor[point]
    baseline_noise = signal.unit * background.noise[cell]
    noise = Noise(
        fast=signal.unit * background.sharp_noise[cell] / np.sqrt(trace.sharp.power[cell]),
        slow=baseline_noise / (INFLATION * np.sqrt(trace.smooth.power[cell])),
        growth=_TOP_OVER_RISE * (factor * factor - 1),
    )
    shapes = outlined(mz, y, sums, index, _ROOM * table["width"], rough=False)
    place = index + (table["place"] - np.rint(table["place"]))
    score = table["score"].copy()
    errors = refine(mz, y, shapes, place, table["width"].copy(), score, noise)
    return {
        "position": index,
        "center_index": signal.source[trace.grid[point]],
        "snr": score,
        "noise": baseline_noise * (1 + factor) / 2,
        "scale": trace.width[cell] * (HAT / FWHM_PER_SIGMA),
        "coefficient": signal.unit * trace.hat.values[point] / np.sqrt(trace.hat.power[cell]),  # Unit energy.
        **{name: shapes[name] for name in COLUMNS},
        **errors._asdict(),
    }
