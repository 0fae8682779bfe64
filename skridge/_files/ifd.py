"""TIFF's directories of tags, which EXIF uses too, read and written without being interpreted.

tifffile and Pillow both decode a tag's value and encode it again, which changes some and loses
others. Here a value stays the bytes that it was.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from typing import BinaryIO, Literal, NamedTuple

import numpy as np

from .record import FileError

DAMAGED, BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 0, 1, 2, 3, 4, 5, 7
IFD, LONG8, IFD8 = 13, 16, 18
EXIF, GPS, INTEROPERABILITY, SUB_IFDS = 34665, 34853, 40965, 330
# For each type, the bytes of a number and the numbers in a value.
_SIZES = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1), 8: (2, 1)}
_SIZES |= {9: (4, 1), 10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1), 129: (1, 1)}
_SIZES |= {16: (8, 1), 17: (8, 1), 18: (8, 1)}
_POINTERS = {EXIF, GPS, INTEROPERABILITY, 400}
_DEEPEST = 3


class Tag(NamedTuple):
    """A tag: either ``data``, always little-endian, or the ``directory`` that it points to."""

    code: int
    type: int
    data: bytes = b""
    directory: tuple[Tag, ...] = ()

    @classmethod
    def of_numbers(cls, code: int, type: int, *numbers: int) -> Tag:
        return cls(code, type, np.array(numbers, f"<u{_SIZES[type][0]}").tobytes())

    @property
    def number(self) -> int | None:
        """The value, if that is one unsigned integer."""
        single = self.type in (BYTE, SHORT, LONG, LONG8) and len(self.data) == _SIZES[self.type][0]
        return int.from_bytes(self.data, "little") if single else None


Directory = tuple[Tag, ...]


def find(directory: Iterable[Tag], code: int) -> Tag:
    """Return the first tag with this code, or an empty one."""
    return next((tag for tag in directory if tag.code == code), Tag(code, DAMAGED))


class Dialect(NamedTuple):
    """The byte order, and whether offsets have 8 bytes (BigTIFF) or 4."""

    order: Literal["<", ">"] = "<"
    big: bool = False

    @property
    def width(self) -> int:
        """The bytes of an offset. The first directory's is also at this place in the header."""
        return 8 if self.big else 4

    def pack(self, fields: str, *values: object) -> bytes:
        return self.fields(fields).pack(*values)

    def fields(self, fields: str) -> struct.Struct:
        """Return a ``struct`` format in which O is an offset and N a directory's length."""
        wide = fields.replace("O", "IQ"[self.big]).replace("N", "HQ"[self.big])
        return struct.Struct(self.order + wide)

    def swap(self, data: bytes, type: int) -> bytes:
        """Turn little-endian values into this byte order, or back."""
        size = _SIZES[type][0]
        if self.order == "<" or size == 1:
            return data
        return np.frombuffer(data, f"u{size}").byteswap().tobytes()


class Reader:
    """The directories of a TIFF file or an EXIF block."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, stream.seek(0, os.SEEK_END)
        self._values: dict[tuple[int, int, int], bytes] = {}
        # Tags that overlap or loop could otherwise claim time and memory without end.
        self._allowance = 4 * self._size + 4096
        header = self._bytes(0, 4)
        if header[:2] not in (b"II", b"MM"):
            raise FileError("damaged TIFF header")
        self.dialect = Dialect("<" if header[:2] == b"II" else ">", b"+" in header)

    def first_offset(self) -> int:
        return self._unpack("O", self.dialect.width)[0]

    def chain(self) -> dict[int, Directory]:
        """Return the main directories, one for each page, by their offsets."""
        found: dict[int, Directory] = {}
        offset = self.first_offset()
        while offset and offset not in found:
            found[offset], following = self.directory(offset)
            offset = following
        return found

    def directory(self, offset: int, depth: int = 0) -> tuple[Directory, int]:
        """Return the directory at an offset, and the offset of the next, or 0."""
        (length,) = self._unpack("N", offset)
        entry = self.dialect.fields(f"HHO{self.dialect.width}s")
        start = offset + self.dialect.fields("N").size
        entries = entry.iter_unpack(self._bytes(start, length * entry.size))
        tags = tuple(self._tag(depth, *fields) for fields in entries)
        end = start + length * entry.size
        return tags, self._unpack("O", end)[0] if end + self.dialect.width <= self._size else 0

    def _tag(self, depth: int, code: int, type: int, count: int, inline: bytes) -> Tag:
        if type not in _SIZES:
            return Tag(code, DAMAGED)
        size = count * _SIZES[type][0] * _SIZES[type][1]
        try:
            if size <= len(inline):
                data = self.dialect.swap(inline[:size], type)
            else:
                place = (self.dialect.fields("O").unpack(inline)[0], size, type)
                if place not in self._values:  # pages often share a value
                    self._values[place] = self.dialect.swap(self._bytes(*place[:2]), type)
                data = self._values[place]
            if code == SUB_IFDS or not (code in _POINTERS or type in (IFD, IFD8)):
                return Tag(code, type, data)
            offset = int.from_bytes(data, "little")
            if count == 1 and offset and depth < _DEEPEST:
                return Tag(code, IFD, directory=self.directory(offset, depth + 1)[0])
        except FileError:
            pass
        return Tag(code, DAMAGED)

    def _unpack(self, fields: str, offset: int) -> tuple[int, ...]:
        layout = self.dialect.fields(fields)
        return layout.unpack(self._bytes(offset, layout.size))

    def _bytes(self, offset: int, size: int) -> bytes:
        if offset + size > self._size or size > self._allowance:
            raise FileError("truncated or damaged TIFF file: a directory lies beyond its end")
        self._allowance -= size
        self._stream.seek(offset)
        return self._stream.read(size)


def write_chain(stream: BinaryIO, directories: Iterable[Iterable[Tag]], dialect: Dialect) -> None:
    """Append directories to a stream that has a TIFF header, and make them its pages."""
    link = dialect.width
    for directory in directories:
        offset, following = append(stream, directory, dialect)
        stream.seek(link)
        stream.write(dialect.pack("O", offset))
        link = following


def append(stream: BinaryIO, directory: Iterable[Tag], dialect: Dialect) -> tuple[int, int]:
    """Append a directory, without its damaged tags. Return its offset and that of its link."""
    entries = []
    for code, type, data, children in sorted(directory, key=lambda tag: tag.code):
        if type == DAMAGED:
            continue
        if type == IFD:
            data = append(stream, children, dialect)[0].to_bytes(dialect.width, "little")
            type = IFD8 if dialect.big else LONG if code in _POINTERS else IFD
        count = len(data) // (_SIZES[type][0] * _SIZES[type][1])
        data = dialect.swap(data, type)
        if len(data) > dialect.width:
            data = dialect.pack("O", _append_bytes(stream, data))
        entries.append(dialect.pack(f"HHO{dialect.width}s", code, type, count, data))
    table = dialect.pack("N", len(entries)) + b"".join(entries)
    offset = _append_bytes(stream, table + bytes(dialect.width))
    return offset, offset + len(table)


def put(stream: BinaryIO, tag: Tag) -> None:
    """Give the first page a tag of many bytes, in a copy of its directory. Nothing else moves."""
    reader = Reader(stream)
    dialect, count = reader.dialect, reader.dialect.fields("N")
    entry = dialect.fields("HHOO")
    stream.seek(reader.first_offset())
    (length,) = count.unpack(stream.read(count.size))
    entries = [e for e in entry.iter_unpack(stream.read(length * entry.size)) if e[0] != tag.code]
    link = stream.read(dialect.width).ljust(dialect.width, b"\0")
    entries.append((tag.code, tag.type, len(tag.data), _append_bytes(stream, tag.data)))
    table = b"".join(entry.pack(*fields) for fields in sorted(entries, key=lambda e: e[0]))
    offset = _append_bytes(stream, count.pack(len(entries)) + table + link)
    stream.seek(dialect.width)
    stream.write(dialect.pack("O", offset))


def _append_bytes(stream: BinaryIO, data: bytes) -> int:
    end = stream.seek(0, os.SEEK_END)
    stream.write(bytes(end % 2) + data)  # offsets must be even
    return end + end % 2
