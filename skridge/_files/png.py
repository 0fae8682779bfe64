"""PNG: pixels through imagecodecs, since Pillow reads 16-bit colour as 8-bit. Chunks are copied."""

from __future__ import annotations

import io
import struct
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL import ImageSequence, PngImagePlugin

from .._utils import provenance
from . import exif
from .format import Format, ImageFile, Metadata
from .limits import BEST_DEFLATE, check_length, check_size
from .record import Contents, FileError, Image

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # of a pixel, for each colour type
_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"fdAT"}
_TIMING_CHUNKS = {b"acTL", b"fcTL"}
# PNG marks these as unsafe to copy after an edit, but denoising leaves them true.
_STILL_TRUE = {b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"}
_STILL_TRUE |= {b"tIME", b"sCAL", b"pCAL", b"sTER", b"sPLT"}
# And these stay true if the depth and the colour type stay the same.
_TIED_TO_TYPE = {b"bKGD", b"sBIT"}
_XMP_KEY = b"XML:com.adobe.xmp\0"
_LONGEST_TEXT = 1 << 26
_METRES_PER_INCH = 0.0254


@dataclass
class _Native:
    header: bytes
    chunks: list[Chunk]  # the intact ones that are not pixels
    n_frames: int = 1


def read(path: Path) -> ImageFile:
    data = path.read_bytes()
    chunks, damaged = _split(data)
    header = chunks[0][1]
    width, height, depth, colour_type = struct.unpack(">IIBB", header[:10])
    n_bits = height * width * _SAMPLES[colour_type] * depth
    check_size(height, width, n_bits // 8)
    check_length(n_bits / 8, len(data), BEST_DEFLATE)
    native = _Native(header, [chunk for chunk in chunks if chunk[0] not in _PIXEL_CHUNKS])
    if any(name == b"fdAT" for name, _ in chunks):
        if depth == 16:
            raise FileError("16-bit animated PNG is not supported; save the frames as TIFF")
        image = _read_animation(chunks)
        native.n_frames = len(image.pixels)
    else:
        # libpng turns a palette into colours, and a transparent colour into alpha.
        pixels = _interruptibly(imagecodecs.png_decode, _join(_only(chunks, _PIXEL_CHUNKS)))
        image = Image.from_pixels(pixels > 0 if depth == 1 and pixels.ndim == 2 else pixels)
    image.bilevel = depth == 1
    metadata = _metadata(native.chunks)
    noted = any(provenance.is_in(content) for _, content in native.chunks)
    contents = _contents(native.chunks, metadata) | damaged
    return ImageFile([image], metadata, native, contents, was_denoised=noted)


def write(file: ImageFile, path: Path) -> None:
    native = file.native or _Native(b"", _chunks_for(file.metadata))
    pixels = file.images[0].pixels
    frames = [_encode(frame) for frame in (pixels if native.n_frames > 1 else [pixels])]
    header = frames[0][0]
    copied = _STILL_TRUE | (_TIED_TO_TYPE if header[1][8:10] == native.header[8:10] else set())
    kept = [(name, data) for name, data in native.chunks if name in copied or name[3:].islower()]
    if file.note:
        kept.append((b"tEXt", f"{provenance.KEY}\0{file.note}".encode()))
    body = _animated(frames, native) if native.n_frames > 1 else _only(frames[0], {b"IDAT"})
    path.write_bytes(_join([header, *kept, *body, (b"IEND", b"")]))


def _split(data: bytes) -> tuple[list[Chunk], Contents]:
    """Return the intact chunks, and the names of what else the file holds."""
    chunks: list[Chunk] = []
    others: Contents = {}
    position = len(_SIGNATURE)
    while not chunks or chunks[-1][0] != b"IEND":
        start = position + 8
        end = start + int.from_bytes(data[position : position + 4])
        if end + 4 > len(data):
            raise FileError("the file is truncated")
        name, content, position = data[start - 4 : start], data[start:end], end + 4
        intact = zlib.crc32(content, zlib.crc32(name)) == int.from_bytes(data[end:position])
        optional = name.isalpha() and name[:1].islower()
        if intact and (optional or name in _PIXEL_CHUNKS):
            chunks.append((name, content))
        elif optional and name not in _PIXEL_CHUNKS | _TIMING_CHUNKS:
            others[f"damaged PNG chunks: {name.decode()}"] = None
        else:
            raise FileError(f"damaged or unsupported PNG file: chunk {name!r:.24}")
    if data[position:].strip(b"\0"):
        others["the data after the image"] = None
    return chunks, others


def _join(chunks: Iterable[Chunk]) -> bytes:
    stream = io.BytesIO()
    stream.write(_SIGNATURE)
    for name, content in chunks:
        PngImagePlugin.putchunk(stream, name, content)
    return stream.getvalue()


def _only(chunks: list[Chunk], names: set[bytes]) -> list[Chunk]:
    return [chunk for chunk in chunks if chunk[0] in names]


def _encode(pixels: np.ndarray) -> list[Chunk]:
    if pixels.dtype == bool:
        buffer = io.BytesIO()
        PIL.Image.fromarray(pixels).save(buffer, "PNG")
        return _split(buffer.getvalue())[0]
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    return _split(bytes(_interruptibly(imagecodecs.png_encode, pixels)))[0]


def _read_animation(chunks: list[Chunk]) -> Image:
    data = _join(_only(chunks, _PIXEL_CHUNKS | _TIMING_CHUNKS))
    # Not PIL.Image.open, whose own size limit objects to real 100-megapixel photographs.
    with PngImagePlugin.PngImageFile(io.BytesIO(data)) as png:
        if png.n_frames - png.default_image != len(_only(chunks, {b"fcTL"})):
            raise FileError("damaged PNG file: it does not have the frames that it claims")
        mode = ("L" if png.mode in ("1", "L", "LA") else "RGB") + "A" * png.has_transparency_data
        check_size(png.height, png.width, png.n_frames * png.height * png.width * len(mode))
        frames = [np.asarray(frame.convert(mode)) for frame in ImageSequence.Iterator(png)]
    first = Image.from_pixels(frames[0])
    axes = "T" + first.axes
    return replace(first, pixels=np.stack(frames), axes=axes, stored_axes=axes)


def _animated(frames: list[list[Chunk]], native: _Native) -> Iterator[Chunk]:
    """Yield each frame whole, with its own delay. Pillow would merge frames that are equal."""
    yield _only(native.chunks, {b"acTL"})[0]
    delays = [content[20:24] for _, content in _only(native.chunks, {b"fcTL"})]
    # A first frame without a delay is for viewers that do not animate.
    delays = [b""] * (len(frames) - len(delays)) + delays
    numbers = (number.to_bytes(4) for number in range(2**31))
    for index, (chunks, delay) in enumerate(zip(frames, delays, strict=True)):
        if delay:
            yield b"fcTL", next(numbers) + native.header[:8] + bytes(8) + delay + bytes(2)
        for name, content in _only(chunks, {b"IDAT"}):
            yield (b"fdAT", next(numbers) + content) if index else (name, content)


def _metadata(chunks: list[Chunk]) -> Metadata:
    metadata = Metadata()
    for name, content in chunks:
        with suppress(ValueError, IndexError, struct.error, zlib.error):
            if name == b"iCCP":
                metadata.icc_profile = _inflate(content.split(b"\0", 1)[1][1:])
            elif name == b"eXIf":
                metadata.exif = exif.PREFIX + content.removeprefix(exif.PREFIX)
                metadata.orientation = exif.orientation(metadata.exif)
            elif name == b"pHYs":
                across, down, in_metres = struct.unpack(">IIB", content)
                if in_metres and across and down:
                    metadata.dpi = across * _METRES_PER_INCH, down * _METRES_PER_INCH
            elif name == b"iTXt" and content.startswith(_XMP_KEY):
                fields = content.removeprefix(_XMP_KEY)
                text = fields[2:].split(b"\0", 2)[2]
                metadata.xmp = _inflate(text) if fields[0] else text
    return metadata


def _inflate(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    text = stream.decompress(data, _LONGEST_TEXT)
    if not stream.eof:
        raise ValueError("truncated, or too long")
    return text


def _chunks_for(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile)))
    if metadata.exif:
        chunks.append((b"eXIf", metadata.exif.removeprefix(exif.PREFIX)))
    if metadata.xmp:
        chunks.append((b"iTXt", _XMP_KEY + bytes(4) + metadata.xmp))
    if metadata.dpi and max(metadata.dpi) / _METRES_PER_INCH < 2**31:
        across, down = (round(value / _METRES_PER_INCH) for value in metadata.dpi)
        chunks.append((b"pHYs", struct.pack(">IIB", across, down, 1)))
    return chunks


def _contents(chunks: list[Chunk], metadata: Metadata) -> Contents:
    portable = {b"iCCP": metadata.icc_profile, b"eXIf": metadata.exif, b"pHYs": metadata.dpi}
    found = defaultdict(list)
    for name, content in chunks:
        if portable.get(name) or (metadata.xmp and content.startswith(_XMP_KEY)):
            continue
        if name in _TIMING_CHUNKS:
            found["animation timing"].append(content[20:24] or content)
        elif name in (b"tEXt", b"zTXt", b"iTXt"):
            key = content[:80].partition(b"\0")[0].decode("latin-1")
            found[f"PNG text: {key}"] += [content] * (key != provenance.KEY)  # records add up
        else:
            found[f"PNG chunks: {name.decode()}"].append(content)
    return dict(found)


def _interruptibly(codec: Callable[[Any], Any], data: Any) -> Any:
    """Run a codec on a thread that can be abandoned: Python sees no Ctrl-C inside a C call."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(codec(data))
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return outcome.result()


FORMAT = Format(
    name="PNG",
    suffixes=(".png", ".apng"),
    recognises=lambda _, head: head.startswith(_SIGNATURE),
    read=read,
    write=write,
    dtypes=("bool", "uint8", "uint16"),
    colours=("grey", "RGB"),
    for_display=True,
)
