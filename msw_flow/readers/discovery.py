"""From the paths, folders, globs and archives that a user gives to a list of sources."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from msw_flow.errors import ConfigError, InputError
from msw_flow.readers import archives
from msw_flow.readers.classify import (
    ACQU,
    ANALYZE_SUFFIXES,
    ZARR_MARKS,
    Files,
    among_results,
    classify,
    order,
    results_named_in,
)
from msw_flow.readers.faults import FAULTS, explain
from msw_flow.readers.file_kinds import FORMAT_BY_SUFFIX, is_hidden, split_suffix
from msw_flow.readers.sources import File, Source
from msw_flow.support.run_format import RECORD, UNFINISHED

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# Formats of several files. Naming any of them names the whole.
_FAMILIES = {
    **dict.fromkeys(("fid", *ACQU), "bruker"),
    **dict.fromkeys((".imzml", ".ibd"), "imzml"),
    **dict.fromkeys(ANALYZE_SUFFIXES, "analyze"),
}


def discover(inputs: Inputs) -> list[Source]:
    """The sources that `inputs` name, each once: inputs in the order given, and sorted within each.

    Only folders and the tables of archives are read. An input that does not exist, or in which
    there is nothing to read, raises InputError; a damaged archive becomes a source that fails.
    """
    found: dict[str, Source] = {}
    for item in _as_list(inputs):
        path = Path(os.path.abspath(os.path.expanduser(item)))  # noqa: PTH100, PTH111  (links stay as named)
        if os.path.exists(path):  # noqa: PTH110  (Path.exists raises for unreadable parents)
            sources = _expand(path, named=True)
        elif re.match(r"\w\w+://", item):
            raise InputError(f"{item}: only local files are read. Download it first.")
        elif glob.escape(item) != item:
            sources = _globbed(path, item)
        else:
            raise InputError(f"{item}: no such file or folder.")
        if all(source.skipped or source.doubtful for source in sources):
            raise _nothing_found(item, sources)
        for source in sources:
            # A file that one input passes over is read if another names it.
            known = found.setdefault(str(source), source)
            if source.named and (known.skipped or known.doubtful):
                found[str(source)] = source
    return list(found.values())


def is_zarr(path: Path) -> bool:
    """Whether `path` is the top of a Zarr store."""
    return any(os.path.isfile(path / name) for name in ZARR_MARKS)  # noqa: PTH113


def is_run(folder: Path) -> bool:
    """Whether `folder` holds the results of a run, finished or not."""
    return any(os.path.exists(folder / name) for name in (RECORD, UNFINISHED))  # noqa: PTH110


def _as_list(inputs: Inputs) -> list[str]:
    items = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    if not items or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in items):
        raise ConfigError("Give the spectra as a file, folder, glob or archive, or a list of these.")
    return [os.fspath(item) for item in items]


def _nothing_found(item: str, passed_over: list[Source]) -> InputError:
    reasons = [f"{source}: {source.skipped}" for source in passed_over if source.skipped]
    advice = (
        "Looked for Bruker fid files, Analyze images, Zarr stores and "
        f"{', '.join(sorted(FORMAT_BY_SUFFIX))}; name a file of another suffix directly. "
        "Convert other vendor formats to mzML or imzML in profile mode."
    )
    if passed_over and not reasons:
        reasons = [f"Passed over: {', '.join(source.file.name for source in passed_over[:5])}"]
    return InputError("\n".join([f"{item}: no spectra were found there. {advice}", *reasons[:5]]))


def _globbed(pattern: Path, typed: str) -> list[Source]:
    # A folder that exists stands for itself, though its name has brackets in it.
    root = next(folder for folder in pattern.parents if os.path.isdir(folder))  # noqa: PTH112
    found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    if not found:
        raise InputError(f"{typed}: no file matches this pattern.")
    matches = sorted((root / match for match in found), key=lambda match: os.fsencode(match.as_posix()))
    results_in = cache(_results_in)
    sources = []
    for match in matches:
        # The folders that the pattern spells out were asked for, whatever they are.
        strayed = [root / part for part in (match.relative_to(root), *match.relative_to(root).parents[:-1])]
        strayed = [path for path in strayed if path.name not in pattern.parts]
        # A name with a leading dot matches only a pattern that has one.
        if any(is_hidden(path.name.lstrip(".")) or (path != match and is_zarr(path)) for path in strayed):
            continue
        if any(path.name in (results_in(path.parent) or ()) for path in strayed):
            continue
        in_run = any(results_in(path) is not None for path in strayed)
        sources += [among_results(source) if in_run else source for source in _matched(match, root)]
    return sources


def _matched(match: Path, root: Path) -> Iterator[Source]:
    """The sources of one match of a glob, with their levels counted from where the glob starts."""
    above = match.relative_to(root).parts
    if match.name.lower().endswith(archives.SUFFIXES) and not match.is_dir():
        above = (*above[:-1], split_suffix(match.name)[0])
    elif not match.is_dir() or is_zarr(match):
        above = above[:-1]
    for source in _expand(match, named=False):
        # An archive and the folder that wraps its content are one level.
        yield replace(source, folders=(*above, *source.folders[source.wrapped :]), wrapped=False)


def _results_in(folder: Path) -> list[str] | None:
    """The names of the results that a run has left in `folder`; None if it is no run's folder."""
    if os.path.isfile(folder / RECORD):  # noqa: PTH113
        return results_named_in(File(str(folder / RECORD)))
    return [] if is_run(folder) else None


def _expand(path: Path, named: bool) -> list[Source]:
    if path.is_dir():
        return _Tree(path).sources()
    if path.name.lower().endswith(archives.SUFFIXES):
        return _archive(path, "")
    stem, suffix = split_suffix(path.name)
    if family := _FAMILIES.get(path.name.lower()) or _FAMILIES.get(suffix):
        return _family(path, family, named)
    if named:
        return [Source(File(str(path)), stem, FORMAT_BY_SUFFIX.get(suffix, ""), named=True)]
    return classify({path.name: File(str(path))}, path.parent)


def _family(path: Path, family: str, named: bool) -> list[Source]:
    """The source that `path` is a part of."""
    stem = split_suffix(path.name)[0].lower()
    files = {path.name: File(str(path))}
    for other in path.parent.iterdir():
        other_stem, suffix = split_suffix(other.name.lower())
        is_kin = family in (_FAMILIES.get(other.name.lower()), _FAMILIES.get(suffix))
        if is_kin and (other_stem == stem or family == "bruker" or suffix == ".ibd"):
            files[other.name] = File(str(other))
    sources = [s for s in classify(files, path.parent) if not s.skipped or s.file.path == str(path)]
    return [replace(s, fault=s.skipped, skipped="") if named and s.skipped else s for s in sources]


class _Tree:
    """One search of a folder, at every depth."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._files: Files = {}
        self._beside_results: Files = {}
        self._others: list[Source] = []  # Stores, the content of archives, and unreadable folders.
        self._seen: set[Path] = set()

    def sources(self) -> list[Source]:
        self._visit(self._root, "", in_run=False)
        strays = _strays(self._beside_results, self._root)
        return sorted([*classify(self._files, self._root), *self._others, *strays], key=order)

    def _visit(self, folder: Path, prefix: str, in_run: bool) -> None:
        if is_zarr(folder):
            name = split_suffix(prefix[:-1] or folder.name)[0]
            store = Source(
                File(str(folder)), name, "zarr", named=not prefix, folders=(*name.split("/")[:-1],)
            )
            self._others.append(among_results(store) if in_run else store)
            return
        if (real := folder.resolve()) in self._seen:  # Links can form a loop.
            return
        self._seen.add(real)
        results = _results_in(folder)
        in_run |= results is not None and bool(prefix)  # The folder that was given may hold its own results.
        try:
            entries = [
                e for e in os.scandir(folder) if not is_hidden(e.name) and e.name not in (results or ())
            ]
        except OSError as error:
            self._others.append(Source(File(str(folder)), folder.name, "", fault=explain(error)))
            return
        for entry in sorted(entries, key=lambda entry: entry.name):
            if entry.is_dir():
                self._visit(Path(entry.path), f"{prefix}{entry.name}/", in_run)
            elif entry.name.lower().endswith(archives.SUFFIXES) and not in_run:
                self._others += _archive(Path(entry.path), f"{prefix}{split_suffix(entry.name)[0]}/")
            elif entry.is_file() or entry.is_symlink():  # A broken link is reported; a pipe is not.
                (self._beside_results if in_run else self._files)[prefix + entry.name] = File(entry.path)


def _strays(files: Files, root: Path) -> list[Source]:
    """What may be spectra among the files that a run did not write into its folder."""
    return [among_results(source) for source in classify(files, root) if source.format]


def _archive(path: Path, prefix: str) -> list[Source]:
    try:
        members = archives.members(str(path))
    except FAULTS as error:
        return [Source(File(str(path)), path.name, "", fault=explain(error))]
    root = path.with_name(split_suffix(path.name)[0])
    runs, results, stores = _marked_folders(members)
    wanted = [
        file
        for file in members
        if not any(map(is_hidden, file.member.split("/")))
        and not f"{file.member}/".startswith((*results, *stores))
    ]
    sources = classify(
        {prefix + file.member: file for file in wanted if not file.member.startswith(runs)}, root
    )
    depth = prefix.count("/")
    tops = {
        source.folders[depth : depth + 1] for source in sources if not (source.skipped or source.doubtful)
    }
    if len(tops) == 1 and tops != {()}:
        sources = [_inside_wrapper(source, depth) for source in sources]
    sources += _strays({prefix + file.member: file for file in wanted if file.member.startswith(runs)}, root)
    for store in stores:
        reason = "it is a Zarr store within an archive. Unpack the archive first."
        sources.append(Source(File(str(path), store[:-1]), prefix + store[:-1], "zarr", skipped=reason))
    return sorted(sources, key=order)


def _marked_folders(members: list[File]) -> tuple[tuple[str, ...], list[str], list[str]]:
    """The folders of runs in an archive, the results in them, and its Zarr stores. All end in a slash."""
    runs: set[str] = set()
    results: list[str] = []
    stores: list[str] = []
    for file in sorted(members, key=lambda file: file.member.count("/")):
        folder = file.member.removesuffix(file.name)
        if file.name == RECORD and (written := results_named_in(file)) is not None:
            runs.add(folder)
            results += [f"{folder}{name}/" for name in written]
        elif f"/{UNFINISHED}/" in file.member:
            runs.add(file.member.partition(f"{UNFINISHED}/")[0])
        elif file.name in ZARR_MARKS and not folder.startswith((*stores, *results)):
            stores.append(folder)
    return tuple(runs - {""}), results, stores


def _inside_wrapper(source: Source, depth: int) -> Source:
    """`source` of an archive whose content lies in one folder, `depth` levels below the input."""
    if not depth:
        return replace(source, wrapped=bool(source.folders))
    return replace(source, folders=source.folders[:depth] + source.folders[depth + 1 :])
