"""All that the command prints as it works through its files, and the status they add up to."""

from __future__ import annotations

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from .report import Message, UsageError, attempt, print_message

_FIGURES = str.maketrans("", "", "0123456789.e+-")


class Finished(NamedTuple):
    line: str  # empty if the file failed
    seconds: float


# What the work on a file reports. A float is the share of it that is done.
Event = Message | Finished | float


class Batch:
    def __init__(self, options: Namespace) -> None:
        self.n_done = self.n_skipped = self.n_failed = self.n_unreadable = 0
        self._options, self._quiet = options, getattr(options, "quiet", False)
        self._said: set[tuple[str, str]] = set()
        self._warned: set[str] = set()
        self._start = time.perf_counter()
        self._first_progress = 0.0  # when the library was loaded, and the work had begun
        self._sources: list[Path] = []
        self._shares: dict[int, float] = {}  # of the files that have begun
        self._held: dict[int, list[Message | Finished]] = {}
        self._turn = 0  # files are reported in order, whichever ends first
        self._bar: Any = None

    @property
    def status(self) -> int:
        return min(self.n_failed, 1)

    def attempt(self, path: str | PathLike[str]) -> AbstractContextManager[None]:
        """Report what goes wrong in the block against ``path``, and carry on after it."""
        return attempt(path, self._options, self._show)

    @contextmanager
    def working_on(self, sources: list[Path], summarise: bool) -> Iterator[None]:
        """Show the progress that `tell` hears of, on a terminal, and sum up at the end."""
        self._sources = sources
        if sources and not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout, total = "{l_bar}{bar}| {unit}", self.n_skipped + len(sources)
            options = {"bar_format": layout, "unit": "", "miniters": 0, "leave": False}
            self._bar = tqdm(total=total, desc=self._title(), **options)
        try:
            yield
        except UsageError:
            summarise = False
            raise
        finally:
            if self._bar is not None:
                self._bar.close()
            for index in sorted(self._held):  # after an interruption
                for event in self._held.pop(index):
                    self._show(event)
            if summarise and not self._quiet:
                print(self._summary(), flush=True)

    def tell(self, index: int, event: Event) -> None:
        """Take an event of the source with this index."""
        if isinstance(event, Message | Finished):
            self._held.setdefault(index, []).append(event)
        if not isinstance(event, Message):
            self._first_progress = self._first_progress or time.perf_counter()
            self._shares[index] = 1.0 if isinstance(event, Finished) else event
        for held in iter(lambda: self._held.pop(self._turn, None), None):
            for earlier in held:
                self._show(earlier)
        if self._bar is not None and self._turn < len(self._sources):
            self._bar.desc = self._title()
            self._bar.unit = self._time_left()
            self._bar.update(self.n_skipped + sum(self._shares.values()) - self._bar.n)

    def _title(self) -> str:
        name = self._sources[self._turn].name
        return ", ".join(filter(None, [self._count(self._turn + 1), name]))

    def _show(self, event: Message | Finished) -> None:
        with nullcontext() if self._bar is None else self._bar.external_write_mode():
            if isinstance(event, Message):
                self._show_message(event)
                return
            self._turn += 1
            self.n_done += bool(event.line)
            if event.line and not self._quiet:
                left = self._time_left() if self._turn < len(self._sources) else ""
                figures = filter(None, [f"{event.seconds:.1f} s", self._count(self._turn), left])
                print(f"{event.line} ({', '.join(figures)})", flush=True)

    def _show_message(self, message: Message) -> None:
        kind, path, text = message
        # The frames of a stack would each repeat a warning with their own figures, and every
        # file a hint.
        gist = "" if kind == "hint" else path, text.translate(_FIGURES)
        if kind == "error":
            self.n_failed += 1
        elif gist in self._said or (kind == "hint" and self._quiet):
            return
        self._said.add(gist)
        if kind == "warning":
            self._warned.add(path)
        print_message(kind, f"{path}: {text}")

    def _count(self, n: int) -> str:
        """Return such as "12 of 340". A resumed batch counts on from where it stopped."""
        total = self.n_skipped + len(self._sources)
        return f"{self.n_skipped + n} of {total}" if total > 1 else ""

    def _time_left(self) -> str:
        if not (done := sum(self._shares.values())):
            return ""
        elapsed = time.perf_counter() - self._first_progress
        return f"about {_duration(elapsed * (len(self._sources) / done - 1))} left"

    def _summary(self) -> str:
        n_warned = len(self._warned & set(map(str, self._sources)))
        line = (
            f"{self.n_done} done, {self.n_skipped} skipped, {self.n_failed} failed, "
            f"{n_warned} warned, in {_duration(time.perf_counter() - self._start)}"
        )
        if self.n_unreadable:
            line += f"; {self.n_unreadable} in other formats left out"
        if (n_left := len(self._sources) - self._turn) > 0:
            line += f"; stopped with {n_left} to do"
            if not self._options.force:  # or an output that exists may be an older one
                line += ": run it again with --skip-existing to go on"
        return line


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
