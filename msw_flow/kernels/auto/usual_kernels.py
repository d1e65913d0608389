"""The kernels that nearly every noisy spectrum needs, in the order of their use, for `compile_ahead`."""

from msw_flow.kernels.auto import (
    echoes,
    model,
    precision,
    readings,
    selection,
    trace,
    widths,
)
from msw_flow.kernels.shape import SHAPE_KERNELS

USUAL_KERNELS = (
    widths.trend,
    trace.trace,
    model.learn_around,
    selection.all_maxima,
    selection.one_for_a_place,
    readings.read_off,
    echoes.echoes_of,
    *SHAPE_KERNELS,
    precision.refine,
)
