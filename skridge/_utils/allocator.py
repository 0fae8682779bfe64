"""Keeps glibc from returning each tile's memory to the system.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, so that freed memory leaves the process at
once. Every tile then faults its arrays in anew, which costs a fast pass nearly half as much again.
"""

import ctypes
import functools
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# mallopt's parameters: how much free memory is kept, and the size from which a block gets its own
# pages. Larger blocks are whole planes, which are few.
_TRIM, _MMAP = -1, -3
_GENEROUS = {_TRIM: 2**25, _MMAP: 2**22}
_DEFAULT_MMAP = 2**17

_lock = threading.Lock()
_users = 0


@functools.cache
def expect_planes() -> None:
    """Free one large block, since glibc keeps up to twice the largest that it has seen freed.

    Otherwise each call on a small image faults its planes in anew: a tenth of a draft's time.
    """
    np.empty(2**24, np.uint8)


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend the environment's threshold while any thread is within, and then trim as it asks."""
    global _users
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    tuned_by_user = "MALLOC_MMAP_THRESHOLD_" in os.environ
    if not trim.isdecimal() or tuned_by_user or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    with _lock:
        _users += 1
        for parameter, value in _GENEROUS.items():
            libc.mallopt(parameter, value)
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                libc.mallopt(_TRIM, min(int(trim), 2**31 - 1))
                libc.mallopt(_MMAP, _DEFAULT_MMAP)
        libc.malloc_trim(0)
