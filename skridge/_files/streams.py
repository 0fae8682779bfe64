"""Streams of bytes, for the formats that may be gzipped."""

from __future__ import annotations

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from .limits import BEST_DEFLATE, check_length, check_size
from .record import FileError

GZIP_SIGNATURE = b"\x1f\x8b"
_PIECE = 1 << 20


def name_of(path: Path) -> str:
    """Return a file's name in lower case. That of a temporary ends as its output's does."""
    return path.name.lower().removesuffix(".tmp")


def is_zipped(path: Path) -> bool:
    with open(path, "rb") as stream:
        return stream.read(2) == GZIP_SIGNATURE


@contextmanager
def open_maybe_zipped(path: Path, mode: Literal["rb", "wb"] = "rb") -> Iterator[Any]:
    """Open a file through gzip if it is zipped, or is to be written under a name in ``.gz``."""
    zipped = is_zipped(path) if mode == "rb" else name_of(path).endswith(".gz")
    with open(path, mode) as stream:
        if not zipped:
            yield stream
            return
        # No name, or gzip would record that of the temporary file.
        with gzip.GzipFile("", mode, compresslevel=3, fileobj=stream) as unzipped:
            yield unzipped


def read_array(stream: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Read a piece at a time, since gzip would hold a second copy of one long read."""
    data = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    for start in range(0, data.size, _PIECE):
        piece = data[start : start + _PIECE]
        if stream.readinto(piece.data) < piece.size:
            raise FileError("the file is truncated")
    return data.view(dtype).reshape(shape)


def write_array(stream: IO[bytes], array: np.ndarray, dtype: np.dtype) -> None:
    for piece in pieces(array):
        stream.write(piece.astype(dtype, copy=False).tobytes())


def pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield an array's values in C order, a bounded number at a time."""
    values = array.reshape(-1)
    for start in range(0, values.size, _PIECE // 8):
        yield values[start : start + _PIECE // 8]


def check_holds(path: Path, offset: int, frame: tuple[int, ...], n_bytes: int) -> None:
    """Refuse a header that claims more bytes from ``offset`` on than memory or the file holds."""
    check_size(frame[0], frame[1], n_bytes)
    check_length(offset + n_bytes, path.stat().st_size, BEST_DEFLATE if is_zipped(path) else 1)


def copy_bytes(source: IO[bytes], target: IO[bytes], size: float = math.inf) -> None:
    while size > 0 and (piece := source.read(int(min(size, _PIECE)))):
        target.write(piece)
        size -= len(piece)
