"""Stages by name. Ours are built in; other packages' are entry points of the group `msw_flow.stages`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from msw_flow.engine.stage import Stage
from msw_flow.errors import ConfigError, suggest
from msw_flow.stages import BUILT_IN

_GROUP = "msw_flow.stages"


@cache
def _entries() -> dict[str, EntryPoint]:
    plugins = {entry.name: entry for entry in entry_points(group=_GROUP)}
    ours = {name: EntryPoint(name, f"{module}:{name}", _GROUP) for name, module in BUILT_IN.items()}
    # Ours come last and so win: installing a plugin must not change what a workflow means.
    return plugins | ours


def stage_names() -> list[str]:
    return sorted(_entries())


def find_stage(name: str) -> Stage:
    """The stage of this name. Only its own module is imported."""
    if name not in _entries():
        raise ConfigError(f"Unknown stage '{name}'. {suggest(name, _entries())}")
    entry = _entries()[name]
    try:
        found = entry.load()
    except Exception as error:
        raise ConfigError(
            f"Stage '{name}' ({entry.value}) cannot be loaded: {error}. Reinstall it."
        ) from error
    if not isinstance(found, Stage):
        raise ConfigError(f"{entry.value} is not a stage. Declare it with @msw_flow.stage.")
    return found
