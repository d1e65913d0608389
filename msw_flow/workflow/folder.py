"""A run's folder while it is being written: the lock, the finished chunks, and the final move."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from msw_flow.errors import ConfigError, InputError
from msw_flow.results import open_run
from msw_flow.support.files import TEMPORARY, remove, write_json
from msw_flow.support.run_format import RECORD, REPORT, UNFINISHED

_CHANGES = {
    "inputs": "its input files",
    "parameters": "its parameters or outputs",
    "version": "msw-flow's version",
}


@dataclass(frozen=True)
class Workspace:
    """Where tasks write. Its name is the run's fingerprint, out of reach of a killed run's stray workers."""

    root: Path

    @property
    def results(self) -> Path:
        return self.root / "results"

    def part(self, name: str, chunk: int | None) -> Path:
        """The stem of the files of step `name`: for one chunk, or for the whole batch."""
        return self.root / "parts" / name / ("whole" if chunk is None else f"{chunk:08d}")

    def receipt(self, number: int, chunk: int) -> Path:
        """Written last, so that a chunk of pass `number` is done only if this exists."""
        return self.root / "done" / f"{number}-{chunk:08d}.json"


class RunFolder:
    """The output folder, for the one run that holds its lock."""

    def __init__(self, path: Path) -> None:
        self.path, self._unfinished = path, path / UNFINISHED
        self._state, self._ready = self._unfinished / "state.json", self._unfinished / "ready"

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

    def _old_files(self) -> list[Path]:
        """The files of the finished run that is here now."""
        try:
            names = [*open_run(self.path).info.get("files", []), REPORT]  # A report may be added later.
        except InputError:
            names = []
        return [path for path in self.path.iterdir() if path.name in names]

    @property
    def is_unfinished(self) -> bool:
        return self._state.exists()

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
        doomed = [
            path for path in (*(self.path / name for name in names), *self._old_files()) if path.exists()
        ]
        read = {Path(path).resolve() for path in set(inputs) if path} if doomed else set()
        for path in doomed:
            if path.resolve() in read:
                raise ConfigError(f"{path}: It is an input, and would be replaced. Choose another folder.")

    def _same(self, stored: dict[str, str], fingerprint: dict[str, str]) -> None:
        if changed := [text for key, text in _CHANGES.items() if stored.get(key) != fingerprint[key]]:
            raise ConfigError(
                f"{self.path}: Cannot resume: {' and '.join(changed)} changed. Start anew with --overwrite."
            )

    def is_finished(self, fingerprint: dict[str, str], names: list[str]) -> bool:
        """Whether this very run is complete. One that stopped in the final move is completed now."""
        if self.is_unfinished:
            self._same(json.loads(self._state.read_text())["fingerprint"], fingerprint)
            if not self._ready.exists():
                return False
            self._move_into_place()
        elif not (self.path / RECORD).exists():
            return False
        self._same(open_run(self.path).info["fingerprint"], fingerprint)
        self.discard()
        if lost := [name for name in names if not (self.path / name).exists()]:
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
        space = Workspace(self._unfinished / "-".join(value[:8] for value in fingerprint.values()))
        for folder in (space.results, space.receipt(0, 0).parent, *(space.part(s, 0).parent for s in steps)):
            folder.mkdir(parents=True, exist_ok=True)
        write_json(self._state, {"fingerprint": fingerprint, "bounds": bounds})
        return space, bounds

    def discard(self) -> None:
        self._state.unlink(missing_ok=True)  # First, so that what is left can never be resumed.
        remove(self._unfinished)

    def publish(self, space: Workspace) -> None:
        for stray in space.results.glob(f"{TEMPORARY}*"):
            remove(stray)
        space.results.rename(self._ready)
        self._move_into_place()
        self.discard()

    def _move_into_place(self) -> None:
        """The record goes first and comes last, so the folder is never taken for finished in between."""
        if not (self._ready / RECORD).exists():
            return
        old = self._old_files()
        (self.path / RECORD).unlink(missing_ok=True)
        for path in old:
            remove(path)
        for path in sorted(self._ready.iterdir(), key=lambda path: path.name == RECORD):
            remove(self.path / path.name)
            path.rename(self.path / path.name)
