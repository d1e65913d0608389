"""The apex, height, width, area and bounds of peaks that a detector has found.

A peak's `feet` are the lowest places on either side before the signal rises again. Its baseline is
the straight line between them or, among overlapping peaks, between the lowest feet nearby.
Overlapping peaks are parted at their valley, and `outline` measures what lies between. No peak
shape is assumed. `ripples` on top of a far wider peak are measured apart, so as not to cut it up.

Constants here are tuned on simulations and on the profiles of tests/auto/test_shape.py.
"""

from msw_flow.kernels.shape import outline
from msw_flow.kernels.shape.ripples import COLUMNS, measure

__all__ = ["COLUMNS", "SHAPE_KERNELS", "measure"]

SHAPE_KERNELS = (outline.measure_rounds,)  # For `compile_ahead`.
