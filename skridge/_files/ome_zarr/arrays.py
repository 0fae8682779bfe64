"""The arrays of a store: opened so that every chunk is read, and written block by block."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.optional import require
from ..format import ImageFile
from ..record import FileError

EXTRA = "zarr"
_CHUNK_NAME = re.compile(r"(c$|c[./]\d|\d)(?!.*\.partial$)")


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def open_array(folder: Path) -> Any:
    """Open an array. From OME-Zarr 0.2 on, its chunks may be nested without its saying so."""
    zarr = require("zarr", EXTRA)
    array = zarr.open_array(folder, mode="r")
    if _is_nested_unannounced(folder):
        metadata = array.metadata.to_dict() | {"dimension_separator": "/"}
        return zarr.Array.from_dict(array.store_path, metadata)
    return array


def check_chunks(folder: Path, array: Any) -> None:
    """Refuse stored chunks that reading would miss: Zarr gives the fill value for them."""
    grid = [
        -(-n // side) for n, side in zip(array.shape, array.shards or array.chunks, strict=True)
    ]
    for name, entry in _files(folder):
        if not _CHUNK_NAME.match(name):
            continue
        index = tuple(map(int, re.findall(r"\d+", name)))
        inside = len(index) == len(grid) and all(i < n for i, n in zip(index, grid, strict=True))
        if not (inside and array.metadata.encode_chunk_key(index) == name):
            raise FileError(
                f"damaged store: the chunk {folder.name}/{name} would not be read, as it does not "
                "fit the shape or the dimension separator that its array declares"
            )
        if not entry.is_file():
            raise FileError(f"damaged store: the chunk {folder.name}/{name} is a broken link")


def empty_like(source: Path, target: Path, dtype: np.dtype) -> Any:
    """Create an array like another, with no chunks yet."""
    zarr, old = require("zarr", EXTRA), open_array(source)
    metadata = old.metadata
    target.mkdir(parents=True, exist_ok=True)
    if old.dtype.name != dtype.name:
        if metadata.zarr_format == 2:
            keys = {"name": "v2", "separator": metadata.dimension_separator}
        zarr.create_array(
            target,
            shape=old.shape,
            dtype=dtype,
            chunks=old.chunks,
            shards=old.shards,
            compressors=old.compressors or None,
            fill_value=_fill_value(old.fill_value, dtype),
            attributes=old.attrs.asdict(),
            zarr_format=metadata.zarr_format,
            chunk_key_encoding=keys if metadata.zarr_format == 2 else metadata.chunk_key_encoding,
            dimension_names=getattr(metadata, "dimension_names", None),
        )
    elif _is_nested_unannounced(source):
        declared = read_json(source / ".zarray") | {"dimension_separator": "/"}
        (target / ".zarray").write_text(json.dumps(declared, indent=4))
    for path in source.iterdir():
        if not (_CHUNK_NAME.match(path.name) or (target / path.name).exists()):
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, target / path.name)
    return zarr.open_array(target, mode="r+")


def store(pixels: Any, array: Any, file: ImageFile) -> None:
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


def _is_nested_unannounced(folder: Path) -> bool:
    metadata = read_json(folder / ".zarray")
    if not metadata or metadata.get("dimension_separator"):
        return False
    with os.scandir(folder) as entries:
        return any(entry.name.isdigit() and entry.is_dir() for entry in entries)


def _files(folder: Path | str, prefix: str = "") -> Iterator[tuple[str, os.DirEntry[str]]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name in ("Thumbs.db", "desktop.ini"):
                continue
            if entry.is_dir():
                yield from _files(entry.path, f"{prefix}{entry.name}/")
            else:
                yield prefix + entry.name, entry


def _fill_value(old: Any, dtype: np.dtype) -> Any:
    """Return the same fill value in another type, or 0 if that cannot hold it."""
    with np.errstate(invalid="ignore", over="ignore"):
        new = np.array(old or 0).astype(dtype)
    return new.item() if dtype.kind == "f" or new == old else 0
