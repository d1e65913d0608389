"""A stage's signature and help, from its declaration. `help()` and the type stubs both show them."""

import inspect
import textwrap
import types
from collections import abc
from inspect import Parameter
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from msw_flow.engine.definition import Definition
from msw_flow.engine.kinds import ARRAY_KINDS
from msw_flow.parameters import Options, is_path

_WIDTH = 100
_NUMBERS = ("float", "int", "float | int", "int | float")
_KIND_MEANINGS = {
    "spectra": "Intensities along `mz`, with any other dimensions; in memory or lazy.",
    "coefficients": "The result of `cwt`.",
    "maxima": "The result of `local_maxima`.",
    "ridges": "The result of `ridges`.",
    "matrix": "Values by spectrum and feature, as from `feature_matrix`.",
    "images": "Images over (`mz`, `y`, `x`).",
    "peaks": "A row for each peak of these spectra, as from `detect_peaks`.",
    "table": "A table.",
    "matches": "The result of `match_calibrants`.",
    "features": "A row for each feature, as from `group_peaks`.",
    "axis": "The result of `common_axis`.",
    "design": "The result of `study_design`.",
}


class Verbatim(str):
    """An annotation that a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def kind_type(kind: str) -> Verbatim:
    """The type of a kind's values. A `Table` is a pandas DataFrame, or a Dask one for lazy data."""
    return Verbatim("Dataset" if kind == "ridges" else "DataArray" if kind in ARRAY_KINDS else "Table")


def _alternatives(annotation: Any) -> list[str]:
    """The types that a caller may give for a field. They are wider than those that the field holds."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _widened(_alternatives(arguments[0]), arguments[1:])
    if origin in (Union, types.UnionType):
        return [name for member in arguments for name in _alternatives(member)]
    if origin is Literal:
        return [f"Literal[{', '.join(map(repr, arguments))}]"]
    if origin in (tuple, list, abc.Sequence):
        item = _joined([name for member in arguments if member is not ... for name in _alternatives(member)])
        return [f"Sequence[{item}]", *(["NDArray[Any]"] if item in _NUMBERS or "Sequence" in item else [])]
    if origin in (dict, abc.Mapping):
        return [f"Mapping[{', '.join(_joined(_alternatives(member)) for member in arguments)}]"]
    if annotation is abc.Callable or origin is abc.Callable:
        return ["Callable[..., Any]"]
    if annotation is types.NoneType:
        return ["None"]
    return [annotation.__name__ if annotation in (bool, int, float, str) else "Any"]


def _widened(names: list[str], metadata: abc.Iterable[Any]) -> list[str]:
    """With what a validator accepts besides. If it does not say, that is a sequence's single item."""
    for validator in metadata:
        if not isinstance(validator, BeforeValidator):
            continue
        accepted = validator.json_schema_input_type
        if get_origin(accepted) or isinstance(accepted, type):
            names = [*_alternatives(accepted), *names]
        elif names[0].startswith("Sequence["):
            names = [names[0].removeprefix("Sequence[")[:-1], *names]
    return names


def _joined(names: list[str]) -> str:
    return "Any" if "Any" in names else " | ".join(sorted(dict.fromkeys(names), key=lambda n: n == "None"))


def field_type(field: FieldInfo) -> Verbatim:
    names = _widened(_alternatives(field.annotation), field.metadata)
    return Verbatim(_joined([*names, *(["str", "PathLike[str]"] if is_path(field) else [])]))


def keywords(options: type[Options]) -> list[Parameter]:
    return [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=Parameter.empty if field.is_required() else field.default,
            annotation=field_type(field),
        )
        for name, field in options.model_fields.items()
    ]


def signature(stage: Definition, method: str | None = None) -> inspect.Signature:
    """The signature for one `method`, or for all. A default that depends on the method shows as `...`."""
    inputs = [
        Parameter(role, Parameter.POSITIONAL_OR_KEYWORD, annotation=kind_type(kind))
        if role not in stage.optional
        else Parameter(
            role,
            Parameter.POSITIONAL_OR_KEYWORD,
            default=None,
            annotation=Verbatim(f"{kind_type(kind)} | None"),
        )
        for role, kind in stage.takes.items()
    ]
    named = {"dim": Parameter("dim", Parameter.KEYWORD_ONLY, default=None, annotation=Verbatim("str | None"))}
    for options in stage.variants.values() if method is None else [stage.variants[method]]:
        for keyword in keywords(options):
            first = named.setdefault(keyword.name, keyword)
            if keyword.name != "method" and keyword.default != first.default:
                first = first.replace(default=Verbatim("..."))
            if keyword.annotation not in first.annotation:
                first = first.replace(annotation=Verbatim(f"{first.annotation} | {keyword.annotation}"))
            named[keyword.name] = first
    if method is None and len(stage.variants) > 1:
        named["method"] = named["method"].replace(annotation=Verbatim(f"Literal{list(stage.variants)}"))
    return inspect.Signature([*inputs, *named.values()], return_annotation=kind_type(stage.gives))


def as_method(plain: inspect.Signature) -> inspect.Signature:
    """The signature on the accessor, which supplies the first input."""
    _, *rest = plain.parameters.values()
    return plain.replace(parameters=[Parameter("self", Parameter.POSITIONAL_OR_KEYWORD), *rest])


def _entry(heading: str, meaning: str) -> str:
    return f"{heading}\n{textwrap.fill(meaning, _WIDTH, initial_indent='    ', subsequent_indent='    ')}"


def describe_options(options: type[Options], without: str = "") -> list[str]:
    """An entry of a docstring for each parameter: its type, default, unit and meaning."""
    entries = []
    for name, field in options.model_fields.items():
        if name == without:
            continue
        default = "required" if field.is_required() else f"default {field.default!r}"
        extra = field.json_schema_extra
        unit = f" Unit: {extra['unit']}." if isinstance(extra, dict) and "unit" in extra else ""
        entries.append(_entry(f"{name} : {field_type(field)}, {default}", f"{field.description or ''}{unit}"))
    return entries


def _section(title: str, entries: list[str]) -> str:
    return "\n".join([title, "-" * len(title), *entries])


def _parted(function: abc.Callable[..., Any]) -> tuple[str, str]:
    """A docstring up to where the parameters end, and from there on."""
    text = inspect.getdoc(function) or ""
    starts = [text.find(marker) for marker in ("\nReturns\n---", "\nExamples\n---", "\n>>> ")]
    cut = min((start for start in starts if start >= 0), default=len(text))
    return text[:cut].strip(), text[cut:].strip()


def with_section(function: abc.Callable[..., Any], title: str, entries: list[str]) -> str:
    """The function's docstring with a further section of parameters."""
    before, after = _parted(function)
    return "\n\n".join(filter(None, [before, _section(title, entries), after]))


def documentation(stage: Definition, *, bound: bool = False) -> str:
    """The function's docstring with its inputs and parameters. A `bound` stage has its first input."""
    before, after = _parted(stage.function)
    entries = [
        _entry(f"{role} : {kind_type(kind)}{', optional' * (role in stage.optional)}", _KIND_MEANINGS[kind])
        for role, kind in list(stage.takes.items())[bound:]
    ]
    entries.append(_entry("dim : str, optional", "The axis of a signal that does not lie along `mz`."))
    if "" in stage.variants:
        sections = [_section("Parameters", entries + describe_options(stage.variants[""]))]
    else:
        methods = ", ".join(map(repr, stage.variants))
        entries.append(
            _entry(f"method : {{{methods}}}", "The first is the default. Each has its own parameters.")
        )
        sections = [_section("Parameters", entries)] + [
            _section(f"Parameters of method '{method}'", describe_options(options, without="method"))
            for method, options in stage.variants.items()
        ]
    if "Returns\n---" not in after:
        sections.append(_section("Returns", [_entry(kind_type(stage.gives), _KIND_MEANINGS[stage.gives])]))
    return "\n\n".join(filter(None, [before, *sections, after]))
