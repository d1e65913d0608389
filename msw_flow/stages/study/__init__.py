"""Stages that compare spectra: alignment, features, matrices, images and quality."""

STAGES: dict[str, tuple[str, ...]] = {
    "calibration": ("match_calibrants", "recalibrate", "recalibrate_peaks"),
    "grouping": ("assign_peaks", "group_peaks"),
    "images": ("feature_images", "ion_images"),
    "matrix": ("feature_matrix",),
    "mean": ("mean_spectrum",),
    "quality": ("quality",),
}
