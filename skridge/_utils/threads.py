"""Runs tasks on threads that live no longer than one pass, so that ``fork`` is safe."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


class _Callers:
    """The calls under way in this process. They share its cores, and hold BLAS to one thread."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.limits: Any = None

    def after_fork(self) -> None:
        self.lock, self.count = threading.Lock(), 0


_callers, _this_thread = _Callers(), threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_callers.after_fork)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _let_go_of_blas() -> None:
    """threadpoolctl 3.8 ignores other threads until the one that set a limit leaves a ``with``."""
    with _blas().select(user_api=[]).limit():
        pass


@contextlib.contextmanager
def sharing_cores() -> Iterator[None]:
    """Count this thread among those that denoise, once however deep the contexts nest."""
    if getattr(_this_thread, "counted", False):
        yield
        return
    with _callers.lock:
        if _callers.count == 0:
            _callers.limits = _blas().limit(limits=1)
            _let_go_of_blas()
        _callers.count += 1
    try:
        _this_thread.counted = True
        yield
    finally:
        _this_thread.counted = False
        with _callers.lock:
            _callers.count = max(_callers.count - 1, 0)
            if _callers.count == 0:
                _callers.limits.restore_original_limits()
                _let_go_of_blas()


@functools.cache
def _cores(affinity: int, loky_limit: str | None) -> int:
    """joblib reads files, so it is asked anew only if one of these has changed."""
    return int(joblib.cpu_count())


def usable_cores() -> int:
    """The cores that affinity, container quotas and OMP_NUM_THREADS leave to this process."""
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    affinity = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
    cores = _cores(affinity, os.environ.get("LOKY_MAX_CPU_COUNT"))
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores


def share_of(cores: int) -> int:
    """The part of `cores` that falls to each call now under way."""
    return max(1, cores // max(1, _callers.count))


@contextlib.contextmanager
def in_order(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_threads: int
) -> Iterator[Iterator[Result]]:
    """Give ``function(task)`` for each task in turn, whatever the number of threads."""
    if min(n_threads, len(tasks)) <= 1:
        yield map(function, tasks)
        return
    pool = ThreadPoolExecutor(n_threads - 1, thread_name_prefix="skridge")
    pending: deque[tuple[Task, Future[Result]]] = deque()

    def first_result() -> Result:
        """Until it is there, this thread takes on tasks too: waking a sleeper costs more."""
        for index in range(len(pending)):
            task, future = pending[index]
            if pending[0][1].done():
                break
            if future.cancel():
                pending[index] = task, Future()
                pending[index][1].set_result(function(task))
        return pending.popleft()[1].result()

    def results() -> Iterator[Result]:
        for task in tasks:
            pending.append((task, pool.submit(function, task)))
            if len(pending) > 4 * n_threads:  # bounds the results held in memory
                yield first_result()
        while pending:
            yield first_result()

    try:
        yield results()
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, only the running tasks finish
