"""From the paths, folders, globs and archives that a user gives to a list of sources."""

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from msw_flow.errors import ConfigError, InputError
from msw_flow.readers import archives
from msw_flow.readers.faults import FAULTS, explain
from msw_flow.readers.sources import File, Source
from msw_flow.support.run_format import RECORD, UNFINISHED

Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

FORMAT_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".xy", ".asc", ".dat", ".prn"), "text"),
    **dict.fromkeys((".nc", ".nc4", ".netcdf", ".cdf"), "netcdf"),
    ".mzml": "mzml",
    ".mzxml": "mzxml",
    ".imzml": "imzml",
    ".msd": "mmass",
    ".xml": "",
}
_ACQU = ("acqu", "acqus")
_PAPERWORK = re.compile(
    r"(read_?me|licen[cs]e|copying|change(s|log)|notes?|requirements|(md5|sha\d+|check)sums?)([-_ ].*)?", re.I
)


def discover(inputs: Inputs) -> list[Source]:
    """The sources that `inputs` name, each once: inputs in the order given, and sorted within each.

    Only folders and the tables of archives are read. An input that does not exist, or in which
    there is nothing to read, raises InputError; a damaged archive becomes a source that fails.
    """
    found: dict[str, Source] = {}
    for item in _as_list(inputs):
        path = Path(os.path.abspath(os.path.expanduser(item)))  # noqa: PTH100, PTH111  (links stay as named)
        if os.path.exists(path):  # noqa: PTH110  (Path.exists raises for unreadable parents)
            sources = list(_expand(path, named=True))
        elif re.match(r"\w\w+://", item):
            raise InputError(f"{item}: only local files are read. Download it first.")
        elif glob.escape(item) != item:
            matches = _matches(path)
            if not matches:
                raise InputError(f"{item}: no file matches this pattern.")
            wanted = [match for match in matches if not _in_results(match, item)]
            sources = [source for match in wanted for source in _matched(match, _fixed_part(path))]
        else:
            raise InputError(f"{item}: no such file or folder.")
        if not sources:
            raise InputError(
                f"{item}: no spectra were found there. Looked for Bruker fid files, Zarr stores and "
                f"{', '.join(sorted(FORMAT_BY_SUFFIX))}; name a file of another suffix directly. "
                "Convert other vendor formats to mzML or imzML in profile mode."
            )
        for source in sources:
            found.setdefault(str(source), source)
    return list(found.values())


def is_zarr(path: Path) -> bool:
    """Whether `path` is the top of a Zarr store."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup"))  # noqa: PTH113


def split_suffix(name: str) -> tuple[str, str]:
    """A file name's stem and its lower-case suffix, looking through `.gz`."""
    stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", name))  # noqa: PTH122
    return stem, suffix.lower()


def _as_list(inputs: Inputs) -> list[str]:
    items = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str) else [inputs]
    if not items or not all(isinstance(item, str | os.PathLike) and os.fspath(item) for item in items):
        raise ConfigError("Give the spectra as a file, folder, glob or archive, or a list of these.")
    return [os.fspath(item) for item in items]


def _fixed_part(pattern: Path) -> Path:
    """The folder in which a glob starts. One that exists stands for itself, though its name has brackets."""
    return next(folder for folder in pattern.parents if os.path.isdir(folder))  # noqa: PTH112


def _matched(match: Path, root: Path) -> Iterator[Source]:
    """The sources of one match of a glob, with their levels counted from where the glob starts."""
    above = match.relative_to(root).parts
    is_archive = match.name.lower().endswith(archives.SUFFIXES) and not match.is_dir()
    if is_archive:
        above = (*above[:-1], _archive_stem(match))
    elif not match.is_dir() or is_zarr(match):
        above = above[:-1]
    for source in _expand(match, named=False):
        yield _below(above, source)


def _below(above: tuple[str, ...], source: Source) -> Source:
    """`source` with more levels above it. An archive and the folder that wraps its content are one level."""
    return replace(source, folders=(*above, *source.folders[source.wrapped :]), wrapped=False)


def _archive_stem(path: Path) -> str:
    return split_suffix(path.name)[0]


def _matches(pattern: Path) -> list[Path]:
    root = _fixed_part(pattern)
    found = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted((root / match for match in found), key=os.fsencode)


def is_run(folder: Path) -> bool:
    """Whether `folder` holds the results of a run, finished or not."""
    return any(os.path.exists(folder / name) for name in (RECORD, UNFINISHED))  # noqa: PTH110


def _written_by_run(folder: Path) -> list[str]:
    """The names of the results that a run has left in `folder`, which may hold its inputs too."""
    try:
        return [str(name) for name in json.loads((folder / RECORD).read_bytes())["files"]]
    except (*FAULTS, TypeError):
        return []


def _in_results(match: Path, pattern: str) -> bool:
    """Whether a glob strayed onto a run's tables, or into a run folder or store that it does not name."""
    if match.suffix == ".csv" and match.name in _written_by_run(match.parent):
        return True
    spelt = Path(pattern).absolute().parts
    return any(
        folder.name == "__MACOSX" or is_run(folder) or (folder != match and is_zarr(folder))
        for folder in (match, *match.parents)
        if folder.name and folder.name not in spelt
    )


def _expand(path: Path, named: bool) -> Iterable[Source]:
    if path.is_dir():
        return sorted(_folder(path, path, set()), key=lambda source: os.fsencode(str(source)))
    name = path.name.lower()
    if name.endswith(archives.SUFFIXES):
        return _archive(path, "")
    stem, suffix = split_suffix(path.name)
    if name in ("fid", *_ACQU) or suffix in (".imzml", ".ibd"):
        pair = [p for p in path.parent.iterdir() if p.stem.lower() in (stem.lower(), "fid", *_ACQU)]
        sources = _classify({p.name: File(str(p)) for p in (*pair, path)}, path.parent)
        paired = [s for s in sources if s.format == ("imzml" if suffix else "bruker")]
        return paired or [Source(File(str(path)), stem, "imzml", fault="its .imzML file is not beside it.")]
    if named:
        return [Source(File(str(path)), stem, FORMAT_BY_SUFFIX.get(suffix, ""), named=True)]
    return _classify({path.name: File(str(path))}, path.parent)


def _folder(folder: Path, root: Path, seen: set[Path]) -> Iterator[Source]:
    prefix = "" if folder == root else f"{folder.relative_to(root).as_posix()}/"
    if prefix and is_run(folder):
        return
    if is_zarr(folder):
        name = split_suffix(prefix[:-1] or folder.name)[0]
        yield Source(File(str(folder)), name, "zarr", named=not prefix, folders=tuple(name.split("/")[:-1]))
        return
    if (real := folder.resolve()) in seen:  # Links can form a loop.
        return
    seen.add(real)
    results = () if prefix else _written_by_run(folder)
    try:
        entries = [e for e in os.scandir(folder) if not _hidden(e.name) and e.name not in results]
    except OSError as error:
        yield Source(File(str(folder)), folder.name, "", fault=explain(error))
        return
    entries.sort(key=lambda entry: entry.name)
    if any(entry.name.lower() == "_func001.dat" for entry in entries):  # Waters: these are not text.
        return
    # A broken link is kept, to be reported; pipes and devices are not.
    files = {e.name: File(e.path) for e in entries if e.is_file() or (e.is_symlink() and not e.is_dir())}
    sources = _classify({prefix + name: file for name, file in files.items()}, root)
    yield from sources
    if any(source.format == "bruker" for source in sources):
        entries = [entry for entry in entries if entry.name != "pdata"]
    for entry in entries:
        if entry.is_dir():
            yield from _folder(Path(entry.path), root, seen)
        elif entry.name.lower().endswith(archives.SUFFIXES):
            yield from _archive(Path(entry.path), f"{prefix}{split_suffix(entry.name)[0]}/")


def _archive(path: Path, prefix: str) -> list[Source]:
    try:
        members = archives.members(str(path))
    except FAULTS as error:
        return [Source(File(str(path)), path.name, "", fault=explain(error))]
    marked = (re.match(r"(.+/)(run\.json$|\.unfinished/)", file.member) for file in members)
    runs = tuple({match[1] for match in marked if match})
    files = {
        prefix + file.member: file
        for file in members
        if not any(map(_hidden, file.member.split("/")))
        and not file.member.startswith(runs)
        and "/pdata/" not in f"/{file.member}"
    }
    sources = _classify(files, path.with_name(_archive_stem(path)))
    depth = prefix.count("/")
    tops = {source.folders[depth : depth + 1] for source in sources}
    if len(tops) != 1 or tops == {()}:
        return sources
    if not prefix:
        return [replace(source, wrapped=True) for source in sources]
    return [replace(s, folders=s.folders[:depth] + s.folders[depth + 1 :]) for s in sources]


def _hidden(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith((".", "~$")) and name != "..")


def _classify(files: dict[str, File], root: Path) -> list[Source]:
    """The sources among `files`, which are keyed by their paths below `root`."""
    by_lower = {key.lower(): file for key, file in files.items()}
    sources = []
    for key in sorted(files, key=os.fsencode):
        file = files[key]
        folder, slash, base = key.rpartition("/")
        beside = (folder + slash).lower()
        stem, suffix = split_suffix(base)
        name = folder + slash + stem
        found = partial(Source, file, folders=tuple(folder.split("/")) if folder else ())
        acqu = next((by_lower[beside + n] for n in _ACQU if beside + n in by_lower), None)
        if base.lower() == "fid":
            fault = "" if acqu else "there is no acqu or acqus file beside it, so it has no calibration."
            sources.append(found(_bruker_name(folder, root), "bruker", acqu, fault=fault))
        elif file is acqu and beside + "fid" not in by_lower:
            sources.append(found(folder or root.name, "bruker", fault="there is no fid beside it."))
        elif suffix == ".imzml":
            ibd = files.get(f"{name}.ibd") or by_lower.get(f"{name}.ibd".lower())
            fault = "" if ibd else f"its data file {stem}.ibd is missing. Put it beside the imzML file."
            sources.append(found(name, "imzml", ibd, fault=fault))
        elif suffix in FORMAT_BY_SUFFIX and not (
            FORMAT_BY_SUFFIX[suffix] == "text" and _PAPERWORK.fullmatch(stem)
        ):
            sources.append(found(name, FORMAT_BY_SUFFIX[suffix]))
    return sources


def _bruker_name(folder: str, root: Path) -> str:
    """The folder of a fid, taken far enough up to include the spot: `1SLin` alone names nothing."""
    if folder.count("/") >= 2:
        return folder
    whole = (PurePosixPath(root.as_posix()) / folder).parts[1:]
    standard = bool(whole) and re.fullmatch(r"1S(Lin|Ref)", whole[-1], re.I)
    return "/".join(whole[-max(len(PurePosixPath(folder).parts), 4 if standard else 1) :])
