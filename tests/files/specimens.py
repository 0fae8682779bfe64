"""Small files with much metadata, made without skridge."""

import io
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile
from conftest import optional
from PIL.ExifTags import GPS, IFD, Base

XMP = b"<x:xmpmeta xmlns:x='adobe:ns:meta/'/>"


def noise(shape, dtype=np.uint8):
    """Values over the whole range of a type, with room to add 1."""
    dtype, rng = np.dtype(dtype), np.random.default_rng(0)
    if dtype.kind == "f":
        return rng.integers(-500, 500, shape).astype(dtype) / dtype.type(4)
    low, high = max(np.iinfo(dtype).min, -(2**40)), min(np.iinfo(dtype).max, 2**40)
    return rng.integers(low, high, shape).astype(dtype)


def camera_exif(orientation=6):
    tags = PIL.Image.Exif()
    tags.update({Base.Orientation: orientation, Base.Model: "Pinhole"})
    tags[IFD.Exif] = {Base.ISOSpeedRatings: 6400, Base.DateTimeOriginal: "2020:01:02 03:04:05"}
    tags[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    return tags


def picture(format, mode="RGB", **options):
    """Return the bytes of a picture as Pillow saves it."""
    stream = io.BytesIO()
    PIL.Image.fromarray(noise((9, 12, 3))).convert(mode).save(stream, format, **options)
    return stream.getvalue()


def tiff(pixels, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, pixels, **options)
    return stream.getvalue()


def with_tags(data, **values):
    """Return a TIFF file with other values in tags of its first page."""
    stream = io.BytesIO(data)
    with tifffile.TiffFile(stream) as file:
        for name, value in values.items():
            file.pages.first.tags[int(name) if name.isdigit() else name].overwrite(value)
    return stream.getvalue()


def segment(marker, content):
    return struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content


def chunk(name, content):
    return struct.pack(">I", len(content)) + name + content + zlib.crc32(name + content).to_bytes(4)


def write_group(path, attributes):
    Path(path).mkdir(parents=True, exist_ok=True)
    Path(path, ".zgroup").write_text('{"zarr_format": 2}')
    Path(path, ".zattrs").write_text(json.dumps(attributes))


def multiscale(levels, axes="yx"):
    """Return an entry of OME-Zarr 0.4, for arrays that all span the same field."""
    kinds = {"t": "time", "c": "channel"}
    axes = axes if isinstance(axes, dict) else {name: kinds.get(name, "space") for name in axes}
    datasets = []
    for name, pixels in levels.items():
        scale = np.divide(next(iter(levels.values())).shape, pixels.shape)
        steps = [{"type": "scale", "scale": scale.tolist()}]
        steps.append({"type": "translation", "translation": ((scale - 1) / 2).tolist()})
        datasets.append({"path": name, "coordinateTransformations": steps})
    entries = [{"name": name, "type": kind} for name, kind in axes.items()]
    return {"version": "0.4", "axes": entries, "datasets": datasets}


def write_store(path, levels, axes="yx", attributes=(), **options):
    write_group(path, {"multiscales": [multiscale(levels, axes)], **dict(attributes)})
    for name, pixels in levels.items():
        layout = {
            "chunks": pixels.shape,
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        } | options
        array = optional("zarr").create_array(
            Path(path, name), shape=pixels.shape, dtype=pixels.dtype, zarr_format=2, **layout
        )
        array[:] = pixels
