"""Read the noise from a floor: whether it is white, its spectrum, and how it follows brightness.

A floor holds the noise and whatever texture is everywhere. How it rises with rank, falls with
frequency and differs between colours tells their shares, but by no exact law. So a small regression
takes the place of thresholds. ``benchmarks/fit_reading.py`` fits it to simulated noise, for the
least loss in decibels. It sees only ratios, so the image's scale and offset do not matter.
"""

import functools
import json
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from .blocks import ACROSS, DOWN
from .floor import CONTESTED, NEARNESS, RADIUS, Floor

_RINGS = np.digitize(RADIUS, [1.5, 2.9, 4.2, 5.8, 7.5]) == np.arange(6)[:, None]
_RINGS = (_RINGS / _RINGS.sum(axis=1, keepdims=True)).T
# Upright against level, at coarse and at fine scales.
_TILTS = np.stack([np.sign(DOWN - ACROSS) * band for band in (RADIUS < 4.2, RADIUS >= 4.2)], 1)
_TILTS = 2 * _TILTS / np.abs(_TILTS).sum(axis=0)
_SMOOTH = NEARNESS / NEARNESS.sum(axis=0)
# From the power at three ranks, in two bands, to its level and its two rises.
_LEVEL_AND_RISES = np.kron([[0.7, -4, 0], [0.7, 4, -3], [0, 0, 3]], np.eye(2))
_LARGEST = 4.0  # of a clue, which keeps a strange image within what the fit has seen


class Clues(NamedTuple):
    """Logarithms of ratios within a floor. The last axis lists them."""

    overall: Any  # (components, clues)
    by_frequency: Any  # (components, 63, clues)
    by_level: Any  # (components, levels, clues)


class Reading(NamedTuple):
    """The noise in a floor."""

    evidence: float
    """The log of the odds that it is correlated between pixels."""
    spectrum: np.ndarray
    """The variance of each component at each frequency: (components, 63)."""
    curve: np.ndarray
    """What multiplies that at each level of brightness; 1 on average."""


def read(floor: Floor) -> Reading:
    """Return the noise in `floor`."""
    evidence, share, curve = regress(gather(floor), _weights(), np.ones((len(floor.power), 1)), np)
    curve = np.exp(curve)
    mean = curve @ floor.shares
    return Reading(float(evidence), baseline(floor) * np.exp(share) * mean, curve / mean)


def baseline(floor: Floor) -> np.ndarray:
    """The spectrum that the regression corrects: (components, 63)."""
    return np.exp(np.log(floor.power[:, :4]).transpose(0, 2, 1) @ [0.1, 0.2, 0.35, 0.35])


def gather(floor: Floor) -> Clues:
    """Return what the regression looks at."""
    where_flat = np.diagonal(floor.covariance, axis1=1, axis2=2)[:, None] + 1e-7
    power = np.log(np.concatenate([floor.power, where_flat], axis=1))
    base = np.log(baseline(floor))
    count = len(base)
    level = base[:, CONTESTED].mean(axis=1, keepdims=True)
    rise, shape = power - base[:, None], base - level
    rise[:, -2] /= 2  # the roughest blocks lie far above the rest
    size = np.log(sum(map(len, floor.levels)) / floor.overlap / 500)
    contrast = np.log(floor.contrast + 1e-3)[:, None]
    overall = [
        shape @ _RINGS / 3,
        (rise @ _RINGS).reshape(count, -1),
        np.abs(shape @ _TILTS) / 2,
        np.abs(rise[:, 3] - rise[:, 0]) @ np.abs(_TILTS) / 2 - 0.5,
        np.std(shape - shape @ _SMOOTH, axis=1, keepdims=True) * 3,
        (contrast - level) / 3,
        (contrast[0] - level) / 3,
        (level - level[0]) / 2,
        np.log(floor.kurtosis / 3 + 0.1)[:, None] * 2,
        _regularity(floor.covariance),
        np.arange(count)[:, None] > 0,
        np.tile([count > 1, size / 2, 3 * floor.ties], (count, 1)),
    ]
    by_frequency = [
        *np.moveaxis(rise @ _SMOOTH, 1, 0) * 1.5,
        rise[:, 3] - rise[:, :2].mean(axis=1),
        shape / 3,
        shape - shape @ _SMOOTH,
        np.log(RADIUS / 4),
        DOWN * ACROSS == 0,
        RADIUS == 1,
    ]
    own = np.log(floor.level_power)
    usual = np.median(own, axis=1, keepdims=True) + 0 * own
    own, usual = own @ _LEVEL_AND_RISES, usual @ _LEVEL_AND_RISES
    beside = np.pad(own, ((0, 0), (1, 1), (0, 0)), "edge")
    height = floor.brightness - floor.brightness[0]
    place = np.stack([2 * height / (height[-1] or 1) - 1, np.log(floor.shares * len(height))], -1)
    by_level = [own, beside[:, :-2], beside[:, 2:], usual]
    clues = (
        np.concatenate(overall, axis=-1),
        np.stack(np.broadcast_arrays(*by_frequency), axis=-1),
        np.concatenate([np.concatenate(by_level, -1) / 2, np.tile(place, (count, 1, 1))], -1),
    )
    return Clues(*(clue.clip(-_LARGEST, _LARGEST) for clue in clues))


def regress(
    clues: Clues, weights: Mapping[str, Any], present: Any, xp: Any
) -> tuple[Any, Any, Any]:
    """Return the evidence, and the logs of the noise's share of the baseline and of its curve.

    The fit runs this too, on batches of tensors: `xp` is the array library, and `present`,
    (..., components, 1), is 0 for the components that pad a batch.
    """

    def layer(name: str, x: Any) -> Any:
        return x @ weights[name][1:] + weights[name][0]

    def pooled(x: Any) -> Any:
        return (x * present).sum(-2) / present.sum(-2)

    levels = xp.tanh(layer("each level", clues.by_level))
    own = xp.tanh(layer("own", clues.overall) + layer("all levels", levels.mean(-2)))
    context = xp.tanh(layer("context", own) + layer("others", pooled(own))[..., None, :])

    def head(name: str, x: Any, direct: Any) -> Any:
        hidden = xp.tanh(layer(name, x) + layer(f"{name} context", context)[..., None, :])
        return (layer(f"{name} out", hidden) + layer(f"{name} direct", direct))[..., 0]

    evidence = 3 * pooled(layer("evidence", context))[..., 0]
    share = head("frequency", clues.by_frequency, clues.by_frequency)
    return evidence, share, pooled(head("level", levels, clues.by_level))


def _regularity(covariance: np.ndarray) -> np.ndarray:
    """How few directions the flat blocks span. A weave or a ruling spans few, and noise all."""
    coarse = covariance[:, RADIUS < 6][:, :, RADIUS < 6]
    deviation = np.sqrt(np.diagonal(coarse, axis1=1, axis2=2) + 1e-12)
    strengths = np.linalg.eigvalsh(coarse / deviation[:, None] / deviation[..., None])
    return np.log(np.quantile(strengths, [0.25, 0.5, 1], axis=1).T + 0.01)


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    stored = json.loads(resources.files(__package__).joinpath("reading.json").read_text())
    return {name: np.array(rows) for name, rows in stored.items()}
