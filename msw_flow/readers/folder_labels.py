"""Labels from the names of the folders that spectra lie in, such as species/isolate/."""

from collections.abc import Sequence

from msw_flow.readers.cells import typed
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import SKIPPED_LEVEL
from msw_flow.readers.sources import Source


def folder_names(sources: Sequence[Source], names: Sequence[str]) -> dict[str, list[str]]:
    """For each label, the folder of each source at that level; empty for a source that lies higher."""
    first = 1 if _is_wrapped(sources, names) else 0
    return {
        name: [source.folders[level] if level < len(source.folders) else "" for source in sources]
        for level, name in enumerate(names, first)
        if name != SKIPPED_LEVEL
    }


def folder_labels(sources: Sequence[Source], names: Sequence[str]) -> dict[str, Array]:
    """The same as coordinates: numbers, where all folders of a level are named by numbers."""
    # Where a folder's name has a comma among digits, it marks decimals, as it does between semicolons.
    return {name: typed(values, ";") for name, values in folder_names(sources, names).items()}


def _is_wrapped(sources: Sequence[Source], names: Sequence[str]) -> bool:
    """Whether the top folder is only the one that was packed, so that the labels start below it."""
    if not sources or names[0] == SKIPPED_LEVEL or not all(source.wrapped for source in sources):
        return False
    one_top = len({source.folders[0] for source in sources}) == 1
    return one_top and max(len(source.folders) for source in sources) > len(names)
