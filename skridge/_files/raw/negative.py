"""A raw file in DNG's terms, and the way from its stored values to linear ones and back.

DNG counts the colour pattern and every black level from the corner of the active area.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import ifd
from ..record import Colour, FileError, Image
from . import tags

_LARGEST = 2**16 - 1
_MARKS_BAD_PIXELS = 4  # the opcode FixBadPixelsConstant
_MAP_POLYNOMIAL = 8
_LOSSY_JPEG, _JPEG_XL = 34892, 52546  # values of COMPRESSION
_DEPEND_ON_SCALE = {7, 8, 10, 11}  # MapTable, MapPolynomial, DeltaPerRow and DeltaPerColumn


class Companion(NamedTuple):
    """Another image of a DNG file, such as a preview or a mask. It is copied undecoded."""

    tags: ifd.Directory
    segments: list[bytes]


@dataclass(frozen=True)
class Negative:
    """What a DNG file holds.

    Attributes
    ----------
    stored : ndarray
        (rows, columns, samples), with any masked border.
    tags : directory
        Those beside the sensor's data.
    cover : Companion or None
        The first directory, if that is a thumbnail. The camera's tags are then there.
    """

    stored: np.ndarray
    tags: ifd.Directory
    dialect: ifd.Dialect
    cover: Companion | None = None
    companions: tuple[Companion, ...] = ()

    @property
    def first_tags(self) -> ifd.Directory:
        return self.cover.tags if self.cover else self.tags

    def image(self) -> Image:
        """Return the active area, linear, in the file's units and with black at 0."""
        stored = self.stored[self._active()]
        pixels = self._linear(stored).astype(np.float32)
        pixels -= self._black()
        if (mark := self._bad_pixel_mark()) is not None:
            pixels[stored == mark] = np.nan
        if pixels.shape[2] == 1:
            return Image(pixels[..., 0], "YX", mosaic=self._pattern(), noise_model=self._noise())
        colour: Colour = "RGB" if pixels.shape[2] == 3 else "bands"
        return Image(pixels, "YXS", colour, noise_model=self._noise())

    def with_pixels(self, pixels: np.ndarray) -> Negative:
        """Return the negative whose `image` has these pixels, as finely as 16 bits allow.

        Saturated and bad pixels, and the masked border, keep their values.
        """
        active, gain, mark = self._active(), self._gain(), self._bad_pixel_mark()
        linear, white = self._linear(self.stored), self._white()
        values = pixels.reshape(linear[active].shape).astype(np.float32)
        values += self._black()
        if linear.dtype.kind == "f":
            stored = linear.astype(np.float32)
            kept = linear[active] == white  # floats may go beyond it without clipping
        else:
            kept = linear[active] >= white
            stored = np.minimum(linear * np.uint32(gain), _LARGEST).astype(np.uint16)
            values *= gain
            np.clip(np.rint(values, out=values), 0, np.minimum(white * gain, _LARGEST), out=values)
        new = self._scaled_levels(gain)
        if mark is not None:
            kept |= self.stored[active] == mark
            mark = min(int(self._linear(np.array(mark))) * gain, _LARGEST)
            values[values == mark] += 1 if mark < _LARGEST else -1
            new.append(self._opcodes_with_mark(mark))
        with np.errstate(invalid="ignore"):
            np.copyto(stored[active], values, casting="unsafe", where=~kept)
        without = [] if self._keeps_encoding() else [tags.LINEARISATION]
        return replace(self, stored=stored, tags=tags.updated(self.tags, new, without))

    def curves(self) -> list[bytes]:
        """Return the parameters of the MapPolynomial opcodes that undo a lossy file's encoding."""
        compression = ifd.find(self.tags, tags.COMPRESSION).number
        if compression not in (_LOSSY_JPEG, _JPEG_XL):
            return []
        data, opcodes = ifd.find(self.tags, tags.OPCODES_2).data, [*self._opcodes(tags.OPCODES_2)]
        found = [data[start:end] for opcode, start, end in opcodes if opcode == _MAP_POLYNOMIAL]
        leading = all(opcode == _MAP_POLYNOMIAL for opcode, *_ in opcodes[: len(found)])
        # With no curve at all, LibRaw assumes sRGB's, and the specification none.
        known = found or compression == _JPEG_XL or ifd.find(self.tags, tags.LINEARISATION).data
        if not (known and leading) or (found and any(self._opcodes(tags.OPCODES_1))):
            raise FileError(
                "a lossy DNG file that does not start its opcodes with a tone curve is not "
                "supported, as editors disagree on its brightness; use a lossless DNG file"
            )
        return found

    def without_curves(self, curves: list[bytes]) -> Negative:
        """Apply `curves` to the values. In an uncompressed file, LibRaw would ignore them."""
        if not curves:
            return self
        active, black = self._active(), self._black()
        values = (self._linear(self.stored[active]) - black) / self.span().astype(np.float32)
        for curve in curves:
            top, left, bottom, right, plane, n_planes, down, across, degree = struct.unpack_from(
                ">9I", curve
            )
            area = values[
                top : bottom or None : down, left : right or None : across, plane : plane + n_planes
            ]
            terms = struct.unpack_from(f">{degree + 1}d", curve, 36)
            area[...] = np.polyval(np.array(terms[::-1], np.float32), area.clip(0, 1))
        stored = np.zeros(self.stored.shape, np.uint16)
        stored[active] = np.rint(values.clip(0, 1) * _LARGEST)
        data, opcodes = ifd.find(self.tags, tags.OPCODES_2).data, [*self._opcodes(tags.OPCODES_2)]
        _, _, end = opcodes[len(curves) - 1]
        rest = (len(opcodes) - len(curves)).to_bytes(4) + data[end:]
        new = [ifd.Tag.of_numbers(tags.WHITE, ifd.LONG, *[_LARGEST] * values.shape[-1])]
        new.append(ifd.Tag(tags.OPCODES_2, ifd.UNDEFINED, rest))
        without = [*range(tags.LINEARISATION, tags.WHITE)] + [tags.OPCODES_2] * (len(rest) == 4)
        return replace(self, stored=stored, tags=tags.updated(self.tags, new, without))

    def span(self) -> np.ndarray:
        """Return the range from black to white, for each sample."""
        return self._white() - tags.numbers(self.tags, tags.BLACK, 0).max()

    def _active(self) -> tuple[slice, slice]:
        height, width = self.stored.shape[:2]
        top, left, bottom, right = tags.integers(self.tags, tags.ACTIVE_AREA, (0, 0, height, width))
        if not (0 <= top < min(bottom, height) and 0 <= left < min(right, width)):
            raise FileError("damaged raw file: its active area lies outside the image")
        return slice(top, bottom), slice(left, right)

    def _pattern(self) -> np.ndarray | None:
        if ifd.find(self.tags, tags.PHOTOMETRIC).number != tags.CFA:
            return None
        size = tags.integers(self.tags, tags.PATTERN_SIZE, (2, 2))
        colours = tags.integers(self.tags, tags.PATTERN)
        if len(size) != 2 or not colours or len(colours) != size[0] * size[1]:
            raise FileError("damaged raw file: it does not give its colour filter pattern")
        return np.unique(colours, return_inverse=True)[1].reshape(size)

    def _linear(self, stored: np.ndarray) -> np.ndarray:
        table = tags.numbers(self.tags, tags.LINEARISATION).astype(np.uint16)
        if not table.size or self._keeps_encoding():
            return stored
        return np.pad(table, (0, max(0, 2**16 - table.size)), "edge")[stored]

    def _black(self) -> np.ndarray:
        """Return the black level of each pixel of the active area."""
        height, width, samples = self.stored[self._active()].shape
        size = tags.integers(self.tags, tags.BLACK_SIZE, (1, 1))
        levels = tags.numbers(self.tags, tags.BLACK, 0).astype(np.float32)
        cell = np.resize(levels, (*size, samples))
        black = cell[:, np.arange(width) % size[1]][np.arange(height) % size[0]]
        black += np.resize(tags.numbers(self.tags, tags.BLACK_OF_ROWS, 0), (height, 1, 1))
        black += np.resize(tags.numbers(self.tags, tags.BLACK_OF_COLUMNS, 0), (width, 1))
        return black

    def _white(self) -> np.ndarray:
        """Return the level at which each sample saturates."""
        bits = tags.integers(self.tags, tags.BITS, 16)[0]
        default = 1 if self.stored.dtype.kind == "f" else 2**bits - 1
        return np.resize(tags.numbers(self.tags, tags.WHITE, default), self.stored.shape[2])

    def _noise(self) -> Any:
        """Return the noise profile, which the file gives for values from 0 to 1."""
        profile = tags.numbers(self.tags + self.first_tags, tags.NOISE_PROFILE)
        pattern = self._pattern()
        n_colours = self.stored.shape[2] if pattern is None else pattern.max() + 1
        valid = np.isfinite(profile).all() and profile.any() and (profile[::2] >= 0).all()
        if profile.size not in (2, 2 * n_colours) or not valid:
            return None
        span = self.span()
        a, b = profile[::2] * span, profile[1::2] * span**2
        from ..._noise.models import PoissonGaussianNoise  # slow, and a bad file must not wait

        return PoissonGaussianNoise(a.squeeze().tolist(), b.squeeze().tolist())

    def _gain(self) -> int:
        """Return the greatest power of two by which white still fits in 16 bits."""
        if self._keeps_encoding():
            return 1
        return 2 ** max(0, 16 - int(self._white().max()).bit_length())

    def _keeps_encoding(self) -> bool:
        """Whether stored values must keep their meaning: as floats, or for opcodes on them."""
        opcodes = {opcode for opcode, *_ in self._opcodes(tags.OPCODES_1)}
        return self.stored.dtype.kind == "f" or bool(opcodes & _DEPEND_ON_SCALE)

    def _scaled_levels(self, gain: int) -> list[ifd.Tag]:
        if self.stored.dtype.kind == "f":
            return []
        new = [ifd.Tag.of_numbers(tags.WHITE, ifd.LONG, *(self._white() * gain).astype(int))]
        if (black := tags.numbers(self.tags, tags.BLACK) * gain).size:
            whole = ifd.Tag.of_numbers(tags.BLACK, ifd.LONG, *black.astype(int))
            new.append(tags.fractions(tags.BLACK, black) if (black % 1).any() else whole)
        for code in tags.BLACK_OF_ROWS, tags.BLACK_OF_COLUMNS:
            if (deltas := tags.numbers(self.tags, code)).size:
                new.append(tags.fractions(code, deltas * gain, tags.SIGNED_RATIONAL))
        return new

    def _opcodes(self, code: int) -> Iterator[tuple[int, int, int]]:
        """Yield each opcode of a list, and where its parameters start and end."""
        data, start = ifd.find(self.tags, code).data, 4
        while start + 20 <= len(data):
            opcode, _, _, size = struct.unpack_from(">4I", data, start)
            yield opcode, start + 16, start + 16 + size
            start += 16 + size

    def _place_of_mark(self) -> slice | None:
        starts = (
            start
            for opcode, start, _ in self._opcodes(tags.OPCODES_1)
            if opcode == _MARKS_BAD_PIXELS
        )
        return next((slice(start, start + 4) for start in starts), None)

    def _bad_pixel_mark(self) -> int | None:
        """Return the stored value that marks a pixel for the editor to repair."""
        place = self._place_of_mark()
        return place and int.from_bytes(ifd.find(self.tags, tags.OPCODES_1).data[place], "big")

    def _opcodes_with_mark(self, mark: int) -> ifd.Tag:
        tag, place = ifd.find(self.tags, tags.OPCODES_1), self._place_of_mark()
        assert place
        data = bytearray(tag.data)
        data[place] = mark.to_bytes(4, "big")
        return tag._replace(data=bytes(data))
