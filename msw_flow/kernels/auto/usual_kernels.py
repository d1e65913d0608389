"""The kernels that nearly every noisy spectrum needs, in the order of their use, for `compile_ahead`."""

from msw_flow.kernels.auto import (
    background,
    baseline,
    candidates,
    echoes,
    noise,
    precision,
    selection,
    tops,
    trace,
    widths,
)
from msw_flow.kernels.shape import SHAPE_KERNELS

USUAL_KERNELS = (
    widths.robust_line,
    widths.local_misses,
    trace.lay_grid,
    trace.follow,
    noise.cell_roughness,
    background.set_peaks_aside,
    baseline.subtract_baseline,
    noise.colours,
    background.counting_factor,
    candidates.summits,
    candidates.part_doublets,
    candidates.shoulders,
    selection.one_for_a_place,
    echoes.echoes_of,
    *SHAPE_KERNELS,
    tops.fit_tops,
    precision.pooled,
    precision.apply_asymmetry,
    precision.finish,
)
