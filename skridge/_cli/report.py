"""What goes wrong with a file, as one line that names it, so that a batch can go on."""

from __future__ import annotations

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Literal, NamedTuple

from .options import worded


class UsageError(Exception):
    """The arguments make no sense, whatever the files hold."""


class WriteError(Exception):
    """An output cannot be written; the message names it."""


class Hint(UserWarning):
    """Nothing is wrong, but there is something to know."""


class Message(NamedTuple):
    kind: Literal["hint", "warning", "error"]
    path: str
    text: str


@contextmanager
def attempt(
    path: str | PathLike[str], options: Namespace, tell: Callable[[Message], None]
) -> Iterator[None]:
    """Turn the block's warnings and its exception into messages, and carry on after it."""

    def show(warning: Warning, *_: object) -> None:
        kind: Literal["hint", "warning"] = "hint" if isinstance(warning, Hint) else "warning"
        tell(Message(kind, str(path), cause(warning, options)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield
    except (BrokenPipeError, UsageError):
        raise
    except Exception as error:
        tell(Message("error", str(path), cause(error, options)))


@contextmanager
def blaming(option: str, options: Namespace) -> Iterator[None]:
    """Stop the command if the block fails, since every file would fail alike."""
    try:
        yield
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(": ".join(filter(None, [option, cause(error, options)]))) from error


@contextmanager
def writing(path: PathLike[str]) -> Iterator[None]:
    """Blame what goes wrong in the block on the output ``path``."""
    try:
        yield
    except Exception as error:
        reason = cause(error)
        if isinstance(error, OSError) and error.errno is None:
            reason += "; is the disk full?"  # NumPy reports a short write without its cause
        raise WriteError(f"cannot write {path}: {reason}") from error


def cause(error: Exception, options: Namespace | None = None) -> str:
    """Return what an exception says, in the words that a user needs."""
    if isinstance(error, MemoryError):
        return "not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if options and len(error.args) == 1 and isinstance(error.args[0], str):
        return worded(error.args[0], options) or type(error).__name__
    return str(error) or type(error).__name__


def print_message(kind: str, text: str) -> None:
    # A damaged file can put any bytes into a message, and a terminal would obey some of them.
    line = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", " ".join(map(str.strip, text.splitlines())))
    print(f"skridge: {kind}: {line}", file=sys.stderr, flush=True)
