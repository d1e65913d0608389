"""Writes the type stubs of `msw_flow` and its accessor from the declarations: `python -m msw_flow.stubs`.

A stage's keywords are the fields of its options, which no type checker can follow. The stubs spell them out.
"""

import inspect
import re
from collections import defaultdict
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

from msw_flow.accessor import SpectraAccessor
from msw_flow.engine.signatures import Verbatim, as_method, signature
from msw_flow.engine.stage import Stage
from msw_flow.public import FORWARDED, MODULES, resolve
from msw_flow.stages import BUILT_IN

_HEADER = """\
# Generated from the declarations by `python -m msw_flow.stubs`. Do not edit it.
# fmt: off
# ruff: noqa

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias, overload

import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from xarray import DataArray, Dataset
"""
_TABLE = "Table: TypeAlias = pd.DataFrame | dd.DataFrame  # Lazy if the stage's input is.\n"
_OUR_CLASS = re.compile(r"\b(msw_flow(?:\.\w+)+)\.(\w+)")


class _Stub:
    def __init__(self) -> None:
        self._imports: dict[str, set[str]] = defaultdict(set)
        self.body: list[str] = []

    def use(self, module: str, name: str, exported: bool = False) -> None:
        self._imports[module].add(f"{name} as {name}" if exported else name)

    def text(self) -> str:
        imports = [
            f"from {module} import {name}"
            for module, names in sorted(self._imports.items())
            for name in sorted(names)
            if f"{name} as {name}" not in names
        ]
        return "\n".join([_HEADER, *imports, "", _TABLE, *self.body])

    def _type(self, annotation: Any, home: str) -> Verbatim:
        """An annotation that stands in the module `home`, in the names of this stub."""
        if isinstance(annotation, Verbatim):
            return annotation
        if isinstance(annotation, str):
            if annotation.isidentifier() and annotation[0].isupper() and annotation not in _HEADER:
                self.use(home, annotation)
            return Verbatim(annotation.removeprefix("xr."))
        text = inspect.formatannotation(annotation)
        for module, name in _OUR_CLASS.findall(text):
            self.use(module, name)
        return Verbatim(re.sub(r"\b(?:\w+\.)+(?=\w)", "", text).replace("NoneType", "None"))

    def define(self, name: str, shape: Signature, of: Any, indent: str = "", overload: bool = False) -> None:
        lines = [*(["@overload"] if overload else []), f"def {name}("]
        starred = False
        for parameter in shape.parameters.values():
            if parameter.kind is Parameter.KEYWORD_ONLY and not starred:
                lines.append("    *,")
                starred = True
            line = parameter.name
            if parameter.annotation is not Parameter.empty:
                line += f": {self._type(parameter.annotation, of.__module__)}"
            if parameter.default is not Parameter.empty:
                plain = type(parameter.default) in (bool, int, float, str, type(None))
                line += f" = {parameter.default!r}" if plain else " = ..."
            lines.append(f"    {line},")
        lines.append(f") -> {self._type(shape.return_annotation, of.__module__)}:")
        lines.append(f'    """{_opening(of)}"""')
        self.body.append("".join(f"{indent}{line}\n" for line in lines))

    def define_stage(self, stage: Stage, bound: bool) -> None:
        """One definition for each method, so that a keyword of another method is reported too."""
        for k, method in enumerate(stage.variants):
            shape = signature(stage, method)
            if k:  # Only the first method is chosen by default.
                parameters = dict(shape.parameters)
                parameters["method"] = parameters["method"].replace(default=Parameter.empty)
                shape = shape.replace(parameters=list(parameters.values()))
            self.define(
                stage.name,
                as_method(shape) if bound else shape,
                stage,
                indent="    " * bound,
                overload=len(stage.variants) > 1,
            )


def _opening(documented: Any) -> str:
    return " ".join((inspect.getdoc(documented) or "").partition("\n\n")[0].split())


def _package_stub() -> str:
    stub = _Stub()
    stub.body.append(
        "__version__: str\n__all__ = [\n" + "".join(f"    {n!r},\n" for n in sorted(MODULES)) + "]\n"
    )
    for name, module in sorted(MODULES.items()):
        if name in BUILT_IN:
            stub.define_stage(resolve(name), bound=False)
        elif name in FORWARDED:
            stub.define(name, inspect.signature(resolve(name)), resolve(name))
        else:
            stub.use(module, name, exported=True)
    return stub.text()


def _accessor_stub() -> str:
    stub = _Stub()
    stub.use("msw_flow.plots.accessor", "Plots")
    stub.body.append(
        f'class SpectraAccessor:\n    """{_opening(SpectraAccessor)}"""\n\n'
        "    def __init__(self, data: DataArray | Dataset) -> None: ...\n"
        "    @property\n    def plot(self) -> Plots: ...\n"
    )
    for name in sorted(BUILT_IN):
        stub.define_stage(resolve(name), bound=True)
    return stub.text()


def stubs() -> dict[Path, str]:
    """What each stub file should hold."""
    package = Path(__file__).parent
    return {package / "__init__.pyi": _package_stub(), package / "accessor.pyi": _accessor_stub()}


if __name__ == "__main__":
    for path, text in stubs().items():
        path.write_text(text, "utf-8", newline="\n")
