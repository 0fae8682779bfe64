"""The figure of a diagnosis."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.optional import require
from . import blocks, display
from .sample import BLOCK, Sample

_BINS = 16  # of brightness, each with as many pixels
_MODEL = {"color": "0.25", "linestyle": "--", "label": "noise model"}
_RESIDUAL = {"color": "tab:red", "marker": "o", "markersize": 4, "label": "residual"}


def draw(sample: Sample, place: str, problems: Sequence[str]) -> Any:
    pyplot = require("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(10, 7 + 0.2 * len(problems)), layout="constrained")
    grid = figure.add_gridspec(2, 6, height_ratios=(1.25, 1))
    lines = [textwrap.fill(problem, 125) for problem in problems] or ["No problem found."]
    figure.suptitle("\n".join(lines), fontsize="medium", color="darkred" if problems else "black")
    present = np.ones(sample.before.shape, bool) if sample.present is None else sample.present

    middle = len(present) // 2
    before, after = (np.where(present, v, np.nan)[middle] for v in (sample.before, sample.after))
    *shown, rms = display.panels(before, after)
    titles = "Before" + place.replace(" in", ",", 1), "After", f"Residual (rms {rms:.3g})"
    for column, (panel, title) in enumerate(zip(shown, titles, strict=True)):
        axes = figure.add_subplot(grid[0, 2 * column : 2 * column + 2], title=title)
        axes.imshow(panel, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set(xticks=[], yticks=[])

    variance = np.broadcast_to(sample.variance, present.shape)[present]
    if variance.size:
        gain = blocks.model_spectrum(sample)
        _spectrum(figure.add_subplot(grid[1, :3]), sample, variance.mean() * gain, present.mean())
        residual, model = sample.residual[present], variance * gain.mean()
        _variance(figure.add_subplot(grid[1, 3:]), sample.after[present], residual, model)
    return figure


def _spectrum(axes: Any, sample: Sample, model: np.ndarray, share_present: float) -> None:
    """Mean powers in rings of frequency, up to the highest along an axis."""
    ring = np.rint(blocks.RADIUS).astype(int)
    frequencies = np.arange(1, BLOCK) / (2 * BLOCK)

    def in_rings(power: np.ndarray) -> np.ndarray:
        return (np.bincount(ring, power) / np.maximum(np.bincount(ring), 1))[1:BLOCK]

    power = np.square(blocks.transform(blocks.cut(sample.residual))).mean(axis=0) / share_present
    axes.plot(frequencies, in_rings(power), **_RESIDUAL)
    axes.plot(frequencies, in_rings(model), **_MODEL)
    _finish(axes, "Spectrum of the residual", "cycles per pixel", "power")


def _variance(axes: Any, brightness: np.ndarray, residual: np.ndarray, model: np.ndarray) -> None:
    bins = np.array_split(np.argsort(brightness), min(_BINS, len(brightness)))
    level, found, expected = (
        [values[members].mean() for members in bins] for values in (brightness, residual**2, model)
    )
    axes.plot(level, found, **_RESIDUAL)
    axes.plot(level, expected, **_MODEL)
    _finish(axes, "Variance against brightness", "value of the result", "variance")


def _finish(axes: Any, title: str, across: str, up: str) -> None:
    axes.set(title=title, xlabel=across, ylabel=up, ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.legend(frameon=False)
