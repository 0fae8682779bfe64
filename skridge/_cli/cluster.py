"""Where the tasks of a lazy image run: on a Dask cluster, or on this computer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._frontend import Progress, require
from .report import UsageError, cause, print_message

_CONNECT_SECONDS = 10
_VALUES_AT_A_TIME = 1 << 22


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield the client of the cluster at an address, or None without one."""
    if address is None:
        yield None
        return
    try:
        client = require("distributed", "dask").Client(address, timeout=_CONNECT_SECONDS)
    except (ImportError, OSError, ValueError) as error:
        raise UsageError(f"cannot use the Dask cluster at {address}: {cause(error)}") from error
    with client:
        if not client.nthreads():
            text = f"the Dask cluster at {address} has no workers yet; waiting for one"
            print_message("warning", text)
        yield client


def runner(client: Any, progress: Progress) -> Callable[[Any, int], None]:
    """Return a function that runs the tasks of a Dask array."""

    def run(tasks: Any, values_each: int) -> None:
        if client:
            _run_on_cluster(client, tasks, progress)
        else:
            _run_here(tasks, _VALUES_AT_A_TIME // values_each, progress)

    return run


def _run_on_cluster(client: Any, tasks: Any, progress: Progress) -> None:
    distributed = require("distributed", "dask")
    futures = distributed.futures_of(client.persist(tasks))
    try:
        for done, future in enumerate(distributed.as_completed(futures), 1):
            if future.status != "finished":
                future.result()  # raises its error
            progress(done / len(futures))
    finally:
        client.cancel(futures)


def _run_here(tasks: Any, n_blocks: int, progress: Progress) -> None:
    """Run one task at a time, each on all cores, and a few neighbouring blocks to a graph.

    Dask keeps a block until all its neighbours are done, which in one large graph can be a whole
    layer of the volume. Small graphs read some blocks again, and bound the memory.
    """
    sides = [1] * tasks.ndim
    while math.prod(sides) < min(n_blocks, tasks.npartitions):
        growing = [axis for axis in range(tasks.ndim) if sides[axis] < tasks.numblocks[axis]][-3:]
        sides[min(reversed(growing), key=sides.__getitem__)] += 1
    ranges = [range(0, n, side) for n, side in zip(tasks.numblocks, sides, strict=True)]
    done = 0

    def count(key: Any, *_: object) -> None:
        nonlocal done
        done += isinstance(key, tuple) and key[0] == part.name
        progress(done / tasks.npartitions)

    for corner in itertools.product(*ranges):
        part = tasks.blocks[tuple(slice(a, a + n) for a, n in zip(corner, sides, strict=True))]
        with require("dask.callbacks", "dask").Callback(posttask=count):
            part.compute(scheduler="synchronous")
