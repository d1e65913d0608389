"""Declaring a stage, which is then called like a function."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, Self

from msw_flow.engine.calling import evaluate
from msw_flow.engine.definition import Definition, Reduction, State
from msw_flow.engine.signatures import documentation, signature
from msw_flow.errors import ConfigError
from msw_flow.parameters import Options

__all__ = ["Reduction", "Stage", "State", "stage"]


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


class Stage(Definition):
    """A step of processing. Calling it checks the options and handles any layout, eager or lazy."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            __name__=self.name,
            __qualname__=self.name,
            __module__=self.function.__module__,
            __doc__=documentation(self),
            __signature__=signature(self),
        )

    def __repr__(self) -> str:
        return f"<msw_flow stage {self.name}({', '.join(self.takes)}, ...)>"

    def __get__(self, instance: object, owner: type | None = None) -> Self:
        """By this method, `help()` takes a stage for a function, and shows its signature."""
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        """By name where possible. By value, the kernels would travel too, and be compiled anew."""
        module = self.function.__module__
        if module != "__main__" and getattr(sys.modules.get(module), self.name, None) is self:
            return _imported, (module, self.name)
        return super().__reduce_ex__(protocol)

    def __call__(self, /, *given: Any, dim: str | None = None, **values: Any) -> Any:
        if len(given) > len(self.takes):
            raise ConfigError(f"{self.name} takes {' and '.join(self.takes)}. Give its parameters by name.")
        inputs = [*given, *(values.pop(name, None) for name in list(self.takes)[len(given) :])]
        for name, value in zip(self.takes, inputs, strict=True):
            if value is None and name not in self.optional:
                raise ConfigError(f"{self.name} needs {name}.", key=name)
        return evaluate(self, inputs, self.parse(values), dim)


def stage(
    options: type[Options] | Mapping[str, type[Options]] = Options,
    *,
    takes: Mapping[str, str] | None = None,
    gives: str = "spectra",
    optional: tuple[str, ...] = (),
    reduction: Reduction | None = None,
    reads_data: bool | Callable[[Any], bool] = True,
    surveys: bool = False,
) -> Callable[[Callable[..., Any]], Stage]:
    """Make a stage of a function of one chunk.

    `function(chunk, *other_inputs, options)` sees some spectra in memory, with the dimensions that
    `open_spectra` gives. Tables that it takes or gives number those spectra from 0. It must accept a
    chunk of no spectra, and give the same columns, or the same shape beyond `spectrum`, for it.

    Parameters
    ----------
    options
        The class of its parameters, or one for each value of their field `method`, the default first.
    takes
        The name and kind of each input. The first is an array. By default, spectra alone.
    gives
        The kind of its result, such as "spectra", "peaks" or "table".
    optional
        The names of the inputs that may be None.
    reduction
        For a stage that needs the whole batch. The function then gives the state of its chunk.
    reads_data
        False if the first input serves for its labels alone, so that no file is read for it. Or a
        function that tells this from the options.
    surveys
        True if the function is to be called once, with the labels of the whole batch. It gives a table
        with a row for each spectrum, of which later stages get their chunk's rows.

    Returns
    -------
    A decorator. The stage that it makes takes any layout, is lazy for lazy data, and checks its parameters.

    Examples
    --------
    >>> import msw_flow
    >>> @msw_flow.stage()
    ... def negate(spectra, options):
    ...     return -spectra
    >>> negate(msw_flow.simulate_spectra(2, length=1000)).shape
    (2, 1000)
    """

    def declare(function: Callable[..., Any]) -> Stage:
        inputs = takes or {"spectra": "spectra"}
        return Stage(
            function.__name__, function, options, inputs, gives, optional, reduction, reads_data, surveys
        )

    return declare
