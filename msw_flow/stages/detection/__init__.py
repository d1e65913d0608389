"""Stages that find peaks: `detect_peaks` with its methods, and the steps of method cwt one by one."""

STAGES: dict[str, tuple[str, ...]] = {
    "cwt_steps": ("cwt", "local_maxima", "ridges", "peaks", "ridge_table"),
    "detect_peaks": ("detect_peaks",),
    "method_auto": ("learned_model",),
    "method_mrd": ("mrd_detail",),
    "refine": ("refine",),
}
