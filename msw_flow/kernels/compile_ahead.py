"""Using the other cores while a job compiles its kernels, which numba does on one.

Helper processes go through a list of kernels, compile each that no other process has begun, and leave it in
the cache on disk. They know the types of its arguments from its annotations.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

from msw_flow.kernels.jit import Flags, Floats, Ints, disk_cache

_MOST_HELPERS = 3  # With more, their imports cost as much as they save.
# A bare module stands in for the package, whose own would import xarray and pandas.
_HELPER = """
import gc, sys, types
gc.disable()
package = sys.modules["msw_flow"] = types.ModuleType("msw_flow")
package.__path__ = [sys.argv[1]]
from msw_flow.kernels.compile_ahead import compile_unclaimed
compile_unclaimed(sys.argv[2:])
"""
_TYPES = {
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Flags: types.boolean[::1],
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
}


def declared_signature(kernel: Any) -> tuple[Any, ...]:
    """numba's types for the annotated arguments of a kernel."""
    hints = get_type_hints(kernel.py_func, include_extras=True)
    return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:  # An array of records, annotated with their dtype.
        return numba.typeof(np.empty(0, get_args(hint)[1]))
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
    return _TYPES[hint]


@cache
def compile_ahead(kernels: tuple[Any, ...], join_in: bool = False) -> None:
    """Start helpers on these kernels, unless they are compiled already. Give the largest first.

    A job that needs them at once should `join_in`. It would else wait idly for those that a helper has begun.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if disk_cache is None or cores < 2 or getattr(sys, "frozen", False) or not sys.executable:
        return
    first = kernels[0]
    if not disk_cache.is_cached(first) or disk_cache.is_compiled(first, declared_signature(first)):
        return
    names = [f"{kernel.py_func.__module__}:{kernel.py_func.__name__}" for kernel in kernels]
    count = min(cores - 1, _MOST_HELPERS)
    threading.Thread(target=_run_helpers, args=(first, names, count), daemon=True).start()
    if join_in:
        compile_unclaimed(names)


def _run_helpers(first_kernel: Any, names: Sequence[str], count: int) -> None:
    command = [sys.executable, "-P", "-c", _HELPER, str(Path(__file__).parents[1]), *names]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with disk_cache.claimed(first_kernel, 0, "helpers") as ours:  # One worker starts them for the machine.
        try:
            helpers = [subprocess.Popen(command, env=environment, **quiet) for _ in range(count * ours)]
        except OSError:  # The job then compiles everything itself.
            return
        for helper in helpers:
            helper.wait()


def compile_unclaimed(names: Sequence[str]) -> None:
    """Compile each of these kernels that no other process has begun."""
    for name in names:
        module, _, function = name.partition(":")
        kernel = getattr(import_module(module), function)
        disk_cache.compile_if_unclaimed(kernel, declared_signature(kernel))
