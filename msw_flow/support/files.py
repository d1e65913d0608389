"""Files that appear whole or not at all."""

import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

TEMPORARY = ".tmp-"

# On Windows, virus scanners and sync clients hold each fresh file open for a moment, and nobody can rename
# or delete it meanwhile. These pauses add up to about two seconds.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8)


def _patiently(action: Callable[[], object]) -> None:
    for pause in _PAUSES:
        try:
            action()
        except PermissionError:
            time.sleep(pause)
        else:
            return
    action()


def rename(source: Path, target: Path) -> None:
    """Move a file or folder. A file at `target` is replaced."""

    def move() -> None:
        if target.is_dir():  # Windows would call this a lack of permission, and we would wait in vain.
            raise FileExistsError(f"{target} is a folder that exists")
        source.replace(target)

    _patiently(move)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        _patiently(lambda: shutil.rmtree(path))
    elif os.path.lexists(path):
        _patiently(path.unlink)


def is_held(path: Path) -> bool:
    """Whether another program has the file open in a way that stops us replacing it, as Excel does."""
    try:
        _patiently(lambda: path.rename(path))  # Changes nothing, but needs the same access.
    except PermissionError:
        return True
    return False


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """A name of its own beside `path`. The file or folder written there then takes the place of `path`."""
    temporary = path.with_name(
        TEMPORARY + secrets.token_hex(5)
    )  # Short: Windows allows a path 260 characters.
    try:
        yield temporary
        if durable and temporary.is_file():
            _patiently(lambda: _flush(temporary))
        if temporary.is_dir() and path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        rename(temporary, path)
    finally:
        remove(temporary)


def _flush(path: Path) -> None:
    """Else a power cut could leave the name without the bytes."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def write_json(path: Path, value: Any) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(value, indent=1) + "\n", "utf-8")
