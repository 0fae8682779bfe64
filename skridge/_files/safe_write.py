"""Writing that leaves the whole new file or the old one, never a part."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .record import FileError


def check_writable(path: Path, folder: bool = False) -> None:
    """Fail now, before any long work, if `replacing_path` could not write ``path``."""
    target = _resolve(path)
    if target.exists() and not (target.is_dir() if folder else target.is_file()):
        wanted = "a folder" if folder else "a regular file"
        raise FileError("it is a folder" if target.is_dir() else f"it is not {wanted}")
    if not target.parent.exists():
        raise FileError("its folder does not exist")
    if os.name == "nt" and target.is_file():
        # Windows will not replace a file that is read-only, or open in another program.
        with _explaining_denial():
            open(target, "r+b").close()
            os.replace(target, target)
    with _temporary_beside(target):
        pass


@contextmanager
def replacing_path(path: Path, folder: bool = False, overwrite: bool = True) -> Iterator[Path]:
    """Make an empty file or folder that replaces ``path`` if the block ends without error."""
    target = _resolve(path)
    with _temporary_beside(target, "".join(path.suffixes[-2:])[-16:], folder) as temporary:
        # The mode is set before any data, so that a private file is never readable by others.
        with suppress(OSError):
            temporary.chmod(target.stat().st_mode | 0o600)
        yield temporary
        if not folder:
            with open(temporary, "r+b") as stream:
                os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        if not overwrite and target.exists():
            raise FileError("another program made it during the run; pass --force to overwrite it")
        if not (folder and overwrite and target.exists()):
            _rename(temporary, target)
            return
        # No system swaps two folders in one step.
        with _temporary_beside(target, folder=True) as bin:
            try:
                _rename(target, bin / "old")
                _rename(temporary, target)
            finally:
                if not target.exists():
                    _rename(bin / "old", target)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Like `replacing_path`, with the file open."""
    with replacing_path(path) as temporary, open(temporary, "wb") as stream:
        yield stream


def _resolve(path: Path) -> Path:
    # Write through a symbolic link, as opening it would, rather than replace the link.
    return Path(os.path.realpath(path))


@contextmanager
def _temporary_beside(target: Path, suffix: str = "", folder: bool = False) -> Iterator[Path]:
    # Not the tempfile module: its files ignore the umask, and only their owner can read them.
    temporary = target.with_name(f".skridge-{secrets.token_hex(8)}{suffix}.tmp")
    try:
        temporary.mkdir() if folder else temporary.touch()
        yield temporary
    finally:
        with suppress(OSError):
            shutil.rmtree(temporary) if folder else temporary.unlink()


def _rename(source: Path, target: Path) -> None:
    # On Windows, a virus scanner holds a new file for a moment.
    for _ in range(20 if os.name == "nt" else 0):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.1)
    with _explaining_denial():
        os.replace(source, target)


@contextmanager
def _explaining_denial() -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise FileError(
            "permission denied; is it read-only, or open in another program?"
        ) from error
