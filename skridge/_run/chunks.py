"""Denoises a large image in memory as chunks, each with a halo.

The passes hold about eight copies of what they work on, and one core works alone between them.
Chunks bound the memory, and with two under way no core waits.
"""

import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from .._input import stacks
from .._settings import Settings
from .._utils import arrays, threads
from .._utils.arrays import Array
from . import error
from .halo import halos
from .plan import Plan
from .progress import Advance

# A chunk's side is at least this long, and this many halos, since those are denoised twice.
_LEAST_SIDE, _LEAST_HALOS = 960, 20
_LEAST_SIDE_ON_GPU = 3000  # it has no core to keep busy, and pays for each call
_REPORT_SECONDS = 0.1


class Span(NamedTuple):
    """A chunk along one axis."""

    own: slice
    read: slice  # with the halo
    kept: slice  # `own`, within `read`


def may_split(shape: tuple[int, ...]) -> bool:
    """Whether images of `shape` (D, H, W, C) are large enough, whatever their halo."""
    return max(shape[1:3]) >= 2 * _LEAST_SIDE and math.prod(shape[1:3]) >= 2 * _LEAST_SIDE**2


def split(batch: Array, plans: Sequence[Plan], settings: Settings) -> list[tuple[Span, ...]]:
    """The rows and columns of each chunk; none if `batch` goes whole. Threads have no say in it."""
    shape = tuple(batch.shape[1:])
    if len(plans) > 1 or not may_split(shape):
        return []
    # The outer half of the passes' halo changes a result by far less than its error. It is kept
    # for white noise, whose results are the same in one piece or in many.
    share = 1 if plans[0].field.known.covariance is None else 0.5
    least = _LEAST_SIDE if _on_host(batch, settings) else _LEAST_SIDE_ON_GPU
    axes = []
    for length, halo in zip(shape[1:3], halos(settings, plans, shape, share)[1:], strict=True):
        count = max(1, length // max(least, _LEAST_HALOS * halo))
        edges = itertools.pairwise(length * i // count for i in range(count + 1))
        axes.append([_span(start, stop, halo, length) for start, stop in edges])
    chunks = list(itertools.product(*axes))
    return chunks if len(chunks) > 1 else []


def denoise(
    image: Array, plan: Plan, settings: Settings, chunks: list[tuple[Span, ...]], advance: Advance
) -> Array:
    """As `planes.denoise`, for one `image` of any type: only its chunks become floats."""
    like = stacks.load(image[..., :1, :1, :], settings.backend)
    with arrays.on_device_of(like):
        result = arrays.empty(tuple(image.shape), like)
    read = sum(math.prod(span.read.stop - span.read.start for span in chunk) for chunk in chunks)
    share = math.prod(image.shape[2:4]) / read  # of the work that counts as progress

    def work(index: int, n_threads: int | None, advance: Advance) -> None:
        rows, columns = chunks[index]
        field = plan.field.window(slice(None), rows.read, columns.read)
        with arrays.on_device_of(like):
            result[:, :, rows.own, columns.own, :] = error.operation(settings)(
                stacks.load(image[:, :, rows.read, columns.read, :], settings.backend),
                [plan._replace(field=field)],
                n_threads,
                lambda values: advance(share * values),
                (0, rows.read.start, columns.read.start),
            )[:, :, rows.kept, columns.kept, :]

    n_threads = settings.n_threads or threads.share_of(threads.usable_cores())
    in_pairs = len(chunks) // 2 * 2 if n_threads > 1 and _on_host(image, settings) else 0
    _two_at_a_time(work, in_pairs, -(-n_threads // 2), advance)
    for index in range(in_pairs, len(chunks)):
        work(index, settings.n_threads, advance)
    return result


def _two_at_a_time(work: Callable[..., None], count: int, n_threads: int, advance: Advance) -> None:
    """Progress is passed on from this thread, which also hears of a cancellation."""
    done: deque[float] = deque()
    stopped = threading.Event()

    def note(values: float) -> None:
        if stopped.is_set():
            raise CancelledError
        done.append(values)

    pool = ThreadPoolExecutor(2, thread_name_prefix="skridge")
    try:
        for future in [pool.submit(work, index, n_threads, note) for index in range(count)]:
            while not wait([future], _REPORT_SECONDS).done or done:
                advance(sum(done.popleft() for _ in range(len(done))))
            future.result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def _span(start: int, stop: int, halo: int, length: int) -> Span:
    low, high = max(start - halo, 0), min(stop + halo, length)
    return Span(slice(start, stop), slice(low, high), slice(start - low, stop - low))


def _on_host(image: Array, settings: Settings) -> bool:
    return isinstance(image, np.ndarray) and settings.backend != "cupy"
