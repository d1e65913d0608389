"""MassSpecWavelet's denoising: only the largest wavelet coefficients of each stretch survive."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from msw_flow.kernels.dwt.filters import Filters
from msw_flow.kernels.dwt.transform import decompose, pad_to_multiple, reconstruct
from msw_flow.kernels.jit import Floats

Component = Literal["smooth", "detail", "approximation"]


class Shrinkage(NamedTuple):
    bank: Filters
    decimated: bool
    quantiles: Sequence[tuple[float, float]]  # Local and global, for each level from the finest.
    window: int
    soft: bool


def _shrink(detail: Floats, local: float, overall: float, window: int, soft: bool) -> Floats | None:
    if local == 1 or overall == 1:
        return None
    size = np.abs(detail)
    limits = np.quantile(pad_to_multiple(size, window).reshape(-1, window), local, axis=1)
    limit = np.repeat(limits, window)[: len(size)]
    survives = (size > limit) & (size > np.quantile(size, overall))
    return np.where(survives, detail - np.copysign(limit, detail) if soft else detail, 0.0)


def denoise(y: Floats, how: Shrinkage, component: Component = "smooth") -> Floats:
    """The denoised signal, or one of the two parts that add up to it."""
    # The tabulated filters reject a constant only to about 1e-12, so keep the offset out of them.
    levels, offset = len(how.quantiles), y.min()
    padded = pad_to_multiple(y - offset, 2**levels)
    details, coarse = decompose(np.concatenate([padded, padded[::-1]]), how.bank, levels, how.decimated)
    kept = [
        None if component == "approximation" else _shrink(detail, *pair, how.window, how.soft)
        for detail, pair in zip(details, how.quantiles, strict=True)
    ]
    if component == "detail":
        coarse, offset = np.zeros_like(coarse), 0.0
    return reconstruct(kept, coarse, how.bank, how.decimated)[: len(y)] + offset
