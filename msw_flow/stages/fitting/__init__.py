"""Stages that take peaks and give better or fewer ones."""

STAGES: dict[str, tuple[str, ...]] = {
    "filtering": ("filter_peaks",),
}
