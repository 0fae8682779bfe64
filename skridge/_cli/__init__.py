"""The ``skridge`` command: a thin layer over the estimators and the file formats.

Each subcommand is a module with ``run(options) -> int``. It is imported only after the arguments
are parsed, so that ``--help`` and usage errors need neither NumPy nor scikit-learn.
"""

from __future__ import annotations

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from .options import check_together
from .parser import parse
from .report import UsageError, print_message


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status.

    That is 0 for success, 1 if any file failed, 2 for a mistake in the arguments, and 128 plus
    the signal's number if interrupted.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file name that the terminal cannot encode must not stop a batch.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
        if problem := check_together(options):
            raise UsageError(problem)
        with _exit_on_termination():
            return import_module(f".{options.command}", __name__).run(options)
    except SystemExit as request:
        return int(request.code or 0)
    except UsageError as error:
        print_message("error", str(error))
        return 2
    except KeyboardInterrupt:
        print_message("error", "interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # As under `| head`. Without this, Python complains again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


@contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Unwind when a scheduler ends the job or the terminal closes, so that no temporary stays."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Windows sends SIGBREAK, as on Ctrl-Break. Under nohup, SIGHUP is ignored and stays so.
    names = [name for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    previous = {
        number: signal.signal(number, lambda number, _: sys.exit(128 + number))
        for number in (getattr(signal, name) for name in names)
        if signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
