"""From ridges to peaks: MassSpecWavelet's three rules."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.cwt.noise import QUANTILE, around, local_noise, quantile_exceeds
from msw_flow.kernels.cwt.ridges import ABSENT
from msw_flow.kernels.jit import Flags, Floats, Ints, kernel


class Rules(NamedTuple):
    """The thresholds of the rules. A threshold of 0 turns its rule off."""

    snr_threshold: float
    lowest_scale: float
    highest_scale: float
    min_ridge_scale: float
    nearby_window: int  # Negative to leave nearby peaks out.
    noise_method: int
    noise_window: int
    noise_floor: float
    edge_exclusion: float


class Verdicts(NamedTuple):
    """One entry per ridge, in order of position."""

    position: Ints
    center_index: Ints
    scale: Floats
    coefficient: Floats
    ridge_scale: Floats
    noise: Floats
    snr: Floats
    passes_ridge: Flags
    passes_snr: Flags
    passes_edge: Flags

    @property
    def accepted(self) -> Flags:
        """Which ridges are peaks."""
        return self.passes_ridge & self.passes_snr & self.passes_edge


@kernel
def _summarise(paths: Ints, values: Floats, scales: Floats, low: float, high: float) -> Floats:
    """Rows of finest position, centre, scale, coefficient and coarsest scale."""
    out = np.zeros((5, len(paths)))
    for r in range(len(paths)):
        finest, best, coarsest = -1, -1, 0
        for level in range(len(scales)):
            if paths[r, level] != ABSENT:
                finest, coarsest = (level if finest < 0 else finest), level
                if low <= scales[level] <= high and (best < 0 or values[r, level] > values[r, best]):
                    best = level
        chosen = finest if best < 0 else best
        out[0, r], out[1, r], out[2, r] = paths[r, finest], paths[r, chosen], scales[chosen]
        out[3, r], out[4, r] = (0.0 if best < 0 else values[r, best]), scales[coarsest]
    return out


@kernel
def _noise(
    index: Ints, coefficient: Floats, wanted: Flags, fine: Floats, raw: Floats, rules: Rules, every: bool
) -> Floats:
    noise = np.full(len(index), np.nan)
    for r in range(len(index)):
        window = around(fine, index[r], rules.noise_window)
        if not every:
            if not wanted[r]:
                continue
            if rules.snr_threshold > 0:
                limit = coefficient[r] / rules.snr_threshold * (1 + 1e-12)
                if limit < rules.noise_floor:
                    continue
                if rules.noise_method == QUANTILE and quantile_exceeds(window, limit):
                    continue
        level = local_noise(window, around(raw, index[r], rules.noise_window), rules.noise_method)
        noise[r] = max(level, rules.noise_floor)
    return noise


def judge(
    paths: Ints, values: Floats, scales: Floats, fine: Floats, raw: Floats, rules: Rules, every: bool
) -> Verdicts:
    """Apply the rules to ridges, given the coefficients along them and the magnitudes at scale 1.

    Unless `every` is set, the noise is NaN for ridges that fail whatever its exact value.
    """
    summary = _summarise(paths, values, scales, rules.lowest_scale, rules.highest_scale)
    position, center, scale, coefficient, coarsest = np.take(summary, summary[0].argsort(kind="stable"), 1)
    index = position.astype(np.int64)
    long = coarsest >= min(rules.min_ridge_scale, scales.max())
    if rules.nearby_window >= 0:
        major = index[long]
        first = major.searchsorted(index - rules.nearby_window)
        long = major.searchsorted(index + rules.nearby_window, "right") > first
    margin = int(rules.edge_exclusion)
    inside = (index >= margin) & (index < len(raw) - margin)
    noise = _noise(index, coefficient, long & inside, fine, raw, rules, every)
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = coefficient / noise
    strong = (snr > rules.snr_threshold) | (rules.snr_threshold == 0)
    return Verdicts(
        index, center.astype(np.int64), scale, coefficient, coarsest, noise, snr, long, strong, inside
    )
