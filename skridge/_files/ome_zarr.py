"""OME-Zarr 0.4 and 0.5, read as Dask arrays and written block by block.

Every file of the store is copied except the arrays of its images, so that axes, transformations,
channels, labels and tables stay as they are.
"""

from __future__ import annotations

import json
import math
import os
import shutil
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.optional import require
from .format import INTEGERS, Format, ImageFile
from .limits import check_size
from .record import Contents, FileError, Image

_EXTRA = "zarr"
_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# A task takes whole chunks, at least this long. Smaller ones would be mostly margin.
_LEAST_FRAME_BLOCK = {"Y": 1024, "X": 1024}
_LEAST_VOLUME_BLOCK = {"Z": 48, "Y": 256, "X": 256}


@dataclass
class _Native:
    source: Path
    pyramids: list[list[str]]  # for each image, the paths of its levels, largest first


def read(path: Path) -> ImageFile:
    zarr, da = require("zarr", _EXTRA), require("dask.array", _EXTRA)
    # Absolute, since the workers of a cluster have another working folder.
    native = _Native(path.resolve(), [])
    file = ImageFile([], native=native)
    for group, attributes in _groups(native.source, Path()):
        file.contents |= _contents(group, attributes)
        for multiscale in () if "labels" in group.parts else attributes.get("multiscales", ()):
            levels = [(group / level["path"]).as_posix() for level in multiscale["datasets"]]
            if any(levels[0] in others for others in native.pyramids):
                continue
            if any(not (native.source / p).resolve().is_relative_to(native.source) for p in levels):
                raise FileError("it names an array outside the store")
            array, *smaller = (zarr.open_array(native.source / p, mode="r") for p in levels)
            axes = _axes(multiscale.get("axes", "tczyx"), array.ndim)
            if any(level.ndim != array.ndim or level.size > array.size for level in smaller):
                raise FileError("its pyramid does not start with its largest level")
            check_size(1, 1, math.prod(array.chunks) * array.dtype.itemsize)
            pixels = da.from_array(array, _blocks(array, axes), name=False, inline_array=True)
            file.images.append(Image(pixels, axes, depth="Z", name=group.as_posix()))
            native.pyramids.append(levels)
    if not file.images:
        raise FileError("a Zarr store, but not OME-Zarr: it has no 'multiscales' metadata")
    return file


def write(file: ImageFile, path: Path) -> None:
    native, da = file.native, require("dask.array", _EXTRA)
    for image, levels in zip(file.images, native.pyramids, strict=True):
        arrays = [_empty_like(native.source / p, path / p, image.pixels.dtype) for p in levels]
        _store(image.pixels, arrays[0], file)
        for larger, smaller in pairwise(arrays):
            # Each block covers many pixels of the larger level, so it is one chunk only.
            blocks = da.empty(
                smaller.shape, chunks=smaller.shards or smaller.chunks, dtype=smaller.dtype
            )
            reduced = blocks.map_blocks(_reduce_block, larger=larger, meta=blocks)
            _store(reduced, smaller, file)
    _copy_the_rest(native, path)


def _is_store(path: Path, _: bytes = b"") -> bool:
    return any((path / name).is_file() for name in _MARKERS)


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _groups(root: Path, group: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each group with its attributes. A plate or a series has its images in subgroups."""
    folder = root / group
    node = _json(folder / "zarr.json")
    if node.get("node_type") == "array" or (folder / ".zarray").exists():
        return
    attributes = node.get("attributes") or _json(folder / ".zattrs")
    yield (
        group,
        {key: v for key, v in attributes.items() if key != "ome"} | attributes.get("ome", {}),
    )
    for child in sorted(folder.iterdir()):
        if child.is_dir() and not child.is_symlink():
            yield from _groups(root, group / child.name)


def _contents(group: Path, attributes: dict[str, Any]) -> Contents:
    return {f"OME-Zarr metadata: {(group / key).as_posix()}": v for key, v in attributes.items()}


def _axes(entries: Any, ndim: int) -> str:
    letters = ""
    for entry in entries:
        entry = entry if isinstance(entry, dict) else {"name": entry}
        by_type = {"time": "T", "channel": "C"}.get(entry.get("type", ""), "Q")
        letters += entry["name"].upper() if entry["name"].upper() in [*"TCZYX"] else by_type
    if len(letters) != ndim:
        raise FileError(f"it names {len(letters)} axes for an array that has {ndim}")
    if letters.count("Y") == letters.count("X") == 1:
        return letters
    # The names are free, but the axes of space come last.
    n_space = max(2, sum(entry.get("type") == "space" for entry in entries))
    return letters[:-n_space] + "ZYX"[-n_space:]


def _blocks(array: Any, axes: str) -> tuple[int, ...]:
    """Return the shape of a task. It takes whole shards, since two tasks must not write to one."""
    is_volume = "Z" in axes and array.shape[axes.index("Z")] > 1
    least = _LEAST_VOLUME_BLOCK if is_volume else _LEAST_FRAME_BLOCK
    return tuple(
        length if axis == "C" else unit * -(-least.get(axis, 1) // unit)
        for axis, unit, length in zip(axes, array.shards or array.chunks, array.shape, strict=True)
    )


def _empty_like(source: Path, target: Path, dtype: np.dtype) -> Any:
    zarr = require("zarr", _EXTRA)
    old = zarr.open_array(source, mode="r")
    if old.dtype.name == dtype.name:
        target.mkdir(parents=True, exist_ok=True)
        for name in "zarr.json", ".zarray", ".zattrs":
            if (source / name).exists():
                shutil.copyfile(source / name, target / name)
        return zarr.open_array(target, mode="r+")
    metadata = old.metadata
    if metadata.zarr_format == 2:
        keys = {"name": "v2", "separator": metadata.dimension_separator}
    return zarr.create_array(
        target,
        shape=old.shape,
        dtype=dtype,
        chunks=old.chunks,
        shards=old.shards,
        compressors=old.compressors or None,
        attributes=old.attrs.asdict(),
        zarr_format=metadata.zarr_format,
        chunk_key_encoding=keys if metadata.zarr_format == 2 else metadata.chunk_key_encoding,
        dimension_names=getattr(metadata, "dimension_names", None),
    )


def _store(pixels: Any, array: Any, file: ImageFile) -> None:
    meta = np.empty((0,) * pixels.ndim, bool)
    tasks = pixels.map_blocks(_store_block, array=array, chunks=(1,) * pixels.ndim, meta=meta)
    file.compute(tasks, math.prod(pixels.chunksize))


def _store_block(block: np.ndarray, array: Any, block_info: Any = None) -> np.ndarray:
    """Write a block and read it back, since the whole could not be compared in memory."""
    region = tuple(slice(*span) for span in block_info[0]["array-location"])
    if not os.path.isdir(array.store.root):
        raise FileError("a worker does not see the output's folder; it must be on a shared disk")
    # On a thread that Ctrl-C waits for, or zarr would go on writing after the store is removed.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(array.__setitem__, region, block).result()
    if not np.array_equal(array[region], block, equal_nan=block.dtype.kind == "f"):
        raise FileError("it did not read back as written: the pixels differ")
    return np.ones((1,) * block.ndim, bool)


def _reduce_block(block: np.ndarray, larger: Any, block_info: Any = None) -> np.ndarray:
    """Return a block of a smaller level: the means of the pixels of ``larger`` that it covers."""
    place = block_info[0]
    edges = []
    for (start, stop), length, full in zip(
        place["array-location"], place["shape"], larger.shape, strict=True
    ):
        # Odd sides are rounded either way, so a whole factor is preferred if it gives the length.
        wholes = [n for n in (2, 1, round(full / length)) if abs(full / max(n, 1) - length) < 1]
        factor = 1 if full == length else next(iter(wholes), full / length)
        edges.append(np.minimum(np.arange(start, stop + 1) * factor, full).astype(int))
    values = larger[tuple(slice(edge[0], max(edge[-1], edge[-2] + 1)) for edge in edges)]
    for axis, edge in enumerate(edges):
        if values.shape[axis] != len(edge) - 1:
            sums = np.add.reduceat(values, edge[:-1] - edge[0], axis, np.result_type(values, "f4"))
            counts = np.maximum(np.diff(edge), 1).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = np.divide(sums, counts, out=sums)
    return (values if block.dtype.kind == "f" else np.rint(values)).astype(block.dtype)


def _copy_the_rest(native: _Native, path: Path) -> None:
    """Copy the groups' own files last, so that an unfinished store does not open as an image."""
    written = {native.source / level for levels in native.pyramids for level in levels}

    def copy(source: Path, target: Path) -> None:
        target.mkdir(exist_ok=True)
        for child in sorted(source.iterdir(), key=Path.is_file):
            if child.is_file():
                shutil.copyfile(child, target / child.name)
            elif child not in written:
                copy(child, target / child.name)

    copy(native.source, path)
    # These summaries repeat each array's type.
    for group, _ in _groups(path, Path()):
        folder = path / group
        if (folder / ".zmetadata").exists() or _json(folder / "zarr.json").get(
            "consolidated_metadata"
        ):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that the standard does not have them yet
                require("zarr", _EXTRA).consolidate_metadata(folder)


def _refuse(_: Image) -> Image:
    raise FileError("OME-Zarr is written only from OME-Zarr; write TIFF (.tif) instead")


FORMAT = Format(
    name="OME-Zarr",
    suffixes=(".zarr",),
    recognises=_is_store,
    read=read,
    write=write,
    requires=("zarr", _EXTRA),
    folder=True,
    dtypes=(*INTEGERS, "float32", "float64"),
    several_images=True,
    arrange=_refuse,
    names_axes=True,
)
