"""Stages that compare spectra: alignment, features, matrices, markers, images and quality."""

STAGES: dict[str, tuple[str, ...]] = {
    "calibration": ("match_calibrants", "recalibrate", "recalibrate_peaks"),
    "common_axis": ("common_axis",),
    "design": ("study_design",),
    "features": ("find_features",),
    "grouping": ("assign_peaks", "group_peaks"),
    "images": ("feature_images", "ion_images"),
    "markers": ("find_markers",),
    "matrix": ("feature_matrix",),
    "mean": ("mean_spectrum",),
    "pools": ("pool_spectra",),
    "quality": ("quality",),
    "replicates": ("merge_replicates", "replicate_agreement"),
}
