"""Labels from the names of the folders that spectra lie in, such as species/isolate/."""

from collections.abc import Iterator, Sequence

from msw_flow.errors import ConfigError
from msw_flow.readers.cells import typed
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import SKIPPED_LEVEL
from msw_flow.readers.sources import Source


def _folder_names(sources: Sequence[Source], names: Sequence[str]) -> dict[str, list[str]]:
    """For each label, the folder of each source at that level; empty for a source that lies higher."""
    first = 1 if _is_wrapped(sources, names) else 0
    return {
        name: [source.folders[level] if level < len(source.folders) else "" for source in sources]
        for level, name in enumerate(names, first)
        if name != SKIPPED_LEVEL
    }


def folder_labels(sources: Sequence[Source], names: Sequence[str]) -> dict[str, Array]:
    """Each source's folder at each named level: numbers, where all of that level are named by numbers."""
    # Where a folder's name has a comma among digits, it marks decimals, as it does between semicolons.
    return {name: typed(values, ";") for name, values in _folder_names(sources, names).items()}


def folder_notices(sources: Sequence[Source], names: Sequence[str]) -> Iterator[str]:
    """Warnings of files that lie above a level. Raises if all do."""
    if not sources or not names:
        return
    for name, folders in _folder_names(sources, names).items():
        above = [source for source, folder in zip(sources, folders, strict=True) if not folder]
        if len(above) == len(sources):
            raise ConfigError(
                f"folder_labels names a level for {name!r}, but no file lies that deep below the input; "
                f"the first is {sources[0]}. Give the folder above as the input, or name fewer levels.",
                key="folder_labels",
            )
        if above:
            yield f"{len(above):,} of the files lie in no folder for {name!r}, such as {above[0]}."


def _is_wrapped(sources: Sequence[Source], names: Sequence[str]) -> bool:
    """Whether the top folder is only the one that was packed, so that the labels start below it."""
    if not sources or names[0] == SKIPPED_LEVEL or not all(source.wrapped for source in sources):
        return False
    one_top = len({source.folders[0] for source in sources}) == 1
    return one_top and max(len(source.folders) for source in sources) > len(names)
