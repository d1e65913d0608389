"""What a stage is: a function of one chunk, its options, and the kinds of value it takes and gives."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from msw_flow.errors import ConfigError, suggest
from msw_flow.parameters import Options

if TYPE_CHECKING:
    from numpy.typing import NDArray

# Values of these kinds are xarray objects. The other kinds are DataFrames.
ARRAY_KINDS = ("spectra", "coefficients", "maxima", "ridges", "matrix", "images")
KINDS = (*ARRAY_KINDS, "peaks", "table", "matches", "features", "axis", "design")

State = dict[str, "NDArray[Any]"]  # Of numbers or fixed-width text, so that a run can store it.


_version = cache(version)


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


@dataclass(frozen=True)
class Reduction:
    """The rest of a stage that needs the whole batch. Its function summarises a chunk as a `State`."""

    merge: Callable[[State, State], State]  # Associative; the earlier spectra come first.
    finish: Callable[[State, Any], Any]  # (state, options) -> the result.
    # (whole batch, options) -> a value with the result's coordinates or columns, from labels alone.
    template: Callable[[Any, Any], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Stage:
    """A step of processing. Calling it checks the options and handles any layout, eager or lazy.

    `function(chunk, *other_inputs, options)` sees some spectra in memory, with the dimensions that
    `open_spectra` gives. Tables that it takes or gives number those spectra from 0. It must accept a
    chunk of no spectra, and give the same columns, or the same shape beyond `spectrum`, for it.
    """

    name: str
    function: Callable[..., Any]
    options: type[Options] | Mapping[str, type[Options]]  # One set, or one for each `method`.
    takes: Mapping[str, str]  # Name and kind of each input. The first is an array.
    gives: str
    optional: tuple[str, ...] = ()
    reduction: Reduction | None = None
    reads_data: bool = True  # If not, the first input serves for its labels alone.
    __signature__: inspect.Signature = field(init=False)

    def __post_init__(self) -> None:
        for kind in (*self.takes.values(), self.gives):
            if kind not in KINDS:
                raise ConfigError(f"Stage '{self.name}': unknown kind '{kind}'. {suggest(kind, KINDS)}")
        declared = [item for options in self.variants.values() for item in options.model_fields.items()]
        fields = dict(declared) | dict(reversed(declared))  # The first method's word counts.
        described = "".join(f"\n{name}\n    {info.description}" for name, info in fields.items())
        parameter, empty = inspect.Parameter, inspect.Parameter.empty
        inputs = [
            parameter(name, parameter.POSITIONAL_OR_KEYWORD, default=None if name in self.optional else empty)
            for name in self.takes
        ]
        defaults = {name: empty if info.is_required() else info.default for name, info in fields.items()}
        # A default that depends on the method shows as `...`.
        defaults |= {k: ... for k, info in declared if k != "method" and info.default != fields[k].default}
        keywords = [
            parameter(k, parameter.KEYWORD_ONLY, default=v) for k, v in ({"dim": None} | defaults).items()
        ]
        object.__setattr__(self, "__signature__", inspect.Signature([*inputs, *keywords]))
        object.__setattr__(self, "__doc__", f"{self.summary}\n\nParameters\n----------{described}")

    def __repr__(self) -> str:
        return f"<msw_flow stage {self.name}({', '.join(self.takes)}, ...)>"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """By name where possible. By value, the kernels would travel too, and be compiled anew."""
        module = self.function.__module__
        if module != "__main__" and getattr(sys.modules.get(module), self.name, None) is self:
            return _imported, (module, self.name)
        return super().__reduce_ex__(protocol)

    @property
    def summary(self) -> str:
        return inspect.getdoc(self.function) or ""

    @property
    def variants(self) -> Mapping[str, type[Options]]:
        """The sets of options by `method`, the default first. A stage with one set has it under ''."""
        return self.options if isinstance(self.options, Mapping) else {"": self.options}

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
        from msw_flow.engine.rows import accepted

        kinds = zip(inputs, self.takes.values(), strict=True)
        return self.function(
            *(accepted(v) if k == "peaks" and v is not None else v for v, k in kinds), options
        )

    def history(self, earlier: Any, options: Options) -> str:
        """`attrs["history"]` after this stage."""
        shown = {name: repr(value) for name, value in options.changed().items()}
        if "method" in type(options).model_fields:
            shown = {"method": repr(dict(options)["method"])} | shown
        call = ", ".join(f"{name}={text if len(text) <= 200 else '...'}" for name, text in shown.items())
        line = f"msw_flow {_version('msw-flow')}: {self.name}({call})"
        return f"{earlier}\n{line}" if earlier else line

    def __call__(self, /, *given: Any, dim: str | None = None, **values: Any) -> Any:
        from msw_flow.engine.lazy import evaluate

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
    reads_data: bool = True,
) -> Callable[[Callable[..., Any]], Stage]:
    """Make a `Stage` of a function of one chunk. By default it takes spectra and gives spectra."""

    def declare(function: Callable[..., Any]) -> Stage:
        inputs = takes or {"spectra": "spectra"}
        return Stage(function.__name__, function, options, inputs, gives, optional, reduction, reads_data)

    return declare
