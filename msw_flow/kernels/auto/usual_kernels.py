"""The kernels that nearly every noisy spectrum needs, the largest first, for `compile_ahead`."""

from msw_flow.kernels.auto import (
    echoes,
    flats,
    gaps,
    landmarks,
    model,
    precision,
    prepare,
    readings,
    selection,
    spikes,
    widths,
)
from msw_flow.kernels.shape import SHAPE_KERNELS, outline, ripples

USUAL_KERNELS = (
    model.learn_around,
    landmarks.through_octaves,
    *SHAPE_KERNELS,
    selection.all_maxima,
    precision.refine,
    widths.trend,
    echoes.echoes_of,
    ripples.hosts_of,
    spikes.remove_spikes,
    prepare.rescale,
    readings.read_off,
    selection.one_for_a_place,
    outline.running_sums,
)
GAP_KERNELS = (flats.level_out, gaps.filled, gaps.missing_samples)  # For an axis with gaps.
