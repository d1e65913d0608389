"""Imports point one way, and never in a circle, even from inside a function."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import msw_flow

# From the bottom up, as in docs/architecture.md. A part may import its own layer and those below.
LAYERS = [
    ("errors", "parameters", "support"),
    ("kernels",),
    ("engine", "readers", "simulation"),
    ("stages", "helpers", "export", "reopening", "results"),
    ("plots", "examples"),
    ("accessor", "plugins", "workflow"),
    ("public",),
    ("__init__",),
    ("cli", "stubs", "__main__"),
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
NAMES_ONLY = "msw_flow.stages"  # It lists the stages for the registry, and imports none of them.


def sources():
    root = Path(msw_flow.__file__).parent
    return {
        ".".join(("msw_flow", *path.relative_to(root).with_suffix("").parts)): path.read_text("utf-8")
        for path in root.rglob("*.py")
    }


def executed(node):
    """The nodes below this one, except those that only type checkers see."""
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield child
        yield from executed(child)


def import_graph(texts):
    """The modules of ours that each one imports."""
    modules = {name.removesuffix(".__init__") for name in texts}
    graph = {}
    for name, text in texts.items():
        named = set()
        for node in executed(ast.parse(text)):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = name.split(".")[: -node.level] if node.level else []
                origin = ".".join(filter(None, [*base, node.module]))
                members = [f"{origin}.{alias.name}" for alias in node.names]
                named |= {member if member in modules else origin for member in members}
        graph[name.removesuffix(".__init__")] = named & modules
    return graph


def upward(graph):
    def level(module):
        return LEVEL[[*module.split("."), "__init__"][1]]

    return [
        (module, other)
        for module, others in graph.items()
        for other in others - {NAMES_ONLY}
        if level(other) > level(module)
    ]


@pytest.fixture(scope="module")
def graph():
    return import_graph(sources())


def test_imports_point_one_way(graph):
    assert upward(graph) == []
    assert [group for group in graph[NAMES_ONLY] if graph[group]] == []


def test_no_imports_form_a_cycle(graph):
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


@pytest.mark.parametrize(
    "line",
    [
        "import msw_flow.cli.commands",
        "import os, msw_flow.cli.commands as commands",
        "from msw_flow import errors, cli",
        "from ..cli import commands",
        "def later():\n    from msw_flow.cli.commands import app",
    ],
)
def test_every_form_of_import_is_seen(line):
    texts = {
        "msw_flow.errors": "",
        "msw_flow.kernels.jit": line,
        "msw_flow.cli.__init__": "import msw_flow.kernels.jit",
        "msw_flow.cli.commands": "import msw_flow.kernels.jit",
    }
    assert [module for module, _ in upward(import_graph(texts))] == ["msw_flow.kernels.jit"]
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(texts)).prepare()


def test_no_module_shadows_a_public_name(graph):
    assert {module.split(".")[1] for module in graph if "." in module} & set(msw_flow.__all__) == set()
