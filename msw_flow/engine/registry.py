"""Stages by name. Ours and other packages' are all entry points of the group `msw_flow.stages`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from msw_flow.engine.stage import Stage
from msw_flow.errors import ConfigError, suggest


@cache
def _entries() -> dict[str, EntryPoint]:
    found = entry_points(group="msw_flow.stages")
    # Ours come last and so win: installing a plugin must not change what a workflow means.
    return {entry.name: entry for entry in sorted(found, key=lambda entry: entry.module == "msw_flow")}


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
