"""A run's folder while it is being written: the lock, the finished chunks, and the final move."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from msw_flow.errors import ConfigError, InputError, RunError
from msw_flow.results import open_run
from msw_flow.support.files import TEMPORARY, is_held, remove, rename, write_json
from msw_flow.support.run_format import RECORD, REPORT, UNFINISHED

_CLEARED = "cleared"  # Marks that the old results are out of the way.
_CHANGES = {
    "inputs": "its input files",
    "parameters": "its parameters or outputs",
    "version": "msw-flow's version",
}


@dataclass(frozen=True)
class Workspace:
    """Where tasks write. Its names are short, since Windows allows a whole path only 260 characters.

    The root is named after the run's fingerprint, and so is out of reach of a killed run's stray workers.
    """

    root: Path
    steps: tuple[str, ...]

    @property
    def results(self) -> Path:
        return self.root / "out"

    def store(self, name: str) -> Path:
        return self.results / f"{name}.zarr"

    def part(self, name: str, chunk: int | None) -> Path:
        """The stem of the files of step `name`: for one chunk, or for the whole batch."""
        return self.root / str(self.steps.index(name)) / ("whole" if chunk is None else f"{chunk:08d}")

    def receipt(self, number: int, chunk: int) -> Path:
        """Written last, so that a chunk of pass `number` is done only if this exists."""
        return self.root / "done" / f"{number}-{chunk:08d}.json"


def _held(path: Path) -> str:
    return f"{path}: It cannot be replaced. Another program, such as Excel, may have it open: close it there."


class RunFolder:
    """The output folder, for the one run that holds its lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unfinished = path / UNFINISHED
        self._state = self._unfinished / "state.json"
        self._ready = self._unfinished / "new"  # Complete results, on their way into place.
        self._replaced = self._unfinished / "old"  # What they replace, until all have arrived.

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. If the run leaves nothing in it, folders made here go again."""
        from filelock import FileLock, Timeout

        made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise ConfigError(
                f"{self.path}: Another run is writing there. Wait, or choose another folder."
            ) from None
        except OSError as error:
            raise ConfigError(
                f"{self.path}: Cannot write there ({error.strerror}). Choose another folder."
            ) from None
        try:
            yield
        finally:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()
            with suppress(OSError):
                for folder in made:
                    folder.rmdir()

    def _doomed(self, names: list[str]) -> list[Path]:
        """What files of these names would replace, with the rest of the finished run that is here."""
        doomed = set(names)
        for folder in (self.path, self._replaced):
            with suppress(InputError):
                doomed |= {
                    *open_run(folder).info.get("files", []),
                    RECORD,
                    REPORT,
                }  # A report may come later.
        present = self.path.iterdir() if self.path.is_dir() else ()
        # Asking for each new name too finds those that differ only in case, where the disk ignores that.
        found = {path.name.lower(): path for path in present if path.name in doomed}
        found = {name.lower(): self.path / name for name in names if (self.path / name).exists()} | found
        return list(found.values())

    @property
    def is_unfinished(self) -> bool:
        return self._state.exists()

    def check_writable(self) -> None:
        """What `locked` finds out by trying."""
        nearest = next(folder for folder in (self.path, *self.path.parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            cause = "is read-only" if nearest.is_dir() else "is a file"
            raise ConfigError(f"{self.path}: Cannot write there ({nearest} {cause}). Choose another folder.")

    def check_free(self, names: list[str], resume: bool, overwrite: bool) -> None:
        """Refuse to disturb other results unasked."""
        if overwrite or (resume and (self.is_unfinished or (self.path / RECORD).exists())):
            return
        if self.is_unfinished:
            raise ConfigError(
                f"{self.path}: Its run is unfinished. Go on with --resume, or start again with --overwrite."
            )
        if taken := [name for name in (RECORD, *names) if (self.path / name).exists()]:
            raise ConfigError(
                f"{self.path}: It already has {taken[0]}. Choose another folder, or add --overwrite."
            )

    def check_inputs(self, names: list[str], inputs: list[str | None]) -> None:
        """Refuse to replace a file that the run reads, under whatever name."""
        doomed = self._doomed(names)
        read = {Path(path).resolve() for path in set(inputs) if path} if doomed else set()
        read |= {folder for path in read for folder in path.parents}  # Some results are folders.
        for path in doomed:
            if path.resolve() in read:
                raise ConfigError(f"{path}: It is an input, and would be replaced. Choose another folder.")

    def check_not_held(self, names: list[str]) -> None:
        """Refuse now, and not after all the work, if a file to be replaced is open in another program."""
        for path in self._doomed(names):
            if path.is_file() and is_held(path):
                raise ConfigError(_held(path))

    def _same(self, stored: dict[str, str], fingerprint: dict[str, str]) -> None:
        if changed := [text for key, text in _CHANGES.items() if stored.get(key) != fingerprint[key]]:
            raise ConfigError(
                f"{self.path}: Cannot resume: {' and '.join(changed)} changed. Start anew with --overwrite."
            )

    def is_finished(self, fingerprint: dict[str, str], wanted: list[str]) -> bool:
        """Whether this very run is complete. One that stopped in the final move is completed now."""
        if self.is_unfinished:
            self._same(json.loads(self._state.read_text())["fingerprint"], fingerprint)
            if not self._ready.exists():
                return False
            self._move_into_place()
        elif not (self.path / RECORD).exists():
            return False
        record = open_run(self.path).info
        self._same(record["fingerprint"], fingerprint)
        self.discard()
        if lost := [
            name for name in dict.fromkeys([*record["files"], *wanted]) if not (self.path / name).exists()
        ]:
            raise ConfigError(
                f"{self.path}: Its run is finished, but has no {lost[0]}. Run it with --overwrite."
            )
        return True

    def begin(
        self, fingerprint: dict[str, str], bounds: list[int], steps: list[str], resume: bool
    ) -> tuple[Workspace, list[int]]:
        """The workspace and the chunks' bounds. A resumed run keeps those that it began with."""
        if resume and self.is_unfinished:
            bounds = json.loads(self._state.read_text())["bounds"]
        else:
            self.discard()
        digest = sha256(json.dumps(fingerprint).encode()).hexdigest()
        space = Workspace(self._unfinished / digest[:6], tuple(steps))
        for folder in (space.results, space.receipt(0, 0).parent, *(space.part(s, 0).parent for s in steps)):
            folder.mkdir(parents=True, exist_ok=True)
        write_json(self._state, {"fingerprint": fingerprint, "bounds": bounds})
        return space, bounds

    def discard(self) -> None:
        remove(self._state)  # First, so that what is left can never be resumed.
        remove(self._unfinished)

    def publish(self, space: Workspace) -> None:
        for stray in list(space.results.rglob(f"{TEMPORARY}*")):
            remove(stray)
        rename(space.results, self._ready)
        self._move_into_place()
        with suppress(PermissionError):  # The run is complete, and the next one clears what is left.
            self.discard()

    def _move_into_place(self) -> None:
        """The record goes first and comes last, so the folder is never taken for finished in between."""
        if not (self._ready / RECORD).exists():
            return
        arriving = sorted(self._ready.iterdir(), key=lambda path: path.name == RECORD)
        if not (self._unfinished / _CLEARED).exists():
            self._set_aside(self._doomed([path.name for path in arriving]))
            (self._unfinished / _CLEARED).touch()
        for path in arriving:
            rename(path, self.path / path.name)

    def _set_aside(self, paths: list[Path]) -> None:
        """Move all of these out of the way, or none. They are deleted once the new results are in place."""
        self._replaced.mkdir(exist_ok=True)
        for path in sorted(paths, key=lambda path: path.name != RECORD):
            try:
                rename(path, self._replaced / path.name)
            except PermissionError:
                for moved in sorted(self._replaced.iterdir(), key=lambda path: path.name == RECORD):
                    rename(moved, self.path / moved.name)
                raise RunError(_held(path)) from None
