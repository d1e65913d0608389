"""Stages that take peaks and give better or fewer ones."""

STAGES: dict[str, tuple[str, ...]] = {
    "curves": ("fitted_curves",),
    "filtering": ("filter_peaks",),
    "fitting": ("fit_peaks",),
}
