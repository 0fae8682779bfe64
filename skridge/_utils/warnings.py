"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LIBRARIES = "skridge", "sklearn", "contextlib"
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class DenoisingWarning(UserWarning):
    """The result looks wrong. The message says what was seen, and what to try.

    A call gives at most one. To make it an error, use
    ``warnings.simplefilter("error", skridge.DenoisingWarning)``.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside skridge and scikit-learn, however deep the call is."""
    if category is DenoisingWarning and (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def one_denoising_warning() -> Iterator[list[str]]:
    """Hold back each DenoisingWarning in the list that this yields, and give the first at the end.

    The first is the nearest to the cause.
    """
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
    if held:
        warn(held[0], DenoisingWarning)
