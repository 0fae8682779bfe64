"""From the command's inputs to frames that an estimator takes."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from pathlib import Path

from .._files import registry
from .._files.record import FileError, Image, ImageFile
from .report import Batch

# A frame this narrow, at the end of a longer axis, is more likely a row of channels.
_FEW_COLUMNS = 16


def find_files(inputs: list[Path], batch: Batch) -> list[Path]:
    """Return the files named, and the images directly inside the folders named, each once."""
    files: list[Path] = []
    for path in inputs:
        with batch.attempt(path):
            files += _images_in(path) if path.is_dir() else [path]
    return list({os.path.abspath(path): path for path in files}.values())


def read(path: Path, channel_axis: int | str | None) -> ImageFile:
    """Read a file, with its channels where ``--channel-axis`` says that they are."""
    file = registry.read(path)
    for index, image in enumerate(file.images):
        if isinstance(channel_axis, int):
            file.images[index] = _with_channel_axis(image, channel_axis, file.format.name)
        elif channel_axis == "auto" and _looks_like_channels(image):
            warnings.warn(
                f"shape {image.pixels.shape} is read as a stack of narrow frames; "
                "if the last axis is channels, pass --channel-axis -1",
                stacklevel=1,
            )
    return file


def image_label(path: Path, file: ImageFile, index: int) -> str:
    """Return the name of a file, with that of one of its images if it has several."""
    return str(path) if len(file.images) == 1 else f"{path}[{file.images[index].name or index}]"


def _images_in(folder: Path) -> list[Path]:
    found = [
        path
        for path in sorted(folder.iterdir())
        # Hidden files include the "._name.tif" that macOS leaves beside each image.
        if registry.format_of_name(path) and not path.name.startswith(".") and not path.is_dir()
    ]
    if not found:
        raise FileError(f"no {registry.format_names()} files in this folder")
    return found


def _looks_like_channels(image: Image) -> bool:
    shape = image.pixels.shape
    return image.axes.endswith("QYX") and shape[-1] <= _FEW_COLUMNS < min(shape[-3:-1])


def _with_channel_axis(image: Image, axis: int, format: str) -> Image:
    """Return the same pixels under other axes."""
    shape = image.pixels.shape
    if len(shape) < 3 or not -len(shape) <= axis < len(shape):
        raise FileError(f"--channel-axis {axis} does not fit an image of shape {shape}")
    axis %= len(shape)
    if image.axes[axis] == "S":
        return image
    if "S" in image.axes and format != "NumPy":
        raise FileError(
            f"--channel-axis {axis} contradicts the file, "
            f"which has its channels on axis {image.axes.index('S')}"
        )
    others = "YX".rjust(len(shape) - 1, "Q")
    axes = others[:axis] + "S" + others[axis:]
    return replace(image, axes=axes, colour="RGB" if shape[axis] == 3 else "bands")
