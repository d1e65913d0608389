"""Wavelet peak detection for profile mass spectra. Importing it adds the `.msw` accessor to xarray.

The names below are the public surface. Each module is imported when its name is first used.
"""

from importlib import import_module
from typing import Any

from msw_flow.accessor import register
from msw_flow.stages import BUILT_IN

_PUBLIC = {
    "errors": ("ConfigError", "InputError", "MswFlowError", "MswFlowWarning", "RunError"),
    "export": ("write_imzml", "write_mass_lists", "write_mgf", "write_mzml"),
    "export.images": ("write_png", "write_tiff"),
    "helpers.extend": ("extend_length", "extend_n_base"),
    "parameters": ("Options", "param"),
    "plots.dashboard.page": ("dashboard",),
    "plots.report.page": ("write_report",),
    "plots.saving": ("save_figure",),
    "readers": ("open_spectra",),
    "helpers.scales": ("gaussian_scales", "lorentzian_scales"),
    "results": ("open_run",),
    "workflow.presets": ("load_preset",),
    "workflow.runner": ("run_workflow",),
    "simulation.spectra": ("simulate_image", "simulate_spectra", "simulate_with_truth"),
    "engine.stage": ("Reduction", "stage"),
    "workflow.building": ("build_workflow",),
    "helpers.ticks": ("mz_near_ticks", "mz_to_tick", "tick_to_mz", "ticks_near_mz"),
    "stages.detection.cwt_options": ("prepare_wavelets",),
    "kernels.cwt.wavelets": ("mexh",),
    "helpers.vectors": ("find_maxima", "maximum_window_sizes", "ridge_length"),
}
_MODULES = {name: f"msw_flow.{module}" for module, names in _PUBLIC.items() for name in names} | BUILT_IN

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("msw-flow")
    if name not in _MODULES:
        raise AttributeError(f"module 'msw_flow' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__


register()
