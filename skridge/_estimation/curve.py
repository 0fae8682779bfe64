"""Follow the strength of correlated noise from the darkest blocks to the brightest."""

import numpy as np

from .ranks import NEARBY, ODD, RADIUS, TINY, by_rank

N_LEVELS = 8
_STEPS = np.diff(np.eye(N_LEVELS), axis=0)
_BENDS = np.diff(_STEPS, axis=0)
# What is expected of the curve's logarithm from one level to the next, and of a level's measure.
_USUAL_STEP, _USUAL_BEND, _USUAL_ERROR = 0.5, 0.25, 0.15
_TEXTURE = 2.5  # times the rise within a level, both as a bias and as an error


def split_by_brightness(brightness: np.ndarray) -> list[np.ndarray]:
    """The blocks of each level. They are even in rank and value: a micrograph is mostly dark."""
    order = np.argsort(brightness, kind="stable")
    count, ranked = len(order), brightness[order]
    value = np.interp(ranked, ranked[[count // 50, -1 - count // 50]], (0, 1))
    steps = np.arange(1, N_LEVELS)
    edges = np.searchsorted(0.6 * np.arange(count) / count + 0.4 * value, steps / N_LEVELS)
    fewest = count // (4 * N_LEVELS)
    spare = np.maximum.accumulate(edges - steps * fewest).clip(0, count - N_LEVELS * fewest)
    return np.split(order, spare + steps * fewest)


def find_curve(
    power: np.ndarray, flat: np.ndarray, middling: np.ndarray, levels: list[np.ndarray]
) -> tuple[np.ndarray, bool]:
    """What multiplies the variance at each of the `levels`, and whether they rule out a constant.

    `power` is (components, 63, N), and the next two are its means at two ranks. Each level is
    believed as far as its own floor is level, and a smooth curve bridges those that are not.
    """
    counts = np.array([len(level) for level in levels])
    measures = [_measure(*part, levels) for part in zip(power, flat, middling, strict=True)]
    height, rise = np.stack(measures, axis=1)
    least = rise.min(axis=1, keepdims=True).clip(0)
    texture = _TEXTURE * (rise - least).clip(0)
    weight = 1 / (_USUAL_ERROR**2 + 1 / counts + texture**2 + (2 * least) ** 2)
    height -= texture
    height -= np.average(height, axis=1, weights=weight, keepdims=True)
    stiffness = _STEPS.T @ _STEPS / _USUAL_STEP**2 + _BENDS.T @ _BENDS / _USUAL_BEND**2
    curve = np.linalg.solve(stiffness + np.diag(weight.sum(axis=0)), np.sum(weight * height, 0))
    curve = np.exp(curve)
    error = 2.5 / np.sqrt(weight)
    gap = np.max(height - error, axis=1) - np.min(height + error, axis=1)
    return curve / np.average(curve, weights=counts), bool(gap.max() > 0)


def _measure(
    power: np.ndarray, flat: np.ndarray, middling: np.ndarray, levels: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The logs of each level's floor, and of its rise with rank, for one component."""
    # Frequencies count where the noise is strong, and the picture is not.
    weight = np.sqrt(flat) * np.exp(-2 * (np.log(middling / flat) @ NEARBY).clip(0)) * (RADIUS > 1)
    halves = np.array([weight * half / (weight @ half) for half in (ODD, ~ODD)])
    energy = (halves / (flat + 0.01 * flat.mean())).astype(np.float32) @ power
    judge = energy[::-1]
    energy = np.minimum(energy, 8 * judge)
    ranked = [by_rank(energy[:, i], judge[:, i], (0.25, 0.85)).mean(axis=1) for i in levels]
    low, middle = np.log(np.transpose(ranked) + TINY)
    return low, middle - low
