"""Warnings that point at the user's own line."""

import inspect
import warnings

_LIBRARIES = "skridge", "sklearn", "contextlib"


class DenoisingWarning(UserWarning):
    """The result looks wrong. The message says what was seen, and what to try.

    A call gives at most one. To make it an error, use
    ``warnings.simplefilter("error", skridge.DenoisingWarning)``.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside skridge and scikit-learn, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
