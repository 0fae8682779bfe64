"""Limits on size, checked against a file's header before any pixel is decoded."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from .record import FileError

MAX_FRAME_PIXELS = 10**9
BEST_DEFLATE = 1032  # the most bytes that one byte of a zlib or gzip stream can stand for


def check_size(height: int, width: int, n_bytes: int) -> None:
    """Refuse frames of ``height`` by ``width``, or ``n_bytes`` in all, if that is too much."""
    if height * width > MAX_FRAME_PIXELS:
        raise FileError(
            f"too large: its header claims {width} x {height} pixels, "
            f"and the limit is {MAX_FRAME_PIXELS // 10**6} megapixels a frame"
        )
    memory = memory_size()
    if n_bytes > memory:
        raise FileError(
            f"too large: its header claims {n_bytes / 1e9:.1f} GB of pixels, "
            f"and the limit is this computer's {memory / 1e9:.1f} GB of memory"
        )


def check_length(n_bytes: float, present: int, compression: float = 1) -> None:
    """Refuse a header that claims more than ``present`` bytes can hold at the best compression."""
    if n_bytes > present * compression:
        raise FileError(
            f"the file is truncated or damaged: its header claims more pixels "
            f"than its {present:,} bytes can hold"
        )


def memory_size() -> float:
    """Return the bytes of memory of the computer, or of the container if that has less."""
    # Windows tells neither, but there a hopeless allocation fails at once.
    size = math.inf
    with suppress(AttributeError, OSError, ValueError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size
