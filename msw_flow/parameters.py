"""Parameters are declared once, here in form, and feed Python, YAML, the CLI, widgets and the docs."""

from typing import Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from msw_flow.errors import ConfigError, suggest


def param(
    default: Any, description: str, *, unit: str | None = None, path: bool = False, **limits: Any
) -> Any:
    """Declare a field of `Options`.

    Parameters
    ----------
    default
        Its value if none is given. `...` makes it required.
    description, unit
        What help and error messages say of it.
    path
        Whether text names a file. In a workflow, that is relative to the YAML file.
    **limits
        Those of pydantic's `Field`, such as `ge`, `gt`, `le`, `lt` and `min_length`.

    Returns
    -------
    The field, to be assigned in the body of the class.

    Examples
    --------
    >>> class Clip(Options):
    ...     ceiling: float = param(1000, "Highest intensity to keep.", gt=0)
    >>> Clip(ceiling=5).ceiling
    5.0
    """
    extra: dict[str, Any] = {key: value for key, value in (("unit", unit), ("path", path)) if value}
    return Field(default, description=description, json_schema_extra=extra or None, **limits)


def is_path(field: FieldInfo) -> bool:
    return isinstance(field.json_schema_extra, dict) and bool(field.json_schema_extra.get("path"))


def or_just_one(item: Any) -> BeforeValidator:
    """Lets a tuple of `item` be given as a single one, in the JSON Schema too."""
    return BeforeValidator(
        lambda value: (value,) if isinstance(value, int | float | str) else value,
        json_schema_input_type=item | list[item],
    )


def _plain(value: Any) -> Any:
    """NumPy values and ranges as the Python numbers and lists that they stand for."""
    if isinstance(value, range):
        return list(value)
    if isinstance(value, np.generic) or (hasattr(value, "__array__") and not callable(value)):
        return np.asarray(value).tolist()
    if type(value) in (list, tuple):
        return [_plain(item) for item in value]
    return value


def _is_flag(annotation: Any) -> bool:
    return annotation is bool or annotation is Any or bool in getattr(annotation, "__args__", ())


class Options(BaseModel):
    """An immutable, checked set of parameters. Whatever is wrong with one raises `ConfigError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name, value in values.items():
            if name not in fields:
                raise ConfigError(f"Unknown parameter '{name}'. {suggest(name, fields)}", key=name)
            if isinstance(value, bool) and not _is_flag(fields[name].annotation):
                raise ConfigError(f"{name} cannot be {str(value).lower()}. {self._meaning(name)}", key=name)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._explain(error, values) from None

    @model_validator(mode="before")
    @classmethod
    def _without_numpy(cls, values: Any) -> Any:
        return {name: _plain(value) for name, value in values.items()} if isinstance(values, dict) else values

    @classmethod
    def _meaning(cls, name: str) -> str:
        return f"({name}: {(cls.model_fields[name].description or '').rstrip('.')}.)"

    @classmethod
    def _explain(cls, error: ValidationError, values: dict[str, Any]) -> ConfigError:
        # A union reports once for each of its members. A broken limit says more than a wrong type.
        faults = [fault for fault in error.errors() if fault["loc"][:1] == error.errors()[0]["loc"][:1]]
        fault = min(
            faults, key=lambda fault: (len(fault["loc"]) < 2, fault["type"].endswith(("_type", "_parsing")))
        )
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
        if not fault["loc"]:
            return ConfigError(f"{cause}.")
        name = str(fault["loc"][0])
        if name not in values:
            return ConfigError(f"{name} is required. {cls._meaning(name)}", key=name)
        if values[name] is None:  # In YAML, a key with nothing after it.
            return ConfigError(
                f"{name} has no value. Give one, or leave it out. {cls._meaning(name)}", key=name
            )
        shown = repr(values[name])
        shown = shown if len(shown) <= 60 else f"{shown[:57]}..."
        return ConfigError(f"{name} cannot be {shown}: {cause}. {cls._meaning(name)}", key=name)

    def changed(self) -> dict[str, Any]:
        """The parameters that differ from their defaults."""
        fields = type(self).model_fields
        return {name: value for name, value in self if value != fields[name].default}
