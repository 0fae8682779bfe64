"""JPEG: pixels through Pillow. The segments around them are copied as they are."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile

from .._utils import provenance
from . import exif, xmp
from .format import Format, ImageFile, Metadata, signature
from .limits import check_length, check_size
from .record import Contents, FileError, Image

# With no chroma subsampling, this adds far less error than any noise worth removing.
QUALITY = 95

Segment = tuple[int, bytes]

_APP0, _COMMENT, _END = 0xE0, 0xFE, 0xD9
_LONGEST_SEGMENT = 65500
_STRIP = 32  # rows
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
# For each Huffman-coded process, the fewest bits that a block of 8 x 8 pixels can take.
_LEAST_BITS = {0xC0: 2, 0xC1: 2, 0xC2: 1}
_JFIF, _ADOBE = (0xE0, b"JFIF\0"), (0xEE, b"Adobe")
_XMP = 0xE1, b"http://ns.adobe.com/xap/1.0/\0"
_IMAGE_INDEX, _SIGNED_CLAIMS = (0xE2, b"MPF\0"), (0xEB, b"JP")
_NAMES = {
    (_COMMENT, b""): "JPEG comment",
    (0xED, b""): "IPTC data",
    (0xE1, b"http://ns.adobe.com/xmp/extension/"): "extended XMP",
    _IMAGE_INDEX: "the previews, depth or gain maps after the main image",
    _SIGNED_CLAIMS: "content credentials",
}
# The segments that `Metadata` holds, or that describe the encoding.
_UNNAMED = [_JFIF, _ADOBE, (0xE1, exif.PREFIX), _XMP, (0xE2, b"ICC_PROFILE\0")]


@dataclass
class _Native:
    segments: list[Segment]
    trailer: bytes  # after the image: the video of a motion photo, for one


def read(path: Path) -> ImageFile:
    data = path.read_bytes()
    segments, end = _split(data)
    pixels, mode, info = _decode(data, segments, end)
    # libjpeg paints what it has no data for mid-grey. If so, more data would change the image.
    if np.all(pixels[-1, -1] == (127 if mode == "CMYK" else 128)):
        longer = data[: end - 2] + b"\x55" * 256 + data[end - 2 :]
        if not np.array_equal(_decode(longer, segments, end)[0], pixels):
            raise FileError("the file is truncated or damaged: its data ends before its last row")
    image = Image(pixels, "YXS", "CMYK") if mode == "CMYK" else Image.from_pixels(pixels)
    # Without a unit, Pillow's dpi is a guess; what EXIF says of it stays in EXIF.
    dpi = info.get("dpi") if info.get("jfif_unit") in (1, 2) else None
    block = info.get("exif")
    metadata = Metadata(
        info.get("icc_profile"), block, info.get("xmp"), dpi, exif.orientation(block)
    )
    native = _Native([s for s in segments if _is_metadata(s)], data[end:])
    commented = any(marker == _COMMENT and provenance.is_in(text) for marker, text in segments)
    return ImageFile([image], metadata, native, _contents(native), was_denoised=commented)


def write(file: ImageFile, path: Path) -> None:
    image, native = file.images[0], file.native
    mode = {"grey": "L", "RGB": "RGB", "CMYK": "CMYK"}[image.colour]
    size = image.length("X"), image.length("Y")
    options = {} if native else _options(file.metadata)
    buffer = io.BytesIO()
    PIL.Image.frombytes(mode, size, np.ascontiguousarray(image.pixels).data).save(
        buffer, "JPEG", quality=file.quality or QUALITY, subsampling=0, **options
    )
    encoded = buffer.getbuffer()
    segments, start = [], 2
    while _is_metadata((encoded[start + 1], b"")):
        end = start + 2 + int.from_bytes(encoded[start + 2 : start + 4])
        segments.append((encoded[start + 1], bytes(encoded[start + 4 : end])))
        start = end
    if native:
        # An index of images and a signature are both false once the pixels have changed.
        outdated = [_ADOBE, _IMAGE_INDEX, _SIGNED_CLAIMS]
        encoding = [segment for segment in segments if _is_among(segment, [_ADOBE])]
        segments = [s for s in native.segments if not _is_among(s, outdated)] + encoding
    with open(path, "wb") as stream:
        stream.write(encoded[:2])
        for marker, content in _with_note(segments, file.note):
            stream.write(bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content)
        stream.write(encoded[start:])
        if native and not any(_is_among(segment, [_IMAGE_INDEX]) for segment in native.segments):
            stream.write(native.trailer)


def _with_note(segments: list[Segment], note: str) -> list[Segment]:
    """Add the note to the XMP, or make it a comment if that is full or damaged."""
    if not note:
        return segments
    (marker, prefix), old = _XMP, [i for i, s in enumerate(segments) if _is_among(s, [_XMP])]
    before = segments[old[-1]][1].removeprefix(prefix) if old else None
    after = xmp.with_note(before, note)
    if not after or after == before or len(after) > _LONGEST_SEGMENT:
        return [*segments, (_COMMENT, note.encode()[:_LONGEST_SEGMENT])]
    # JFIF and EXIF must stay first.
    leading = [i for i, s in enumerate(segments) if _is_among(s, [_JFIF, (marker, exif.PREFIX)])]
    place = old[-1] if old else max(leading, default=-1) + 1
    return [*segments[:place], (marker, prefix + after), *segments[place + bool(old) :]]


def _split(data: bytes) -> tuple[list[Segment], int]:
    """Return the segments of the first image, and where it ends."""
    segments: list[Segment] = []
    position = 2
    while found := _MARKER.search(data, position):
        marker, start = found[1][0], found.end()
        if marker == _END:
            return segments, start
        position = start + max(2, int.from_bytes(data[start : start + 2]))
        segments.append((marker, data[start + 2 : position]))
    return segments, len(data)  # Pillow will tell whether more than the end mark is missing


def _decode(data: bytes, segments: list[Segment], end: int) -> tuple[np.ndarray, str, Any]:
    # Not PIL.Image.open, whose own size limit objects to real 100-megapixel photographs.
    with JpegImageFile(io.BytesIO(data)) as jpeg:
        n_pixels = jpeg.height * jpeg.width
        check_size(jpeg.height, jpeg.width, n_pixels * len(jpeg.getbands()))
        bits = max(_LEAST_BITS.get(marker, 0) for marker, _ in segments)
        check_length(n_pixels / 64 * bits / 8, end)
        # In strips, as converting the whole would make two more copies of it.
        samples = (len(jpeg.getbands()),) * (jpeg.mode != "L")
        pixels = np.empty((jpeg.height, jpeg.width, *samples), np.uint8)
        strip = PIL.Image.new(jpeg.mode, (jpeg.width, _STRIP))
        for top in range(0, jpeg.height, _STRIP):
            strip.paste(jpeg, (0, -top))
            pixels[top : top + _STRIP] = np.asarray(strip)[: jpeg.height - top]
        return pixels, jpeg.mode, jpeg.info


def _contents(native: _Native) -> Contents:
    found = defaultdict(list)
    for segment in native.segments:
        if not _is_among(segment, _UNNAMED) and not provenance.is_in(segment[1]):
            marker, content = segment
            maker = re.split(rb"[^ -~]", content[:32])[0].decode()
            name = f"JPEG segments: APP{marker - _APP0} {maker}".strip()
            known = (text for kind, text in _NAMES.items() if _is_among(segment, [kind]))
            found[next(known, name)].append(content)
    if native.trailer.strip(b"\0\xff") and _NAMES[_IMAGE_INDEX] not in found:
        found["the data after the image"] = [native.trailer]
    return dict(found)


def _is_metadata(segment: Segment) -> bool:
    return _APP0 <= segment[0] < _APP0 + 16 or segment[0] == _COMMENT


def _is_among(segment: Segment, kinds: list[Segment]) -> bool:
    return any(segment[0] == marker and segment[1].startswith(start) for marker, start in kinds)


def _options(metadata: Metadata) -> dict[str, Any]:
    """Return Pillow's options for as much of another format's metadata as JPEG can hold."""
    blocks = {"exif": metadata.exif, "xmp": metadata.xmp}
    options: dict[str, Any] = {
        name: block for name, block in blocks.items() if block and len(block) <= _LONGEST_SEGMENT
    }
    if metadata.icc_profile and len(metadata.icc_profile) <= 255 * _LONGEST_SEGMENT:
        options["icc_profile"] = metadata.icc_profile
    if metadata.dpi and max(metadata.dpi) < 2**16 - 1:
        options["dpi"] = metadata.dpi
    return options


FORMAT = Format(
    name="JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif"),
    recognises=signature(rb"\xff\xd8\xff"),
    read=read,
    write=write,
    dtypes=("uint8",),
    colours=("grey", "RGB", "CMYK"),
    alpha=False,
    for_display=True,
    max_side=65500,
    lossy=True,
    has_quality=True,
)
