"""The names and coordinates of spectra, from the labels that a table has beside them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msw_flow.readers import cells
from msw_flow.readers.formats.base import Array, polarity_of, texts
from msw_flow.readers.formats.tables import names
from msw_flow.readers.formats.tables.dialect import Dialect, is_number


class Field(NamedTuple):
    """A row or column of labels."""

    title: str
    values: list[str]  # One for each spectrum.

    @property
    def is_untitled(self) -> bool:
        """A corner cell that says m/z, or "sample \\ m/z", is the heading of the axis."""
        return names.is_counter(self.title) or names.mentions_mz(self.title)

    @property
    def is_unique(self) -> bool:
        return all(self.values) and len(set(self.values)) == len(self.values)

    @property
    def is_worded(self) -> bool:
        return any(value and not is_number(value, ";") for value in self.values)

    @property
    def only_counts(self) -> bool:
        """Whether it is the row numbers of R or pandas."""
        counts = ([str(k) for k in range(first, first + len(self.values))] for first in (0, 1))
        return self.is_untitled and [value.removesuffix(".0") for value in self.values] in counts


def label_spectra(
    file_name: str, fields: Sequence[Field], numbers: Sequence[int], dialect: Dialect
) -> tuple[dict[str, Array], list[str]]:
    """The coordinates, and notices. `numbers` tell apart the spectra that nothing else does."""
    fields = [field for field in fields if any(field.values) and not field.only_counts]
    naming = _naming_field(fields)
    labels: dict[str, Array] = {}
    notices = []
    for field in fields:
        if field is naming and (field.is_untitled or names.simplified(field.title) == "name"):
            continue
        key, values = _coordinate(field, dialect)
        while key in labels:
            key += "_"
        labels[key] = values
        notices += cells.error_notices(field.title, field.values, values)
    if naming is not None and not (len(numbers) == 1 and names.is_intensity(naming.values[0])):
        return {"name": _distinct_names(file_name, naming, fields, numbers)} | labels, notices
    if len(numbers) == 1 or {"x", "y"} <= set(labels):  # Pixels go by the name of their image.
        return labels, notices
    return {"name": texts([f"{file_name}:{number}" for number in numbers])} | labels, notices


def told_apart(given: Sequence[str], file_name: str, numbers: Sequence[int]) -> Array:
    """Names, each with its number if it is empty or not the only one."""
    filled = [name or f"{file_name}:{number}" for name, number in zip(given, numbers, strict=True)]
    uses = Counter(filled)
    return texts([f"{name}:{k}" if uses[name] > 1 else name for name, k in zip(filled, numbers, strict=True)])


def _naming_field(fields: Sequence[Field]) -> Field | None:
    identities = [field for field in fields if names.is_identity(field.title)]
    untitled = [field for field in fields if field.is_untitled]
    worded = [field for field in fields if field.is_worded and not names.is_label(field.title)]
    unique = [field for field in (*identities, *untitled, *worded) if field.is_unique]
    return next(iter([*unique, *identities, *(field for field in untitled if field.is_worded)]), None)


def _distinct_names(file_name: str, naming: Field, fields: Sequence[Field], numbers: Sequence[int]) -> Array:
    """A sample that has several spectra is told apart by another label, such as its replicate."""
    if not naming.is_unique and all(naming.values):
        for other in fields:
            joined = Field("", [f"{a}:{b}" for a, b in zip(naming.values, other.values, strict=True)])
            if joined.is_unique:
                return texts(joined.values)
    return told_apart(naming.values, file_name, numbers)


def _coordinate(field: Field, dialect: Dialect) -> tuple[str, Array]:
    """Levels and polarities keep their meaning, so that unlike spectra are not pooled."""
    title = names.simplified(field.title)
    values = cells.typed(field.values, ";" if dialect.decimal == "," else dialect.delimiter)
    if title == "mslevel" and values.dtype.kind == "i" and (values > 0).all():
        return "ms_level", values
    if title == "polarity" and all(polarities := [polarity_of(value) for value in field.values]):
        return "polarity", texts(polarities)
    if title in ("x", "y", "z") and values.dtype != object:
        return title, values.astype(np.int64) if (values % 1 == 0).all() else values
    if title == "spot":
        return "spot", texts(field.values)
    untitled = not title or names.mentions_mz(field.title)
    return "label" if untitled else cells.coordinate_name(field.title, "table"), values
