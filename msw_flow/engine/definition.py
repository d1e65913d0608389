"""What a stage is: a function of one chunk, its options, and the kinds of value it takes and gives."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from numpy.typing import NDArray

from msw_flow.engine.kinds import KINDS
from msw_flow.engine.rows import accepted
from msw_flow.errors import ConfigError, suggest
from msw_flow.parameters import Options

State = dict[str, NDArray[Any]]  # Of numbers or fixed-width text, so that a run can store it.

_LONGEST_SHOWN = 200  # Characters of one parameter's value in a history.
_version = cache(version)


@dataclass(frozen=True)
class Reduction:
    """The rest of a stage that needs the whole batch.

    The stage's own function sums up a chunk as a state: a dictionary of NumPy arrays of numbers or
    fixed-width text, which a run can store.

    Parameters
    ----------
    merge
        `merge(earlier, later)` gives the state of two neighbouring stretches of spectra. It must be
        associative, and leave its arguments as they are.
    finish
        `finish(state, options)` gives the result, from the state of the whole batch.
    template
        `template(batch, options)` gives a value with the result's coordinates or columns, from the batch's
        labels alone. It is called before any work, so it is the place to refuse labels that will not do.
        Inputs of the kinds `axis` and `design` come as keywords. A coordinate whose values only `finish`
        can tell is a placeholder from `numpy.broadcast_to`.

    Examples
    --------
    >>> import msw_flow, numpy as np, pandas as pd
    >>> highest = msw_flow.Reduction(
    ...     merge=lambda earlier, later: {"top": np.maximum(earlier["top"], later["top"])},
    ...     finish=lambda state, options: pd.DataFrame(state),
    ...     template=lambda batch, options: pd.DataFrame({"top": np.empty(0)}),
    ... )
    >>> @msw_flow.stage(gives="table", reduction=highest)
    ... def base_peak(spectra, options):
    ...     return {"top": np.array([spectra.values.max()])}
    >>> base_peak(msw_flow.simulate_spectra(3, length=1000)).shape
    (1, 1)
    """

    merge: Callable[[State, State], State]
    finish: Callable[[State, Any], Any]
    template: Callable[..., Any]


@dataclass(frozen=True, repr=False, eq=False)
class Definition:
    """A stage as it is declared. `msw_flow.stage` explains the fields."""

    name: str
    function: Callable[..., Any]
    options: type[Options] | Mapping[str, type[Options]]
    takes: Mapping[str, str]
    gives: str
    optional: tuple[str, ...] = ()
    reduction: Reduction | None = None
    reads_data: bool | Callable[[Any], bool] = True
    surveys: bool = False

    def __post_init__(self) -> None:
        for kind in (*self.takes.values(), self.gives):
            if kind not in KINDS:
                raise ConfigError(f"Stage '{self.name}': unknown kind '{kind}'. {suggest(kind, KINDS)}")
        if self.surveys and (self.reduction or len(self.takes) > 1):
            raise ConfigError(f"Stage '{self.name}': a survey takes spectra alone, and has no reduction.")

    @property
    def summary(self) -> str:
        """The function's docstring, up to its examples."""
        return (inspect.getdoc(self.function) or "").partition("\nExamples\n---")[0].strip()

    @property
    def variants(self) -> Mapping[str, type[Options]]:
        """The sets of options by `method`, the default first. A stage with one set has it under ''."""
        return self.options if isinstance(self.options, Mapping) else {"": self.options}

    def reads(self, options: Options) -> bool:
        """Whether the function needs more of its first input than the labels."""
        if self.surveys:
            return False
        return self.reads_data(options) if callable(self.reads_data) else self.reads_data

    def parse(self, values: Mapping[str, Any]) -> Options:
        """The checked options."""
        if not isinstance(self.options, Mapping):
            return self.options(**values)
        method = values.get("method", next(iter(self.options)))
        if not isinstance(method, str) or method not in self.options:
            raise ConfigError(f"Unknown method '{method}'. {suggest(method, self.options)}", key="method")
        for name in values.keys() - self.options[method].model_fields.keys():
            if owners := [other for other, options in self.options.items() if name in options.model_fields]:
                raise ConfigError(
                    f"{name} is not a parameter of method '{method}'. Set method to '{owners[0]}' to use it.",
                    name,
                )
        return self.options[method](**values)

    def apply(self, inputs: list[Any], options: Options) -> Any:
        """The function's result for one chunk. Rejected candidates are no peaks to any stage."""
        arguments = [
            accepted(value) if kind == "peaks" and value is not None else value
            for value, kind in zip(inputs, self.takes.values(), strict=True)
        ]
        return self.function(*arguments, options)

    def history(self, earlier: str | None, options: Options) -> str:
        """`attrs["history"]` after this stage."""
        shown = {name: repr(value) for name, value in options.changed().items()}
        if "method" in type(options).model_fields:
            shown = {"method": repr(dict(options)["method"])} | shown
        call = ", ".join(
            f"{name}={text if len(text) <= _LONGEST_SHOWN else '...'}" for name, text in shown.items()
        )
        line = f"msw_flow {_version('msw-flow')}: {self.name}({call})"
        return f"{earlier}\n{line}" if earlier else line
