"""The public names, and where each is defined. `msw_flow` and its type stub are both made from this."""

import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from msw_flow.stages import BUILT_IN

_BY_MODULE = {
    "accessor": ("SpectraAccessor",),
    "engine.stage": ("Reduction", "stage"),
    "errors": ("ConfigError", "InputError", "MswFlowError", "MswFlowWarning", "RunError"),
    "export": ("write_imzml", "write_mass_lists", "write_mgf", "write_mzml"),
    "export.images": ("write_png", "write_tiff"),
    "helpers.extend": ("extend_length", "extend_n_base"),
    "helpers.scales": ("gaussian_scales", "lorentzian_scales"),
    "helpers.ticks": ("mz_near_ticks", "mz_to_tick", "tick_to_mz", "ticks_near_mz"),
    "helpers.vectors": ("find_maxima", "maximum_window_sizes", "ridge_length"),
    "kernels.cwt.wavelets": ("mexh",),
    "parameters": ("Options", "param"),
    "plots.dashboard.page": ("dashboard",),
    "plots.report.page": ("write_report",),
    "plots.saving": ("save_figure",),
    "readers": ("open_spectra",),
    "results": ("Run", "open_run"),
    "simulation.spectra": ("simulate_image", "simulate_spectra", "simulate_with_truth"),
    "stages.detection.cwt_options": ("prepare_wavelets",),
    "workflow.building": ("build_workflow",),
    "workflow.presets": ("load_preset",),
    "workflow.runner": ("run_workflow",),
}
MODULES = {name: f"msw_flow.{module}" for module, names in _BY_MODULE.items() for name in names} | BUILT_IN

# The functions that pass their `**options` on, and what declares those: options, a stage or a function.
FORWARDED = {
    "dashboard": "stages.detection.detect_peaks:detect_peaks",
    "open_spectra": "readers.options:ReadOptions",
    "prepare_wavelets": "stages.detection.cwt_options:TransformOptions",
    "simulate_image": "simulation.spectra:simulate_with_truth",
    "simulate_spectra": "simulation.spectra:simulate_with_truth",
} | dict.fromkeys(_BY_MODULE["helpers.ticks"], "helpers.ticks:Clock")


@cache
def resolve(name: str) -> Any:
    """The public object of this name. Only its own module is imported."""
    found = getattr(import_module(MODULES[name]), name)
    if name in FORWARDED:
        _spell_out(found, FORWARDED[name])
    return found


def _spell_out(function: Callable[..., Any], target: str) -> None:
    """Let `help()` and completion show the keywords that `**options` stands for."""
    from msw_flow.engine.signatures import describe_options, keywords, with_section

    module, _, name = target.partition(":")
    declaration = getattr(import_module(f"msw_flow.{module}"), name)
    if isinstance(declaration, type):
        passed = keywords(declaration)
        function.__doc__ = with_section(function, "Other Parameters", describe_options(declaration))
    else:
        passed = [p for p in inspect.signature(declaration).parameters.values() if p.kind is p.KEYWORD_ONLY]
    signature = inspect.signature(function)
    own = {p.name: p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD}
    parameters = [*own.values(), *(p for p in passed if p.name not in own)]
    vars(function)["__signature__"] = signature.replace(parameters=parameters)
