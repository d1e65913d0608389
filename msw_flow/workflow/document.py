"""YAML as plain values that remember their lines. Nothing in it is imported or evaluated."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from msw_flow.errors import ConfigError, InputError
from msw_flow.readers.decoding import read_text

Key = tuple[str | int, ...]

_MOST_BYTES = 4 << 20
_MOST_VALUES = 200_000  # Aliases can make a small file stand for billions.
_MOST_DEPTH = 20
_TAG = "tag:yaml.org,2002:"


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, and leaves `no`, 010, 1:30 and dates as they look, unlike YAML 1.1."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


for _name, _pattern in {
    "null": r"(~|null|Null|NULL|)",
    "bool": r"(true|True|TRUE|false|False|FALSE)",
    "int": r"[-+]?(0|[1-9][0-9]{0,30})",
    "float": r"[-+]?((\.[0-9]+|[0-9]+\.[0-9]*)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(f"^{_pattern}$"), None)

_SCALARS = {
    "str": str,
    "int": int,
    "float": float,
    "null": lambda _: None,
    "bool": lambda text: text[0] in "tT",
}


@dataclass
class Document:
    """Nested values, and where each came from: a line of a file, or an argument."""

    value: Any
    origin: str
    places: dict[Key, str] = field(default_factory=dict)

    def fail(self, key: Key, problem: str) -> NoReturn:
        known = next((key[:n] for n in range(len(key), 0, -1) if key[:n] in self.places), None)
        raise ConfigError(f"{self.places[known] if known else self.origin}: {problem}") from None

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Give a `ConfigError` the place of this key, or of its parameter within it."""
        try:
            yield
        except ConfigError as error:
            self.fail((*key, error.key) if error.key else key, str(error))


class _Builder:
    def __init__(self, document: Document, lines: bool) -> None:
        self.document, self.lines, self.count = document, lines, 0

    def _note(self, key: Key, node: yaml.Node) -> None:
        if self.lines:
            self.document.places[key] = f"{self.document.origin}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, key: Key, depth: int) -> Any:
        self.count += 1
        if self.count > _MOST_VALUES or depth > _MOST_DEPTH:
            limits = f"{_MOST_VALUES:,} values or {_MOST_DEPTH} levels"
            self.document.fail(key, f"It expands to more than {limits}. Remove the nested aliases.")
        kind = node.tag.removeprefix(_TAG)
        if kind == "map" and isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        if kind == "seq" and isinstance(node, yaml.SequenceNode):
            for k, item in enumerate(node.value):
                self._note((*key, k), item)
            return [self.build(item, (*key, k), depth + 1) for k, item in enumerate(node.value)]
        try:
            return _SCALARS[kind](node.value)  # type: ignore[operator]
        except (KeyError, ValueError, TypeError, IndexError):
            self.document.fail(key, f"The tag '{kind}' is not allowed here. Write a plain value.")

    def _mapping(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name = name_node.value if isinstance(name_node, yaml.ScalarNode) else "?"
            self._note((*key, name), name_node)
            if name in own:
                self.document.fail((*key, name), f"'{name}' is given twice. Remove one.")
            value = self.build(value_node, (*key, name), depth + 1)
            parts = value if isinstance(value, list) else [value]
            if name == "<<" and all(isinstance(part, dict) for part in parts):
                for part in reversed(parts):  # Of several, the first counts.
                    merged |= part
            else:
                own[name] = value
        return merged | own


def parse(text: str, origin: str, lines: bool = True) -> Document:
    document = Document(None, origin)
    try:
        nodes = [node for node in yaml.compose_all(text, _Loader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark and lines else ""
        hint = "Check the indentation, and quote text that has ':' or starts with '*'."
        if "escape" in str(error.problem) or "double-quoted" in str(error.context):
            hint = "Close the quotes, and put paths with backslashes in single quotes."
        elif "'\\t'" in str(error.problem):
            hint = "Indent with spaces, not tabs."
        elif "'`'" in str(error.problem):
            hint = "Remove the backticks, such as the ``` lines around an example that was copied."
        raise ConfigError(f"{origin}{line}: This is not valid YAML ({error.problem}). {hint}") from None
    except (yaml.YAMLError, RecursionError):
        raise ConfigError(f"{origin}: This is not YAML text. Save it as plain text.") from None
    if len(nodes) > 1:
        raise ConfigError(f"{origin}: It holds {len(nodes)} documents. Keep one in each file.")
    document.value = _Builder(document, lines).build(nodes[0], (), 0) if nodes else None
    return document


def read_document(path: Path) -> Document:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ConfigError(f"{path}: It is larger than {_MOST_BYTES >> 20} MB. Is it a YAML file?")
        text = read_text(path)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. Check the path.") from None
    except InputError as error:
        raise ConfigError(str(error)) from None
    # Editors leave tabs at the ends of lines, and pasted text has no-break spaces where spaces should be.
    text = re.sub(r"(?m)(^[ \xa0]+|(?<=[:,-])\xa0+)", lambda gap: " " * len(gap[0]), text)
    text = re.sub(r"(?m)(?<![ \t\xa0])[ \t\xa0]+$", "", text)
    return parse(text, str(path))
