"""Wavelet peak detection for profile mass spectra. Importing it adds the `.msw` accessor to xarray.

The names below are the public surface. Each module is imported when its name is first used.
"""

from importlib import import_module
from typing import Any

from msw_flow.accessor import register

_PUBLIC = {
    "errors": ("ConfigError", "InputError", "MswFlowError", "MswFlowWarning", "RunError"),
    "export": ("write_imzml", "write_mzml"),
    "helpers.extend": ("extend_length", "extend_n_base"),
    "parameters": ("Options", "param"),
    "plots.dashboard.page": ("dashboard",),
    "plots.report.page": ("write_report",),
    "readers": ("open_spectra",),
    "helpers.scales": ("gaussian_scales", "lorentzian_scales"),
    "results": ("open_run",),
    "workflow.presets": ("load_preset",),
    "workflow.runner": ("run_workflow",),
    "simulation.spectra": ("simulate_image", "simulate_spectra", "simulate_with_truth"),
    "stages.detection.method_auto": ("learned_model",),
    "engine.stage": ("stage",),
    "stages.detection.cwt_steps": ("cwt", "local_maxima", "peaks", "ridge_table", "ridges"),
    "stages.detection.detect_peaks": ("detect_peaks",),
    "stages.detection.method_mrd": ("mrd_detail",),
    "stages.detection.refine": ("refine",),
    "stages.preprocessing.smooth_dwt": ("smooth_dwt",),
    "stages.preprocessing.axis": ("crop", "resample"),
    "stages.study.calibration": ("match_calibrants", "recalibrate", "recalibrate_peaks"),
    "stages.study.grouping": ("assign_peaks", "group_peaks"),
    "stages.study.images": ("feature_images", "ion_images"),
    "stages.preprocessing.intensity": ("normalize", "remove_baseline", "smooth_savgol", "transform"),
    "stages.study.matrix": ("feature_matrix",),
    "stages.study.mean": ("mean_spectrum",),
    "stages.study.quality": ("quality",),
    "helpers.ticks": ("mz_near_ticks", "mz_to_tick", "tick_to_mz", "ticks_near_mz"),
    "stages.detection.cwt_options": ("prepare_wavelets",),
    "kernels.cwt.wavelets": ("mexh",),
    "helpers.vectors": ("find_maxima", "maximum_window_sizes", "ridge_length"),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("msw-flow")
    if name not in _MODULES:
        raise AttributeError(f"module 'msw_flow' has no attribute '{name}'")
    return getattr(import_module(f"msw_flow.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


register()
