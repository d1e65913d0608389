"""`spectra.msw.plot` and `run.plot`, which only forward. HoloViews is imported when a plot is asked for."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Concatenate, ParamSpec, TypeVar

from msw_flow.errors import suggest

if TYPE_CHECKING:
    from msw_flow.plots import fits, maps, runs, samples, spectra, wavelets
    from msw_flow.plots.dashboard import page

    _Rest = ParamSpec("_Rest")
    _Plot = TypeVar("_Plot")

    def _bound(plot: Callable[Concatenate[Any, _Rest], _Plot]) -> "staticmethod[_Rest, _Plot]":
        """For editors and type checkers: the function without its first argument."""


class _Forwarding:
    _modules: ClassVar[dict[str, str]]  # Where each plot is defined.

    def __init__(self, data: object) -> None:
        self._data = data

    def __repr__(self) -> str:
        return f"<msw_flow plots: {', '.join(self._modules)}>"

    def __dir__(self) -> list[str]:
        return list(self._modules)

    if not TYPE_CHECKING:  # A type checker would accept any misspelt name.

        def __getattr__(self, name: str) -> Callable[..., Any]:
            if name not in self._modules:
                raise AttributeError(f"There is no plot '{name}'. {suggest(name, self._modules)}")
            from msw_flow.plots.style import prepare_notebook

            prepare_notebook()
            function = getattr(import_module(f"msw_flow.plots.{self._modules[name]}"), name)
            method = partial(function, self._data)
            method.__doc__ = function.__doc__
            return method


class Plots(_Forwarding):
    """HoloViews plots of an array, and the dashboard."""

    _modules: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("spectrum", "overlay", "mirror", "smoothing"), "spectra"),
        "fit": "fits",
        **dict.fromkeys(("scalogram", "maxima", "ridges"), "wavelets"),
        **dict.fromkeys(("gel", "matrix", "image"), "maps"),
        **dict.fromkeys(("pca", "dendrogram", "feature"), "samples"),
        "dashboard": "dashboard.page",
    }
    if TYPE_CHECKING:
        spectrum = _bound(spectra.spectrum)
        overlay = _bound(spectra.overlay)
        mirror = _bound(spectra.mirror)
        smoothing = _bound(spectra.smoothing)
        fit = _bound(fits.fit)
        scalogram = _bound(wavelets.scalogram)
        maxima = _bound(wavelets.maxima)
        ridges = _bound(wavelets.ridges)
        gel = _bound(maps.gel)
        matrix = _bound(maps.matrix)
        image = _bound(maps.image)
        pca = _bound(samples.pca)
        dendrogram = _bound(samples.dendrogram)
        feature = _bound(samples.feature)
        dashboard = _bound(page.dashboard)


class RunPlots(_Forwarding):
    """HoloViews plots of a finished run. Each finds the results that it needs."""

    _modules: ClassVar[dict[str, str]] = dict.fromkeys(
        (
            *("spectrum", "overlay", "mirror", "fit", "means", "image"),
            *("calibration", "replicates", "pca", "dendrogram", "markers", "feature"),
        ),
        "runs",
    )
    if TYPE_CHECKING:
        spectrum = _bound(runs.spectrum)
        overlay = _bound(runs.overlay)
        mirror = _bound(runs.mirror)
        fit = _bound(runs.fit)
        means = _bound(runs.means)
        image = _bound(runs.image)
        calibration = _bound(runs.calibration)
        replicates = _bound(runs.replicates)
        pca = _bound(runs.pca)
        dendrogram = _bound(runs.dendrogram)
        markers = _bound(runs.markers)
        feature = _bound(runs.feature)
