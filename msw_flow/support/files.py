"""Files that appear whole or not at all."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

TEMPORARY = ".tmp-"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """A name of its own beside `path`. The file or folder written there then takes the place of `path`."""
    temporary = path.with_name(f"{TEMPORARY}{uuid4().hex}")
    try:
        yield temporary
        if durable and temporary.is_file():
            with temporary.open("rb+") as file:  # Else a power cut could leave the name without the bytes.
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        remove(temporary)


def write_json(path: Path, value: Any) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(value, indent=1) + "\n")
