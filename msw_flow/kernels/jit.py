"""The one place that sets numba's compilation options."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numpy.typing import NDArray

from msw_flow.errors import MswFlowWarning

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_compile: Any = njit
# numba compiles a kernel anew for each literal argument. Wrapping the literal in these prevents it.
integer: Any = np.int64
flag: Any = np.bool_

# There is no fastmath, because reordered sums would let results differ between machines. Nothing calls
# a kernel through a C pointer, and leaving out that wrapper shortens compilation. `_nrt` turns on the
# counting of references to arrays; unless it is given, a function takes it from its first caller.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True}

F = TypeVar("F", bound=Callable[..., Any])


def _working_disk_cache() -> Any:
    """The module `disk_cache`, or None if this numba has changed what it leans on."""

    def probe() -> None:
        """Never compiled."""

    try:
        module = import_module("msw_flow.kernels.disk_cache")
        dispatcher = _compile(probe)
        module.keep_on_disk(dispatcher)
        if module.is_cached(dispatcher):
            module.check_internals(dispatcher)
    except Exception as error:
        message = (
            f"This numba's cache is not the one msw-flow knows ({error!r}), so kernels are compiled in "
            "every run. Upgrade msw-flow, or install an earlier numba."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=2)
        return None
    return module


def _helper_options() -> dict[str, Any]:
    """For functions that only kernels call. A numba that lacks what `link_only` needs only takes longer."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    with suppress(ImportError):
        options["pipeline_class"] = import_module("msw_flow.kernels.link_only").LinkOnlyCompiler
    return options


disk_cache = _working_disk_cache()
_HELPER_OPTIONS = _helper_options()
_BORROWING_OPTIONS = _HELPER_OPTIONS | {"_nrt": False}


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk where that is possible.

    Kernels are serial: numba's own threads are not safe to start from Dask's.
    """
    return cast(F, _cached(_compile(nogil=True, **_OPTIONS)(function)))


def brief_kernel(function: F) -> F:
    """As `kernel`, but keeping the GIL: for work that takes less time than waiting to have it back."""
    return cast(F, _cached(_compile(**_OPTIONS)(function)))


def _cached(compiled: Any) -> Any:
    if disk_cache:
        disk_cache.keep_on_disk(compiled)
    return compiled


def inner(function: F) -> F:
    """Compile a function that only kernels call. Python cannot, and so it compiles faster."""
    return cast(F, _compile(**_HELPER_OPTIONS)(function))


def borrowing(function: F) -> F:
    """As `inner`, for a function that makes no array, takes none from a call, and returns none.

    It need not count references, which is slow where threads share them.
    """
    return cast(F, _compile(**_BORROWING_OPTIONS)(function))


def inline(function: F) -> F:
    """As `borrowing`, for a small helper that LLVM is to fold into the loops of kernels."""
    return cast(F, _compile(forceinline=True, **_BORROWING_OPTIONS)(function))


def before_compiling(callback: Callable[[bool], None]) -> None:
    """Call `callback` when this process first has to compile a kernel, with whether it can be cached."""

    class Once(event.Listener):
        waiting = True

        def on_start(self, started: event.Event) -> None:
            if self.waiting and started.data["dispatcher"].py_func.__module__.startswith("msw_flow"):
                self.waiting = False
                callback(started.data["dispatcher"].stats.cache_path is not None)

        def on_end(self, ended: event.Event) -> None:
            """Listeners must have this method."""

    event.register("numba:compile", Once())
