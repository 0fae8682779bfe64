"""What ``--channel-axis`` and ``--depth-axis`` make of a file's axes."""

from __future__ import annotations

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import registry
from .._files.format import ImageFile
from .._files.frames import Frames
from .._files.record import UNNAMED, Colour, FileError, Image
from . import nodata

# A frame this narrow, at the end of a longer axis, is more likely a row of channels.
_FEW_COLUMNS = 16
_WORDS = {"Z": "slices", "T": "time points", "C": "channels", "S": "channels"}


def read(path: Path, options: Namespace) -> ImageFile:
    """Read a file, and give its images the channels and the depth that the options say."""
    file = registry.read(path)
    for index, image in enumerate(file.images):
        if options.mosaic == "":  # --mosaic none
            image.mosaic = None
        guessed = image.stored_axes is None  # its S axis, if it has one
        if isinstance(options.channel_axis, int):
            image, guessed = _with_channel_axis(image, options.channel_axis, guessed), False
        image = file.images[index] = _with_depth_axis(image, options.depth_axis, guessed)
        if options.channel_axis == "auto" and _looks_like_channels(image):
            warnings.warn(
                f"shape {image.pixels.shape} is read as a stack of narrow frames; "
                "if the last axis is channels, pass --channel-axis -1",
                stacklevel=1,
            )
    return file


def frames(image: Image, options: Namespace) -> Frames:
    has_depth = image.depth not in image.plane and image.length(image.depth) > 1
    depth = image.axes.index(image.depth) if has_depth else None
    split = options.channel_axis is None
    return nodata.frames(image, options.nodata, split_channels=split, depth=depth)


def repeats(image: Image, options: Namespace) -> Frames:
    """Return the frames with the axis of ``--repeat-axis`` last in their stack."""
    image = _with_depth_axis(image, options.repeat_axis, False, "--repeat-axis")
    if image.length(image.depth) < 2:
        raise FileError("--repeat-axis takes two or more exposures, and this is one frame")
    return frames(image, options)


def describe(frames: Frames) -> str:
    """Return what the axes and values were taken for, in words; nothing for one grey image."""
    image, phrases = frames.image, []
    if image.plane != "YX":
        phrases.append(f"one slice in the {image.plane[::-1].lower()} plane")
    if frames.has_depth:
        phrases.append(f"across {frames.stack[-1]} {_WORDS.get(image.depth, 'slices')}")
    letter = image.channel_letter
    if (n_channels := image.length(letter) - image.n_alpha) > 1:
        named = letter == "S" and image.colour not in ("grey", "bands")
        channels = image.colour if named else f"{n_channels} {_WORDS[letter]}"
        together = "" if letter in "CS" else " together, as channels"
        phrases.append(channels + (together if frames.shape[-1] > 1 else " one by one"))
    for axis in _stack_axes(image):
        if not (frames.has_depth and image.axes[axis] == image.depth):
            word = _WORDS.get(image.axes[axis], "images")
            phrases.append(f"{image.pixels.shape[axis]} {word} one by one")
    if isinstance(image.mosaic, np.ndarray):
        bayer = image.mosaic.shape == (2, 2) and image.mosaic.max() == 2
        pattern = "".join("RGB"[colour] for colour in image.mosaic.flat) if bayer else "colour"
        phrases.append(f"{pattern} mosaic")
    if image.source and not image.is_physical and image.blank is None:
        calibrated = image.calibration and image.pixels.dtype.kind == "f"
        phrases.append("values calibrated" if calibrated else "values rescaled to keep white")
    return ", ".join(phrases)


def depth_option(image: Image) -> str | None:
    """Return the value of ``--depth-axis`` for the last axis of a stack."""
    stacks = _stack_axes(image)
    if not stacks:
        return None
    letter = image.axes[stacks[-1]]
    if letter in "ZT":
        return letter.lower()
    return "z or t" if len(stacks) == 1 else str(stacks[-1])


def _stack_axes(image: Image) -> list[int]:
    others = image.plane + "S" + image.channel_letter
    return [i for i, n in enumerate(image.pixels.shape) if n > 1 and image.axes[i] not in others]


def _looks_like_channels(image: Image) -> bool:
    shape = image.pixels.shape
    return image.axes.endswith("QYX") and shape[-1] <= _FEW_COLUMNS < min(shape[-3:-1])


def _with_channel_axis(image: Image, axis: int, guessed: bool) -> Image:
    """Return the same pixels under other axes."""
    shape = image.pixels.shape
    if len(shape) < 3 or not -len(shape) <= axis < len(shape):
        raise FileError(f"--channel-axis {axis} does not fit an image of shape {shape}")
    axis %= len(shape)
    if image.axes[axis] == "S":
        return image
    if "S" in image.axes and not guessed:
        raise FileError(
            f"--channel-axis {axis} contradicts the file, "
            f"which has its channels on axis {image.axes.index('S')}"
        )
    others = image.axes[:axis] + image.axes[axis + 1 :]
    if image.axes[axis] in "YX" or guessed:
        others = "YX".rjust(len(others), "Q")
    axes = others[:axis] + "S" + others[axis:]
    depth = image.depth if image.depth in others else ""
    colour: Colour = "RGB" if shape[axis] == 3 else "bands"
    return replace(image, axes=axes, depth=depth, colour=colour, mosaic=None)


def _with_depth_axis(
    image: Image, choice: int | str | None, guessed: bool, option: str = "--depth-axis"
) -> Image:
    if choice in ("auto", None):
        return image if choice else replace(image, depth="")
    axes, shape = image.axes, image.pixels.shape
    axis = _find_axis(image, choice)
    if axis is not None and axes[axis] in "YXS" and len(axes) > 2 and set(axes) <= set("QYXS"):
        # The file names no axes, so the rows and columns are found among the others.
        if guessed and (axes[axis] == "S" or len(axes) == 3):
            image, axes = replace(image, colour="grey"), axes.replace("S", "Q")
        letters = iter("YX".rjust(len(axes) - 1 - axes.count("S"), "Q"))
        if axes[axis] != "S" and len(axes) - axes.count("S") > 2:
            axes = "".join(
                "Q" if index == axis else "S" if letter == "S" else next(letters)
                for index, letter in enumerate(axes)
            )
    if axis is None or axes[axis] in "YXS":
        named = "".join("?" if letter in UNNAMED else letter.lower() for letter in image.axes)
        raise FileError(
            f"{option} {str(choice).lower()} does not fit an image of shape {shape} and axes "
            f"{named}; it takes the letter or the number of an axis along which frames lie"
        )
    letter = axes[axis]
    if letter in UNNAMED + "C":
        # Any letter will do that is the image's only one of its kind.
        letter = next(c for c in (choice, "Z", "T", "D") if isinstance(c, str) and c not in axes)
    return replace(image, axes=axes[:axis] + letter + axes[axis + 1 :], depth=letter)


def _find_axis(image: Image, choice: Any) -> int | None:
    axes = image.axes
    if isinstance(choice, int):
        return choice % len(axes) if -len(axes) <= choice < len(axes) else None
    if choice in axes:
        return axes.index(choice)
    unnamed = [axis for axis, letter in enumerate(axes) if letter in UNNAMED]
    candidates = [axis for axis in unnamed if image.pixels.shape[axis] > 1] or unnamed[-1:]
    return candidates[0] if len(candidates) == 1 else None
