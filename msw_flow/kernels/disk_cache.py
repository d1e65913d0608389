"""Compiled kernels on disk, under a key that changes with any source that went into them.

numba's own cache looks only at the file of the kernel itself. It would serve stale code after a
change to a helper or a constant in another file, as an upgrade may bring.
"""

import re
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_KERNELS = Path(__file__).parent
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
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)
