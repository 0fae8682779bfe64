"""The record of denoising that a result carries in its metadata."""

import re

import skridge

KEY = "skridge"  # where a format stores text under a name
_START = "Denoised by skridge "


def note(details: str) -> str:
    """Return the record, in the printable ASCII that every format can hold."""
    return re.sub(r"[^ -~]", "?", f"{_START}{skridge.__version__}: {details}")


def is_in(text: object) -> bool:
    """Whether this metadata holds a record."""
    return _START.encode() in text if isinstance(text, bytes) else _START in str(text)


def appended(earlier: object, note: str) -> str:
    """Return the value of an attribute that holds one record to a line."""
    return f"{earlier}\n{note}" if earlier else note
