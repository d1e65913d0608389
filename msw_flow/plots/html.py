"""Text for pages and downloads. What users wrote is escaped here, and nowhere else."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import yaml

_MOST_LETTERS = 400
_MASSES = ("centroid", "neutral_mass", "reference")  # Like the columns with "mz" in their name.


class Number(str):
    """A number that is already written with the digits that it deserves."""


def tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(str(text))}</{name}>"


def counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return "<td></td>"
    if isinstance(value, bool | np.bool_):
        return tag("td", "yes" if value else "no")
    if isinstance(value, float | np.floating):
        digits = 7 if "mz" in column.split("_") or column in _MASSES else 4
        digits = 2 if column.endswith(("_error", "_value")) else digits
        whole = 1e3 <= abs(float(value)) < 1e9 and digits == 4
        return tag("td", f"{value:.0f}" if whole else f"{value:.{digits}g}", "n")
    if isinstance(value, int | np.integer | Number):
        return tag("td", value, "n")
    text = str(value)
    return tag("td", text if len(text) <= _MOST_LETTERS else f"{text[:200]} … {text[-190:]}")


def as_numbers(texts: Iterable[str], like: pd.DataFrame) -> pd.Series:
    """A column for the table `like`, aligned as numbers are."""
    return pd.Series([Number(text) for text in texts], like.index, object)


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or (len(column) > 0 and isinstance(column.iloc[0], Number))


def table(rows: pd.DataFrame) -> str:
    names = [str(name) for name in rows.columns]
    kinds = ["n" if _is_numeric(column) else "" for _, column in rows.items()]
    head = "".join(tag("th", name, kind) for name, kind in zip(names, kinds, strict=True))
    body = (f"<tr>{''.join(map(_cell, row, names))}</tr>" for row in rows.itertuples(index=False))
    return (
        f"<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>{''.join(body)}</tbody></table></div>"
    )


def cards(figures: Mapping[str, str]) -> str:
    each = (f"<div>{tag('b', value)}{tag('span', name)}</div>" for name, value in figures.items())
    return f"<div class=cards>{''.join(each)}</div>"


class _Dumper(yaml.SafeDumper):
    """Quotes what YAML 1.2 reads as a number, such as a column named 1e3, and keeps numbers on one line."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, value: str) -> Any:
        quoted = value[:1] in tuple("+-.0123456789")
        return self.represent_scalar("tag:yaml.org,2002:str", value, "'" if quoted else None)

    def series(self, values: Any) -> Any:
        numbers = all(isinstance(value, int | float) for value in values)
        return self.represent_sequence("tag:yaml.org,2002:seq", values, numbers)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(list, _Dumper.series)
_Dumper.add_representer(tuple, _Dumper.series)


def as_yaml(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)
