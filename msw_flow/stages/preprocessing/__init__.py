"""Stages that take spectra and give spectra: smoothing, baselines, scaling and changes of axis."""

STAGES: dict[str, tuple[str, ...]] = {
    "axis": ("crop", "resample"),
    "bins": ("bin_spectra",),
    "intensity": ("normalize", "remove_baseline", "smooth_savgol", "transform"),
    "smooth_dwt": ("smooth_dwt",),
}
