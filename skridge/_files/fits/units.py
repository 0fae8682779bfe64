"""A FITS file as its header-and-data units, each header kept as the cards that it was.

astropy refuses to write a header that bends the standard, as those of many cameras do. So it
parses values and handles tile compression, and whatever need not change is copied.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ..._utils.optional import require
from ..limits import check_length
from ..record import FileError

BLOCK, _CARD = 2880, 80
_END = b"END".ljust(_CARD)
_PUNCTUATION = b":;<=>?@[\\]^_`"


def astropy_fits() -> Any:
    return require("astropy.io.fits", "fits")


def keyword(card: bytes) -> str:
    name = card[9:].partition(b"=")[0] if card.startswith(b"HIERARCH ") else card[:8]
    return printable(name).decode().partition("=")[0].strip().upper()


def printable(text: bytes) -> bytes:
    return re.sub(rb"[^ -~]", b" ", text)


class Header:
    """The cards before END."""

    def __init__(self, cards: list[bytes]) -> None:
        self.cards = list(cards)
        self._keywords = [keyword(card) for card in cards]

    def __contains__(self, name: str) -> bool:
        return name in self._keywords

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        text = printable(self.cards[self._keywords.index(name)]).decode()
        card = astropy_fits().Card.fromstring(text)
        card.verify("silentfix+ignore")
        return default if isinstance(card.value, astropy_fits().card.Undefined) else card.value

    def set(self, name: str, value: object, comment: str = "") -> None:
        if name not in self:
            self.cards.append(b"")
            self._keywords.append(name)
        index = self._keywords.index(name)
        comment = comment or printable(self.cards[index].partition(b" / ")[2]).decode().strip()
        self.cards[index] = astropy_fits().Card(name, value, comment[:40]).image.encode()

    def matching(self, pattern: str, wanted: bool = True) -> list[bytes]:
        """Return the cards whose keyword matches a regular expression, or those that do not."""
        pairs = zip(self._keywords, self.cards, strict=True)
        return [card for name, card in pairs if bool(re.fullmatch(pattern, name)) == wanted]

    def shape(self, prefix: str = "") -> tuple[int, ...]:
        n_axes = self.get(f"{prefix}NAXIS")
        if not 0 <= n_axes <= 999:
            raise FileError(f"damaged FITS file: it claims {n_axes} axes")
        return tuple(self.get(f"{prefix}NAXIS{axis}") for axis in range(n_axes, 0, -1))

    def __bytes__(self) -> bytes:
        text = b"".join(self.cards) + _END
        return text + b" " * (-len(text) % BLOCK)


@dataclass
class Unit:
    header: Header
    start: int
    data_start: int
    data_size: int

    @property
    def end(self) -> int:
        return self.data_start + self.data_size + -self.data_size % BLOCK

    @property
    def is_compressed(self) -> bool:
        return self.header.get("ZIMAGE") is True

    @property
    def image_shape(self) -> tuple[int, ...]:
        """The shape of its image; empty for a table."""
        if self.is_compressed:
            return self.header.shape("Z")
        is_image = str(self.header.get("XTENSION", "IMAGE")).strip() in ("IMAGE", "IUEIMAGE")
        return self.header.shape() if is_image else ()


def read_units(stream: IO[bytes]) -> Iterator[Unit]:
    """Yield the units. The standard allows records of any kind after the last."""
    position = 0
    while True:
        stream.seek(position)
        if not stream.read(8).startswith(b"XTENSION" if position else b"SIMPLE"):
            return
        stream.seek(position)
        header = _read_header(stream)
        shape = header.shape()
        if header.get("GROUPS") is True:
            shape = shape[:-1]
        n_values = header.get("PCOUNT", 0) + math.prod(shape) if shape else 0
        size = n_values * header.get("GCOUNT", 1) * abs(header.get("BITPIX")) // 8
        if not isinstance(size, int) or min(size, *shape, 0) < 0:
            raise FileError("damaged FITS file: a header gives an impossible size")
        unit = Unit(header, position, stream.tell(), size)
        yield unit
        position = unit.end


def check_complete(stream: IO[bytes], last: Unit) -> int:
    """Return the file's length. Only the last padding may be missing."""
    length = stream.seek(0, os.SEEK_END)
    check_length(last.data_start + last.data_size, length)
    return length


def _read_header(stream: IO[bytes]) -> Header:
    cards: list[bytes] = []
    while len(block := stream.read(BLOCK)) == BLOCK:
        for start in range(0, BLOCK, _CARD):
            if block[start : start + 8].rstrip(b" \0") == b"END":
                return Header(cards)
            cards.append(block[start : start + _CARD])
    raise FileError("the file is truncated or damaged: a header has no end")


def update_checksums(header: Header, data_sum: int) -> None:
    """Bring DATASUM and CHECKSUM up to date, if the header has them (FITS 4.0, appendix J)."""
    if "DATASUM" in header or "CHECKSUM" in header:
        header.set("DATASUM", str(data_sum), "data unit checksum")
    if "CHECKSUM" in header:
        header.set("CHECKSUM", "0" * 16, "HDU checksum")
        complement = 0xFFFFFFFF - word_sum(bytes(header), data_sum)
        columns = [_as_characters(byte) for byte in complement.to_bytes(4)]
        text = bytes(column[row] for row in range(4) for column in columns).decode()
        header.set("CHECKSUM", text[-1] + text[:-1], "HDU checksum")


def word_sum(data: Any, total: int = 0) -> int:
    """Add the 32-bit words of ``data`` to ``total``, in ones' complement."""
    whole = len(data) // 4
    total += int(np.frombuffer(data, ">u4", whole).sum(dtype=np.uint64))
    total += int.from_bytes(bytes(data[4 * whole :]).ljust(4, b"\0"))
    while total >> 32:
        total = (total & 0xFFFFFFFF) + (total >> 32)
    return total


def _as_characters(byte: int) -> list[int]:
    """Return four letters or digits whose sum exceeds that of "0000" by ``byte``."""
    codes = [ord("0") + byte // 4] * 4
    codes[0] += byte % 4
    for first in 0, 2:
        while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
            codes[first] += 1
            codes[first + 1] -= 1
    return codes
