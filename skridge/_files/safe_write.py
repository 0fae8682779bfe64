"""Writing that leaves the whole new file or the old one, never a part."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .record import FileError


def check_writable(path: Path) -> None:
    """Fail now, before any long work, if `replacing` could not write ``path``."""
    target = _resolve(path)
    if target.exists() and not target.is_file():
        raise FileError("it is a folder" if target.is_dir() else "it is not a regular file")
    if not target.parent.exists():
        raise FileError("its folder does not exist")
    with _temporary_beside(target):
        pass


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of ``path`` if the block ends without error."""
    target = _resolve(path)
    with _temporary_beside(target) as stream:
        # Before any data, so that a private file is never readable. Some disks have no modes.
        with suppress(OSError):
            shutil.copymode(target, stream.name)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        stream.close()
        os.replace(stream.name, target)


def _resolve(path: Path) -> Path:
    # Write through a symbolic link, as opening it would, rather than replace the link.
    return Path(os.path.realpath(path))


@contextmanager
def _temporary_beside(target: Path) -> Iterator[BinaryIO]:
    # Not the tempfile module: its files ignore the umask, and only their owner can read them.
    temporary = target.with_name(f".skridge-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "w+b") as stream:
            yield stream
    finally:
        with suppress(OSError):
            temporary.unlink()
