"""The one place that sets numba's compilation options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, without the GIL, and cache on disk where that is possible.

    Kernels are serial: numba's own threads are not safe to start from Dask's. There is no
    fastmath either, because reordered sums would let results differ between machines.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache folder is writable: a read-only install without a home.
        return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """Compile a small helper that only kernels call, for LLVM to fold into their loops."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True)(function))
