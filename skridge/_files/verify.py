"""Comparing a written file with what it should hold: the same pixels, and the same metadata."""

from __future__ import annotations

import zlib
from collections import defaultdict

import numpy as np

from . import exif, xmp
from .format import ImageFile, Metadata
from .record import UNNAMED, Contents, FileError, Image

# A lossy format must keep the mean of each square of this side, to so many levels.
_SQUARE, _TOLERANCE = 8, 12
# Of a group that is lost whole, such as a FITS header, this many items are listed.
_MOST_LISTED = 12


class Expected:
    """What a file must hold when it is read back, in far less memory than its pixels."""

    def __init__(self, file: ImageFile) -> None:
        self._format, self._converted = file.format, file.native is None
        self._quality = file.quality if file.format.has_quality else None
        self._lossy = file.format.lossy or self._quality is not None
        self._contents, self._note = file.contents, file.note
        self._axes = [image.stored_axes for image in file.images]
        self._traits = [_traits(image) for image in file.images]
        self._digests = [self._digest(image) for image in file.images]
        self._planes = _planes(file) if len(file.images) > 1 else None

    def check_images(self, written: ImageFile) -> None:
        if len(written.images) != len(self._traits):
            # Pages that differed only in type or compression are one stack once they do not.
            if self._planes and self._planes == _planes(written):
                return
            raise FileError(f"{len(written.images)} images instead of {len(self._traits)}")
        for index, image in enumerate(written.images):
            for name, found in _traits(image).items():
                if found != (expected := self._traits[index][name]):
                    raise FileError(f"{name} {found} instead of {expected}")
            if not self._same_meaning(self._axes[index], image):
                raise FileError(f"axes {image.stored_axes} instead of {self._axes[index]}")
            if not self._close(np.abs(self._digest(image) - self._digests[index])):
                raise FileError("the pixels differ")

    def lost_metadata(self, written: ImageFile) -> str:
        """Return the names of what the input had and the output lacks; empty if nothing."""
        groups: dict[str, list[str]] = defaultdict(list)
        for name, value in self._contents.items():
            values = [value]
            if name == "XMP" and isinstance(value, bytes):
                values.append(xmp.with_note(value, self._note))
            # Two formats store the same thing in different bytes.
            if not (
                name in written.contents and (self._converted or written.contents[name] in values)
            ):
                group, _, item = name.partition(": ")
                groups[group] += [item] if item else []
        remaining = {name.partition(": ")[0] for name in written.contents}
        phrases = []
        for group, items in groups.items():
            if group not in remaining and len(items) > _MOST_LISTED:
                items = [*items[:_MOST_LISTED], f"and the other {len(items) - _MOST_LISTED}"]
            phrases.append(f"{group} ({', '.join(items)})" if items else group)
        return ", ".join(phrases)

    def _same_meaning(self, axes: str | None, written: Image) -> bool:
        """Whether each axis is still what it was. It may lose a name that the format lacks."""
        if axes is None or written.stored_axes is None:
            return True
        return all(
            length == 1
            or before in UNNAMED + after
            or {before, after} == {"C", "S"}
            or (not self._format.names_axes and (after in UNNAMED or before not in "XYZTCS"))
            for before, after, length in zip(
                axes, written.stored_axes, written.pixels.shape, strict=True
            )
        )

    def _close(self, errors: np.ndarray) -> bool:
        if self._quality is None:
            return bool(errors.max() <= _TOLERANCE * self._lossy)
        # A low quality may move single squares a long way.
        return bool(errors.mean() <= _TOLERANCE + (100 - self._quality) / 4)

    def _digest(self, image: Image) -> np.ndarray:
        if image.is_lazy:  # its format compares each block as it writes it
            return np.array(0)
        return _square_means(image.pixels) if self._lossy else np.array(checksum(image.pixels))


def portable_contents(metadata: Metadata) -> Contents:
    """Return the metadata that formats share, under the names that they share."""
    present = {
        "colour profile": metadata.icc_profile,
        "XMP": metadata.xmp,
        "pixel size": metadata.dpi,
        "orientation": metadata.orientation if metadata.orientation != 1 else None,
    }
    return {name: value for name, value in present.items() if value} | exif.contents(metadata.exif)


def _traits(image: Image) -> dict[str, object]:
    return {
        "shape": image.pixels.shape,
        "type": image.pixels.dtype.name,
        "scale and offset": (1, 0) if image.source else (image.scale, image.offset),
    }


def _planes(file: ImageFile) -> list[int]:
    """Return the checksums of the planes of all the images, in no particular order."""
    return sorted(
        checksum(image.pixels[index])
        for image in file.images
        if not image.is_lazy
        for index in np.ndindex(image.pixels.shape[: image.axes.index("Y")])
    )


def checksum(pixels: np.ndarray) -> int:
    """Return a CRC of the values, whatever their byte order and layout in memory."""
    crc = 0
    # A long double has unused bytes, of any value.
    dtype = np.dtype(float) if pixels.itemsize > 8 else pixels.dtype.newbyteorder("=")
    for piece in np.nditer(pixels, ["external_loop", "buffered"], order="C", buffersize=1 << 14):
        values = np.ascontiguousarray(piece, dtype)
        if dtype.kind == "f":
            values = np.where(np.isnan(values), np.nan, values)  # NaN has many bit patterns
        # Pillow's True is the byte 255.
        crc = zlib.crc32((values != 0 if dtype.kind == "b" else values).data, crc)
    return crc


def _square_means(pixels: np.ndarray) -> np.ndarray:
    height, width = (min(_SQUARE, side) for side in pixels.shape[:2])
    down, across = len(pixels) // height, pixels.shape[1] // width
    rows = pixels[: down * height, : across * width].reshape(down, height, -1).sum(1, np.uint16)
    return rows.reshape(down, across, width, -1).sum(2, np.float32) / (height * width)
