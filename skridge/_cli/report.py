"""Errors and warnings as one line each, naming the file, so that a batch can go on."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike


class UsageError(Exception):
    """The arguments make no sense, whatever the files hold."""


class WriteError(Exception):
    """An output cannot be written; the message names it."""


class Hint(UserWarning):
    """Nothing is wrong, but an option would do better."""


class Batch:
    """Attempts on several files, and the exit status that they add up to."""

    def __init__(self, quiet: bool = False) -> None:
        self.status = 0
        self._hints: set[str] = set()
        self._quiet = quiet

    @contextmanager
    def attempt(self, path: str | PathLike[str]) -> Iterator[None]:
        """Report what goes wrong in the block against ``path``, and carry on after it."""
        seen: set[str] = set()

        def show(message: Warning | str, *_: object) -> None:
            # The frames of a stack would each repeat it, with their own figures.
            gist = re.sub(r"-?\d[\d.e+-]*", "", str(message))
            if isinstance(message, Hint):
                if not self._quiet and gist not in self._hints:  # once for all the files
                    self._hints.add(gist)
                    _print_line(f"hint: {path}: {message}")
            elif gist not in seen:
                seen.add(gist)
                print_warning(f"{path}: {message}")

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                yield
        except (BrokenPipeError, UsageError):
            raise
        except Exception as error:
            print_error(f"{path}: {cause(error)}")
            self.status = 1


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


def cause(error: Exception) -> str:
    """Return what an exception says, in the words that a user needs."""
    if isinstance(error, MemoryError):
        return "not enough memory"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done. Only a terminal shows it."""
    from tqdm import tqdm  # not for --help

    hidden = quiet or not sys.stderr.isatty()
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, total=1, bar_format=layout, leave=False, disable=hidden) as bar:
        yield lambda share: bar.update(min(share, 1) - bar.n)


def in_terms_of_options(message: str) -> str:
    """Reword a warning of the library's, which names keywords and counts images within a slab."""
    message = re.sub(r" (in|of) image \d[\d, ]*:", ":", message)
    message = re.sub(r"\b(noise_model|preset|mosaic)=['\"]([\w-]+)['\"]", r"--\1 \2", message)
    message = message.replace("pattern as mosaic", "pattern as --mosaic")
    message = re.sub(r"(--)?\bnoise_model\b", "--noise-model", message)
    return message.removesuffix(" skridge.diagnose shows more.")


def print_warning(message: str) -> None:
    _print_line(f"warning: {message}")


def print_error(message: str) -> None:
    _print_line(f"error: {message}")


def _print_line(message: str) -> None:
    # A damaged file can put any bytes into a message, and a terminal would obey some of them.
    line = " ".join(map(str.strip, message.splitlines()))
    print("skridge:", re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line), file=sys.stderr, flush=True)
