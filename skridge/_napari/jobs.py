"""Work in a background thread, with what goes wrong shown as napari's notifications."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

from napari.qt.threading import create_worker
from napari.utils import notifications
from qtpy.QtCore import QObject, Signal

from .._frontend import Progress

Work = Callable[[Progress], Any]
Wording = Callable[[Any], str]  # of a warning or an exception
_FIGURES = str.maketrans("", "", "0123456789.")


class _Cancelled(Exception):
    pass


class Jobs(QObject):
    """Runs one job at a time, since Python's warning filters belong to the whole process.

    A new job cancels the one under way, whose result is never delivered.
    """

    progressed = Signal(float)
    failed = Signal(str)
    idle = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.busy = False
        self._cancelled = threading.Event()
        self._next: tuple[Work, Callable[[Any], None], Wording] | None = None
        self._said: set[str] = set()

    def start(self, work: Work, deliver: Callable[[Any], None], worded: Wording) -> None:
        """Call ``work(progress)`` in the background, then `deliver` its result in Qt's thread."""
        self.cancel()
        self._next = work, deliver, worded
        if not self.busy:
            self._start_next()

    def cancel(self) -> None:
        self._next = None
        self._cancelled.set()

    def allow_repeats(self) -> None:
        """Each message is shown once until this is called, or panning would repeat it for ever."""
        self._said.clear()

    def _start_next(self) -> None:
        self.busy = self._next is not None
        if self._next is None:
            self.idle.emit()
            return
        (work, self._deliver, self._worded), self._next = self._next, None
        self._cancelled.clear()
        worker = create_worker(self._attempt, work, _start_thread=False)
        worker.returned.connect(self._report)
        worker.finished.connect(self._start_next)
        worker.start()

    def _attempt(self, work: Work) -> tuple[Any, list[warnings.WarningMessage]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            try:
                return work(self._progress), caught
            except Exception as error:
                return error, caught

    def _progress(self, share_done: float) -> None:
        if self._cancelled.is_set():
            raise _Cancelled
        self.progressed.emit(share_done)

    def _report(self, outcome: tuple[Any, list[warnings.WarningMessage]]) -> None:
        if self._cancelled.is_set():
            return
        result, caught = outcome
        for warning in caught:
            self._say(notifications.show_warning, self._worded(warning.message))
        if isinstance(result, Exception):
            self._say(notifications.show_error, message := self._worded(result))
            self.failed.emit(message)
        else:
            self._deliver(result)

    def _say(self, show: Callable[[str], None], message: str) -> None:
        gist = message.translate(_FIGURES)
        if gist not in self._said:
            self._said.add(gist)
            show(f"skridge: {message}")
