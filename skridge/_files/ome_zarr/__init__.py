"""OME-Zarr, read as Dask arrays and written block by block.

Every file of the store is copied except the arrays of its images, so that axes, transformations,
channels, labels and tables stay as they are.
"""

from __future__ import annotations

import json
import math
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..._utils import provenance
from ..._utils.optional import require
from .. import ome_xml
from ..format import INTEGERS, Format, ImageFile
from ..limits import check_size
from ..record import FileError, Image
from . import arrays, multiscales
from .arrays import EXTRA, read_json
from .multiscales import Level

_METADATA_FILES = ("zarr.json", ".zgroup", ".zarray")
_OME_XML = "OME/METADATA.ome.xml"  # of bioformats2raw
# A task takes whole chunks, at least this long. Smaller ones would be mostly halo.
_LEAST_FRAME_BLOCK = {"Y": 1024, "X": 1024}
_LEAST_VOLUME_BLOCK = {"Z": 48, "Y": 256, "X": 256}


@dataclass
class _Native:
    source: Path
    images: list[str] = field(default_factory=list)  # the path of each one's array
    levels: list[Level] = field(default_factory=list)  # each after the one it is made from

    @property
    def paths(self) -> list[str]:
        return self.images + [level.path for level in self.levels]


def read(path: Path) -> ImageFile:
    # Absolute, since the workers of a cluster have another working folder.
    native = _Native(path.resolve())
    file, has_labels = ImageFile([], native=native), False
    for group, attributes in _groups(native.source, Path()):
        file.was_denoised |= provenance.is_in(attributes.pop(provenance.KEY, ""))
        for key, value in attributes.items():
            file.contents[f"OME-Zarr metadata: {(group / key).as_posix()}"] = value
        if "labels" in group.parts or _holds_labels(native.source / group):
            has_labels = True
        else:
            _read_pyramids(file, group, attributes)
    if not file.images and has_labels:
        raise FileError("holds the labels of a segmentation, which are not to be averaged")
    if not file.images:
        raise FileError("a Zarr store, but not OME-Zarr: it has no 'multiscales' metadata")
    return file


def write(file: ImageFile, path: Path) -> None:
    native, da = file.native, require("dask.array", EXTRA)
    written = {}
    for image, name in zip(file.images, native.images, strict=True):
        written[name] = arrays.empty_like(native.source / name, path / name, image.pixels.dtype)
        arrays.store(image.pixels, written[name], file)
    for level in native.levels:
        name, larger = level.path, written[level.larger]
        written[name] = smaller = arrays.empty_like(native.source / name, path / name, larger.dtype)
        # Each block covers many pixels of the larger level, so it is one chunk only.
        blocks = da.empty(
            smaller.shape, chunks=smaller.shards or smaller.chunks, dtype=smaller.dtype
        )
        reduced = blocks.map_blocks(
            multiscales.reduce_block, larger=larger, level=level, meta=blocks
        )
        arrays.store(reduced, smaller, file)
    # The groups' own files come last, so that an unfinished store does not open as an image.
    _copy(native.source, path, {native.source / name for name in written})
    _update_metadata(file, path)


def _read_pyramids(file: ImageFile, group: Path, attributes: dict[str, Any]) -> None:
    """Add a group's images. Its entries may share arrays, and each array is written once."""
    native, da = file.native, require("dask.array", EXTRA)
    opened: dict[str, Any] = {}
    entries = []
    for multiscale in attributes.get("multiscales", ()):
        names = [(group / dataset["path"]).as_posix() for dataset in multiscale["datasets"]]
        if any(".." in Path(name).parts or Path(name).anchor for name in names):
            raise FileError("it names an array outside the store")
        opened |= {name: arrays.open_array(native.source / name) for name in names}
        entries.append((names, multiscale))
    for names, multiscale in sorted(entries, key=lambda entry: -opened[entry[0][0]].size):
        array = opened[names[0]]
        if any(opened[n].ndim != array.ndim or opened[n].size > array.size for n in names):
            raise FileError("its pyramid does not start with its largest level")
        if names[0] not in native.paths:
            version = multiscale.get("version") or attributes.get("version", "unknown")
            axes = multiscales.axes(multiscale, version, array.ndim)
            check_size(1, 1, math.prod(array.chunks) * array.dtype.itemsize)
            arrays.check_chunks(native.source / names[0], array)
            pixels = da.from_array(array, _blocks(array, axes), name=False, inline_array=True)
            file.images.append(Image(pixels, axes, depth="Z", name=group.as_posix()))
            native.images.append(names[0])
        for (larger, name), datasets in zip(
            pairwise(names), pairwise(multiscale["datasets"]), strict=True
        ):
            if name not in native.paths:
                place = multiscales.place(*datasets, (opened[larger].shape, opened[name].shape))
                native.levels.append(Level(name, larger, *place))


def _is_store(path: Path, _: bytes = b"") -> bool:
    return any((path / name).is_file() for name in _METADATA_FILES)


def _attributes(folder: Path) -> dict[str, Any]:
    """Return a group's attributes. From version 0.5, those of OME lie under one key."""
    found = read_json(folder / "zarr.json").get("attributes") or read_json(folder / ".zattrs")
    return {key: value for key, value in found.items() if key != "ome"} | found.get("ome", {})


def _holds_labels(folder: Path) -> bool:
    listed = _attributes(folder.parent).get("labels")
    return "image-label" in _attributes(folder) or (
        isinstance(listed, list) and folder.name in listed
    )


def _groups(root: Path, group: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each group with its attributes. A plate or a series has its images in subgroups."""
    folder = root / group
    if read_json(folder / "zarr.json").get("node_type") == "array" or (folder / ".zarray").exists():
        return
    if any((root / above).resolve().is_relative_to(folder.resolve()) for above in group.parents):
        raise FileError(f"{group.as_posix()} is a link to a folder that holds it")
    yield group, _attributes(folder)
    for child in sorted(folder.iterdir()):
        if child.is_dir():
            yield from _groups(root, group / child.name)
        elif not child.exists():
            raise FileError(f"damaged store: {(group / child.name).as_posix()} is a broken link")


def _blocks(array: Any, axes: str) -> tuple[int, ...]:
    """Return the shape of a task. It takes whole shards, since two tasks must not write to one."""
    is_volume = "Z" in axes and array.shape[axes.index("Z")] > 1
    least = _LEAST_VOLUME_BLOCK if is_volume else _LEAST_FRAME_BLOCK
    return tuple(
        length if axis == "C" else unit * -(-least.get(axis, 1) // unit)
        for axis, unit, length in zip(axes, array.shards or array.chunks, array.shape, strict=True)
    )


def _copy(source: Path, target: Path, without: set[Path]) -> None:
    """Copy a folder, its own files last. What a link points to is copied in its place."""
    target.mkdir(exist_ok=True)
    for child in sorted(source.iterdir(), key=Path.is_file):
        if child.is_file():
            shutil.copyfile(child, target / child.name)
        elif child not in without:
            _copy(child, target / child.name, without)


def _update_metadata(file: ImageFile, path: Path) -> None:
    """Record the denoising, and correct the files that repeat the arrays' type."""
    for folder in {path, *(path / image.name for image in file.images)} if file.note else ():
        name = "zarr.json" if (folder / "zarr.json").exists() else ".zattrs"
        node = read_json(folder / name)
        attributes = node if name == ".zattrs" else node.setdefault("attributes", {})
        attributes[provenance.KEY] = provenance.appended(attributes.get(provenance.KEY), file.note)
        (folder / name).write_text(json.dumps(node, indent=2))
    retyped = [image.pixels.dtype for image in file.images if image.source]
    if retyped and (xml := path / _OME_XML).is_file():
        xml.write_bytes(ome_xml.with_type(xml.read_bytes(), retyped[0]))
    for group, _ in _groups(path, Path()):
        folder = path / group
        summary = read_json(folder / "zarr.json").get("consolidated_metadata")
        if summary or (folder / ".zmetadata").exists():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that the standard does not have them yet
                require("zarr", EXTRA).consolidate_metadata(folder)


def _refuse(_: Image) -> Image:
    raise FileError("OME-Zarr is written only from OME-Zarr; write TIFF (.tif) instead")


FORMAT = Format(
    name="OME-Zarr",
    suffixes=(".zarr",),
    recognises=_is_store,
    read=read,
    write=write,
    requires=("zarr", EXTRA),
    folder=True,
    dtypes=(*INTEGERS, "float32", "float64"),
    several_images=True,
    arrange=_refuse,
    names_axes=True,
)
