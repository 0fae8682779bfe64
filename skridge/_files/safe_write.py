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
def replacing_path(path: Path) -> Iterator[Path]:
    """Make an empty file that takes the place of ``path`` if the block ends without error."""
    target = _resolve(path)
    with _temporary_beside(target, ".gz" * (path.suffix.lower() == ".gz")) as temporary:
        # The mode is set before any data, so that a private file is never readable by others.
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode | 0o600)
        yield temporary
        with open(temporary, "r+b") as stream:
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Like `replacing_path`, with the file open."""
    with replacing_path(path) as temporary, open(temporary, "wb") as stream:
        yield stream


def _resolve(path: Path) -> Path:
    # Write through a symbolic link, as opening it would, rather than replace the link.
    return Path(os.path.realpath(path))


@contextmanager
def _temporary_beside(target: Path, suffix: str = "") -> Iterator[Path]:
    # Not the tempfile module: its files ignore the umask, and only their owner can read them.
    temporary = target.with_name(f".skridge-{secrets.token_hex(8)}.tmp{suffix}")
    try:
        temporary.touch()
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()
