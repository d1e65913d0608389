"""Tasks whose constant arguments Dask leaves alone."""

from collections.abc import Callable
from typing import Any


class BoundTask:
    """A function with its first arguments. In a plain task, Dask would search those for keys."""

    def __init__(self, function: Callable[..., Any], *constants: Any) -> None:
        self.function, self.constants = function, constants

    def __call__(self, *computed: Any) -> Any:
        return self.function(*self.constants, *computed)


def identity(value: Any) -> Any:
    """With `BoundTask`, puts a constant into a graph."""
    return value
