"""The ``multiscales`` metadata: what an image's axes are, and where its smaller levels lie."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..frames import area_means
from ..record import FileError


class Level(NamedTuple):
    """A smaller level, and how it lies on the larger one from which it is rebuilt.

    Along each axis, its pixel ``i`` spans ``start + step * (i, i + 1)`` in the larger's pixels.
    """

    path: str
    larger: str
    starts: tuple[float, ...]
    steps: tuple[float, ...]


def axes(multiscale: dict[str, Any], version: str, ndim: int) -> str:
    """Return a letter for each axis. Names are free, so an axis's type counts before its name."""
    entries = multiscale.get("axes")
    if systems := multiscale.get("coordinateSystems"):  # from version 0.6
        entries = next((s for s in systems if len(s["axes"]) == ndim), systems[0])["axes"]
    entries = [e if isinstance(e, dict) else {"name": e} for e in entries or "tczyx"]
    if len(entries) != ndim:
        raise FileError(f"it has {len(entries)} axes for an array of {ndim}, in version {version}")
    letters = []
    for entry in entries:
        name, kind = str(entry["name"]).upper(), entry.get("type")
        by_name = name if name in [*("XYZ" if kind == "space" else "XYZTC")] else "Q"
        letters.append({"time": "T", "channel": "C"}.get(kind, by_name))
    space = [i for i, e in enumerate(entries) if e.get("type") == "space" or letters[i] in "XYZ"]
    space = space[-3:] if len(space) > 1 else [ndim - 2, ndim - 1]
    wanted = "ZYX"[-len(space) :]
    named = [letters[i] for i in space if letters[i] != "Q"]
    if len(set(named)) < len(named) or not set(named) <= set(wanted):
        letters, named = ["Q" if i in space else letter for i, letter in enumerate(letters)], []
    unused = (letter for letter in wanted if letter not in named)
    return "".join(next(unused) if i in space and c == "Q" else c for i, c in enumerate(letters))


def place(
    larger: dict[str, Any], smaller: dict[str, Any], shapes: tuple[tuple[int, ...], ...]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the starts and steps of a `Level`, from two entries of ``datasets``.

    Without a translation, the levels share their corner. Without a scale that fits their shapes,
    a whole factor is preferred, as odd sides are rounded either way.
    """
    ndim = len(shapes[0])
    (unit, origin), (scale, shift) = (_transformation(d, ndim) for d in (larger, smaller))
    starts, steps = [], []
    for axis, (full, length) in enumerate(zip(*shapes, strict=True)):
        start, step = 0.0, scale[axis] / unit[axis] if unit[axis] else 0
        if not (step > 0 and abs(full / step - length) < 1.5 and (step != 1 or full == length)):
            wholes = [n for n in (1, 2, round(full / length)) if abs(full / max(n, 1) - length) < 1]
            step = next(iter(wholes), full / length)
        elif shift:  # it places the centre of the first pixel
            start = (shift[axis] - (origin[axis] if origin else 0)) / unit[axis] + (1 - step) / 2
        starts.append(round(start, 6) if abs(start) <= step else 0.0)
        steps.append(round(step, 9))
    return tuple(starts), tuple(steps)


def reduce_block(
    block: np.ndarray, larger: Any, level: Level, block_info: Any = None
) -> np.ndarray:
    """Return a block of a smaller level: the mean of ``larger`` over each pixel's area."""
    spans = []
    for (first, stop), start, step, full in zip(
        block_info[0]["array-location"], level.starts, level.steps, larger.shape, strict=True
    ):
        edges = start + step * np.arange(first, stop + 1)
        spans.append((edges[:-1].clip(0, full - 1), edges[1:].clip(1, full)))
    values = larger[tuple(slice(int(low[0]), math.ceil(high[-1])) for low, high in spans)]
    for axis, (low, high) in enumerate(spans):
        if (level.starts[axis], level.steps[axis]) != (0, 1):
            values = area_means(values, low - int(low[0]), high - int(low[0]), axis)
    whole = block.dtype.kind != "f" and values.dtype.kind == "f"
    return (np.rint(values) if whole else values).astype(block.dtype)


def _transformation(dataset: dict[str, Any], ndim: int) -> tuple[list[float], list[float] | None]:
    """Return a level's scale and translation."""
    found = {}
    for step in dataset.get("coordinateTransformations", ()):
        for part in step.get("transformations", [step]):  # a sequence, from version 0.6
            if len(values := part.get(part.get("type"), ())) == ndim:
                found[part["type"]] = values
    return found.get("scale", [0] * ndim), found.get("translation")
