"""Compiled kernels on disk, under a key that changes with any source that went into them.

numba's own cache looks only at the file of the kernel itself. It would serve stale code after a
change to a helper or a constant in another file, as an upgrade may bring. It would also
let every worker of a machine compile the same kernel at once; here one does, and the others wait for it.

This leans on numba's internals. If a release changes them, `jit` goes without this module.
"""

import gc
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core import sigutils
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

_KERNELS = Path(__file__).parent
_PATIENCE = 120  # Seconds to wait for another process that is compiling. No kernel takes a tenth of that.
_IMPORT = re.compile(r"^from msw_flow\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _sources(file: Path) -> frozenset[Path]:
    """`file`, and the modules of kernels that it imports, directly or not."""
    found = {file}
    for module, names in _IMPORT.findall(file.read_text("utf-8")):
        place = _KERNELS.joinpath(*module.split("."))
        for stem in (place, *(place / name for name in re.findall(r"\w+", names))):
            for source in (stem.with_suffix(".py"), stem / "__init__.py"):
                if source.is_file() and source != file:
                    found |= _sources(source)
    if file.name == "__init__.py":  # It may choose among its modules as it runs.
        found |= set(file.parent.glob("*.py"))
    return frozenset(found)


@cache
def _digest(file: Path) -> str:
    return sha256(b"".join(source.read_bytes() for source in sorted(_sources(file)))).hexdigest()


class _Cache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        file = Path(self._py_func.__code__.co_filename)
        checks_bounds = bool(getattr(numba.config, "BOUNDSCHECK", False))
        return super()._index_key(signature, codegen), _digest(file), checks_bounds


def keep_on_disk(dispatcher: Any) -> None:
    """Let a kernel use the cache, unless no folder is writable: a read-only install without a home."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:
        return
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        # Always before the file's lock, so that no two threads wait for each other.
        with global_compiler_lock:
            if is_compiled(dispatcher, signature):
                return load_or_compile(signature)
            with claimed(dispatcher, _PATIENCE), _without_garbage_collection():
                return load_or_compile(signature)

    dispatcher.compile = compile_once


def compile_if_unclaimed(dispatcher: Any, signature: Any) -> None:
    """Compile a kernel, unless that is done, or another process is at it."""
    with global_compiler_lock, claimed(dispatcher, 0) as free:
        if free and not is_compiled(dispatcher, signature):
            dispatcher.compile(signature)


def check_internals(dispatcher: Any) -> None:
    """Raise if the parts of numba that this module calls are gone."""
    dispatcher._cache._cache_file._load_index()
    FunctionCache._index_key(dispatcher._cache, (), dispatcher.targetctx.codegen())


def is_cached(dispatcher: Any) -> bool:
    """Whether this kernel is kept on disk at all."""
    return isinstance(getattr(dispatcher, "_cache", None), _Cache)


def is_compiled(dispatcher: Any, signature: Any) -> bool:
    """Whether this process or the disk has the kernel for these types of argument."""
    if tuple(sigutils.normalize_signature(signature)[0]) in dispatcher.overloads:
        return True
    store = dispatcher._cache
    with suppress(OSError):
        return store._index_key(signature, dispatcher.targetctx.codegen()) in store._cache_file._load_index()
    return False


@contextmanager
def claimed(dispatcher: Any, patience: float, purpose: str = "compile") -> Iterator[bool]:
    """Try to keep other processes from this kernel, and say whether that worked.

    Nothing depends on the lock but time, so a file system without locks only costs that.
    """
    from filelock import FileLock

    function = dispatcher.py_func
    name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}.{purpose}.lock"
    with ExitStack() as held:
        try:
            lock = FileLock(Path(dispatcher._cache.cache_path) / name, is_singleton=True)
            held.enter_context(lock.acquire(timeout=patience))
        except (OSError, NotImplementedError):  # A timeout is an OSError too.
            locked = False
        else:
            locked = True
        yield locked


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of small objects, and looking through them takes an eighth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
