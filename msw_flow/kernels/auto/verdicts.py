"""The peaks of a spectrum that still has its noise: its candidates, measured and put to the last rules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.echoes import Scene, find_echoes
from msw_flow.kernels.auto.model import Model
from msw_flow.kernels.auto.peaks import NEARLY, Peaks, twins
from msw_flow.kernels.auto.precision import refine
from msw_flow.kernels.auto.readings import Readings, read_off
from msw_flow.kernels.auto.selection import select
from msw_flow.kernels.jit import Flags, Floats, Ints
from msw_flow.kernels.shape.outline import outlined, running_sums
from msw_flow.kernels.shape.ripples import COLUMNS, find_hosts

_VISIBLE = 2.0  # The score at which an echo would show beside a witness. Tuned on the digests.
_ROOM = 1.1  # Feet are sought as for a peak this much wider, to clear its skirt. Tuned on simulations.
_READ_OFF = ("position", "center_index", "snr", "noise", "scale", "coefficient")


def judged_peaks(mz: Floats, y: Floats, model: Model, rejected: bool) -> Peaks:
    """The peaks and, with `rejected`, the candidates that nearly were."""
    table = select(model, NEARLY * model.limit if rejected else model.limit)
    readings = read_off(mz, model.signal, model.trace, model.background, model.factor, table)
    index = readings["position"]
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
    own[rows] = ~_echoes(mz, model, readings.take(rows))
    rows = rows[own[rows]]
    while True:  # Taking a row away changes the shapes of its neighbours, so they are measured again.
        columns = _columns(mz, y, sums, readings.take(rows))
        empty = np.minimum(np.minimum(columns["height"], columns["fwhm"]), columns["area"]) <= 0
        failed = empty | twins(columns["centroid"], columns["fwhm"], columns["snr"])
        if not failed.any():
            break
        shaped[rows[empty]] = False
        apart[rows[failed & ~empty]] = False
        rows = rows[~failed]

    if rejected:  # These rows are measured among all, but are no neighbours to the peaks.
        of_peaks, columns = columns, _columns(mz, y, sums, readings)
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


def _echoes(mz: Floats, model: Model, readings: Readings) -> Flags:
    grid, source = model.trace.grid, model.signal.source
    scene = Scene(
        axis=mz,
        samples=grid if len(source) == len(mz) else source[grid],
        level=model.background.rise,
        mz=readings["mz"].copy(),
        step=readings["step"].copy(),
        fwhm=readings["usual_fwhm"].copy(),
        height=readings["rise"].copy(),
        visible=_VISIBLE * readings["rise_noise"],
    )
    return find_echoes(scene)


def _columns(mz: Floats, y: Floats, sums: Floats, readings: Readings) -> dict[str, NDArray[Any]]:
    """All of `Peaks` but the verdicts, for these candidates as each other's neighbours."""
    shapes = outlined(mz, y, sums, readings["position"], _ROOM * readings["width"], rough=False)
    errors = refine(mz, y, shapes, readings)
    return {
        **{name: readings[name] for name in _READ_OFF},
        **{name: shapes[name] for name in COLUMNS},
        **errors._asdict(),
    }
