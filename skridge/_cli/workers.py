"""Several files at once, so that no core waits while a file is read, planned or written.

Workers are processes, since Python's warning filters and its interpreter lock belong to the whole
process. The standard pools would do, but they cannot be stopped without leaving partial files.
"""

from __future__ import annotations

import math
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NoReturn

from .._files import registry
from .._files.limits import memory_size
from .batch import Event, Finished
from .report import Message, UsageError

# Takes the index of a file, its number of threads, and where its events go. The last is Finished.
Work = Callable[[int, int | None, Callable[[Event], None]], None]

# Below both of these, a batch is done before another process has started.
_FEW_FILES, _FEW_BYTES = 12, 1 << 20
# A worker's memory: at rest, and for each byte of a plain or a lossy file.
_AT_REST, _PER_BYTE, _PER_LOSSY_BYTE = 250e6, 30, 200


def count(sources: list[Path], cores: int) -> int:
    """Return how many files to work on at once: one a core, within half of the memory."""
    total = largest = 0
    for path in sources:
        if os.path.isdir(path):  # a store, whose chunks keep the cores busy
            return 1
        with suppress(OSError):
            size, format = path.stat().st_size, registry.format_of_name(path)
            total += size
            largest = max(
                largest, size * (_PER_LOSSY_BYTE if format and format.lossy else _PER_BYTE)
            )
    if len(sources) < _FEW_FILES and total < _FEW_BYTES:
        return 1
    return max(1, min(cores, len(sources), int(memory_size() / 2 / (_AT_REST + largest))))


def run(
    work: Work, sources: list[Path], n_workers: int, cores: int, tell: Callable[[int, Event], None]
) -> None:
    """Do the work on each source, and pass on its events."""
    waiting = list(reversed(range(len(sources))))
    processes: dict[Any, multiprocessing.Process] = {}  # by their connection
    busy: dict[Any, int] = {}

    def assign(connection: Any = None) -> None:
        if not waiting:
            return
        if connection is None:
            connection, theirs = multiprocessing.Pipe()
            process = multiprocessing.Process(target=_serve, args=(work, theirs), daemon=True)
            process.start()
            processes[connection] = process
            theirs.close()
        busy[connection] = waiting.pop()
        # The last files take over the cores of the workers that end first.
        n_threads = cores if len(waiting) < n_workers else math.ceil(cores / n_workers)
        with suppress(OSError):  # its end shows as the next event
            connection.send((busy[connection], n_threads))

    try:
        for _ in range(n_workers):
            assign()
        while busy:
            ready: list[Any] = wait(list(busy))
            for connection in ready:
                index = busy[connection]
                try:
                    event, successor = connection.recv(), connection
                except (EOFError, OSError):
                    text = "the process that had it ended suddenly; is there enough memory?"
                    tell(index, Message("error", str(sources[index]), text))
                    event, successor = Finished("", 0), None
                if isinstance(event, UsageError):
                    raise event
                tell(index, event)
                if isinstance(event, Finished):
                    del busy[connection]
                    assign(successor)
    finally:
        _stop(processes)
        for connection, index in busy.items():  # a file may have been finished meanwhile
            with suppress(EOFError, OSError):
                while connection.poll():
                    if isinstance(event := connection.recv(), Message | Finished):
                        tell(index, event)


def _stop(processes: dict[Any, multiprocessing.Process]) -> None:
    for connection, process in processes.items():
        if os.name == "nt":  # there, terminate would leave the temporary file
            connection.close()
        else:
            process.terminate()
    for process in processes.values():
        process.join()


def _serve(work: Work, connection: Any) -> None:
    parent: Any = multiprocessing.parent_process()

    def leave(*_: object) -> NoReturn:
        signal.signal(signal.SIGTERM, lambda *_: None)  # nothing may interrupt the cleaning up
        sys.exit(1)

    def send(event: Event | UsageError) -> None:
        if not parent.is_alive():
            leave()
        connection.send(event)

    for name in {"SIGINT", "SIGHUP", "SIGBREAK"} & vars(signal).keys():
        signal.signal(getattr(signal, name), signal.SIG_IGN)  # the parent then stops the workers
    signal.signal(signal.SIGTERM, leave)
    with suppress(EOFError, OSError):
        while parent.sentinel not in wait([connection, parent.sentinel]):
            index, n_threads = connection.recv()
            try:
                work(index, n_threads, send)
            except UsageError as error:
                send(error)
