"""PNG: pixels through imagecodecs, since Pillow reads 16-bit colour as 8-bit; chunks by Pillow."""

from __future__ import annotations

import io
import struct
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from PIL import ImageSequence, PngImagePlugin

from . import exif
from .format import Format, signature
from .limits import check_size
from .record import FileError, Image, ImageFile, Metadata

Chunk = tuple[bytes, bytes]

_SIGNATURE_SIZE = 8
_HEADER_SIZE = 33  # the signature and IHDR
_BIT_DEPTH_AT = 24
# PNG marks these as unsafe to copy after an edit, but denoising leaves them true.
_COLOUR_CHUNKS = {b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"}
_STILL_TRUE = _COLOUR_CHUNKS | {b"tIME", b"sCAL", b"pCAL", b"sTER"}
_XMP_KEY = "XML:com.adobe.xmp"

# Pillow's default of 1 MB refuses files with a large colour profile or a long edit history.
PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, PngImagePlugin.MAX_TEXT_MEMORY)


@dataclass
class _Native:
    chunks: list[Chunk]
    animation: dict[str, Any] = field(default_factory=dict)  # options of Pillow's save


def read(path: Path) -> ImageFile:
    # Not PIL.Image.open, whose own size limit objects to real 100-megapixel photographs.
    with PngImagePlugin.PngImageFile(path) as png:
        n_pixels = png.n_frames * png.height * png.width
        check_size(png.height, png.width, n_pixels * len(png.getbands()))
        data = path.read_bytes()
        native = _Native(list(_chunks_to_keep(data)))
        info = dict(png.info)
        if png.n_frames > 1:
            if data[_BIT_DEPTH_AT] == 16:
                raise FileError("16-bit animated PNG is not supported; save the frames as TIFF")
            image, native.animation = _read_animation(png)
        elif png.mode == "1" and not png.has_transparency_data:
            image = Image(np.array(png), "YX")
        else:
            # libpng turns a palette into colours, and a transparent colour into alpha.
            image = Image.from_picture(_interruptibly(imagecodecs.png_decode, data))
    chunks = dict(native.chunks)
    block = exif.PREFIX + chunks[b"eXIf"].removeprefix(exif.PREFIX) if b"eXIf" in chunks else None
    metadata = Metadata(
        info.get("icc_profile"), block, info.get("xmp"), info.get("dpi"), exif.orientation(block)
    )
    return ImageFile([image], metadata, native, dict.fromkeys(_native_names(native)))


def write(file: ImageFile, path: Path) -> None:
    native = file.native or _Native(_chunks_for(file.metadata))
    pixels = file.images[0].pixels
    if native.animation:
        first, *rest = (PIL.Image.fromarray(frame) for frame in pixels)
        encoded = _encode(first, save_all=True, append_images=rest, **native.animation)
    elif pixels.dtype == bool:
        encoded = _encode(PIL.Image.fromarray(pixels))
    else:
        pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
        encoded = _interruptibly(imagecodecs.png_encode, pixels)
    with open(path, "wb") as stream:
        stream.write(encoded[:_HEADER_SIZE])
        for name, content in native.chunks:
            PngImagePlugin.putchunk(stream, name, content)
        stream.write(memoryview(encoded)[_HEADER_SIZE:])


def _chunks_to_keep(data: bytes) -> Iterator[Chunk]:
    stream = io.BytesIO(data)
    stream.seek(_SIGNATURE_SIZE)
    chunks = PngImagePlugin.ChunkStream(stream)
    while True:
        try:
            name, start, length = chunks.read()
        except struct.error:
            raise FileError("the file is truncated") from None
        if name == b"IEND":
            return
        safe_to_copy = name[:1].islower() and name[3:].islower()
        if safe_to_copy or name in _STILL_TRUE:
            yield name, data[start : start + length]
        stream.seek(start + length + 4)


def _chunks_for(metadata: Metadata) -> list[Chunk]:
    """Have Pillow encode the metadata, around a picture of one pixel."""
    text = PngImagePlugin.PngInfo()
    if metadata.xmp:
        text.add_itxt(_XMP_KEY, metadata.xmp)
    encoded = _encode(
        PIL.Image.new("L", (1, 1)),
        icc_profile=metadata.icc_profile,
        exif=metadata.exif,
        dpi=metadata.dpi if metadata.dpi and max(metadata.dpi) / 0.0254 < 2**31 else None,
        pnginfo=text,
    )
    return list(_chunks_to_keep(encoded))


def _native_names(native: _Native) -> list[str]:
    present = {name for name, content in native.chunks if not content.startswith(_XMP_KEY.encode())}
    names = []
    if present & {b"tEXt", b"zTXt", b"iTXt"}:
        names.append("PNG text")
    if present & _COLOUR_CHUNKS and not present & {b"iCCP", b"sRGB"}:
        names.append("PNG gamma and primaries")
    if native.animation:
        names.append("animation timing")
    return names


def _read_animation(png: PngImagePlugin.PngImageFile) -> tuple[Image, dict[str, Any]]:
    mode = ("L" if png.mode in ("1", "L", "LA") else "RGB") + "A" * png.has_transparency_data
    options = {"loop": png.info.get("loop", 0), "default_image": png.default_image}
    frames, durations = [], []
    for frame in ImageSequence.Iterator(png):
        frames.append(np.asarray(frame.convert(mode)))
        durations.append(frame.info.get("duration", 0))
    # The default image is for viewers that do not animate, and has no duration.
    options["duration"] = durations[int(png.default_image) :]
    picture = Image.from_picture(frames[0])
    return replace(picture, pixels=np.stack(frames), axes="T" + picture.axes), options


def _encode(picture: PIL.Image.Image, **options: Any) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", **options)
    return buffer.getvalue()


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
    recognises=signature(rb"\x89PNG\r\n\x1a\n"),
    read=read,
    write=write,
    dtypes=("bool", "uint8", "uint16"),
    colours=("grey", "RGB"),
    picture=True,
)
