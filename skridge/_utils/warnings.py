"""Warnings as records that each front end words for itself, given at the user's own line."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

_LIBRARIES = "skridge", "sklearn", "contextlib"
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class DenoisingWarning(UserWarning):
    """The result looks wrong. The message says what was seen, and what to try.

    A call gives at most one. To make it an error, use
    ``warnings.simplefilter("error", skridge.DenoisingWarning)``.
    """


# Takes a keyword and its value as Python writes it, or "". Returns the front end's name for that
# setting, or None if it has no such setting.
Vocabulary = Callable[[str, str], str | None]


class Notice(str):
    """The message of a warning or an error: what was found, then sentences of advice.

    Keywords stand in backquotes, with any value or owner: `region of estimate_noise`. As a string,
    a notice is worded for Python.

    >>> notice = Notice("Stars were dimmed: by 40%.", "Try `preset='best'`.", channel=1)
    >>> print(notice)
    Stars were dimmed in channel 1: by 40%. Try preset='best'.
    >>> print(notice.worded(lambda keyword, value: None, {}))
    Stars were dimmed in channel 1: by 40%.
    """

    finding: str
    advice: tuple[str, ...]
    channel: int | None

    def __new__(
        cls, finding: str, *advice: str, channel: int | None = None, image: tuple[int, ...] = ()
    ) -> Self:
        """`channel` and `image` say where, before the finding's first colon."""
        sentences = finding.replace(":", f"{place(channel, image)}:", 1), *advice
        notice = super().__new__(cls, " ".join(sentences).replace("`", ""))
        notice.finding, notice.advice, notice.channel = finding, advice, channel
        return notice

    def worded(self, vocabulary: Vocabulary, settings: Mapping[str, object]) -> str:
        """The message for a front end, less the advice that it cannot or does already follow.

        The image's index is left out, since front ends pass the library parts of a stack.
        """
        finding = self.finding.replace(":", f"{place(self.channel)}:", 1)
        in_force = [f"`{keyword}={value!r}`" for keyword, value in settings.items()]
        new = (sentence for sentence in self.advice if not any(s in sentence for s in in_force))
        advice = (_translated(sentence, vocabulary) for sentence in new)
        first = _translated(finding, vocabulary) or finding.replace("`", "")
        return " ".join([first, *filter(None, advice)])


def place(channel: int | None, image: tuple[int, ...] = ()) -> str:
    """Such as " in channel 1 of image 3", or nothing."""
    parts = [] if channel is None else [f"channel {channel}"]
    parts += [f"image {', '.join(map(str, image))}"] if image else []
    return f" in {' of '.join(parts)}" if parts else ""


def _translated(sentence: str, vocabulary: Vocabulary) -> str | None:
    pieces = sentence.split("`")
    for index in range(1, len(pieces), 2):
        keyword, _, value = pieces[index].partition("=")
        if (name := vocabulary(keyword.partition(" of ")[0], value)) is None:
            return None
        pieces[index] = name
    return "".join(pieces)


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
