"""Sizes for each noise level, and how they meet the user's own and the image's."""

import functools
import math
from typing import NamedTuple

from ._kernels.interface import Search
from ._pass import Step

Sizes = tuple[int, ...]  # for step 1, then for the other passes in turn


class Recipe(NamedTuple):
    patch_size: Sizes
    group_size: Sizes
    window_size: Sizes
    stride: Sizes
    n_iter: int = 1
    taper: float = 0.0
    noisier: float = 0.05
    bayes_every: int = 0  # NL-Bayes takes every so many-th pass of a chain


class Choices(NamedTuple):
    """The user's own sizes, which win over a recipe's."""

    patch_size: Sizes | None = None
    group_size: Sizes | None = None
    window_size: Sizes | None = None
    stride: Sizes | None = None
    n_iter: int | None = None


def _chain(*a):
    return Recipe(*a, bayes_every=2)


# Each row serves noise levels up to its key: sigma, on a range of 0 to 255.
TABLES: dict[str, dict[float, Recipe]] = {
    # Table 1 of the paper, which ends at 50.
    "paper": {
        15: Recipe((7, 7), (18, 55), (37,), (4,)),
        35: Recipe((9, 9), (18, 90), (37,), (4,)),
        math.inf: Recipe((11, 9), (20, 120), (37,), (4,)),
    },
    "fast": {
        8: _chain((8, 6, 4, 8, 4), (20, 32, 20, 40, 20), (15, 15, 15, 15, 15), (8, 6, 4, 8, 4), 4),
        18: _chain((8, 6, 4, 8, 4), (20, 32, 24, 40, 24), (15, 31, 23, 15, 23), (8, 6, 4, 8, 4), 4),
        37: _chain((10, 6, 4, 9, 5), (20, 32, 24, 40, 32), (15, 31, 23, 15, 23), (9, 6, 4, 9, 5), 4),
        65: _chain((18, 5, 5, 10, 5), (12, 40, 24, 40, 40), (15, 15, 31, 31, 31), (11, 5, 5, 10, 5), 4),
        math.inf: _chain((26, 7, 5, 11, 5), (8, 40, 32, 40, 40), (15, 15, 31, 31, 31), (11, 7, 5, 10, 5), 4),
    },
    "best": {
        18: _chain((12, 5, 6, 7, 4), (48, 48, 40, 60, 32), (15, 63, 31, 47, 31), (8, 4, 4, 7, 3), 8),
        37: _chain((11, 5, 6, 8, 5), (20, 60, 40, 60, 32), (31, 79, 15, 79, 31), (6, 5, 4, 7, 4), 8),
        math.inf: _chain((9, 5, 7, 11, 6), (20, 60, 36, 60, 40), (15, 63, 31, 31, 63), (6, 5, 5, 6, 5), 8),
    },
    "nl-bayes": {
        18: Recipe((6, 6), (76, 32), (37,), (3,)),
        37: Recipe((7, 6), (76, 32), (37,), (3,)),
        math.inf: Recipe((7, 7), (76, 40), (31,), (3,)),
    },
    "bm3d": {
        math.inf: Recipe((8, 8), (16, 32), (39,), (3,), taper=2.0),
    },
}
PRESETS = ("paper", "fast", "best")

# A chain gains from a smoother pilot and tapered patches, whatever the preset.
_CHAIN_NOISIER = 0.25
_CHAIN_TAPER = 2.0
# Beyond this many pixels a patch is too large for NL-Bayes to stand in for NL-Ridge.
_BAYES_PIXELS = 64


def recipe(table: str, level: float) -> Recipe:
    return next(row for limit, row in TABLES[table].items() if level <= limit)


def n_iter(table: str, choices: Choices) -> int:
    """The passes after step 1. All rows of a table have equally many."""
    return recipe(table, 0).n_iter if choices.n_iter is None else choices.n_iter


def schedule(table: str, choices: Choices, level: float, shape: tuple[int, int]) -> tuple[Step, ...]:
    """The passes for an image of `shape` whose noise is `level` on a range of 0 to 255."""
    return _steps(recipe(table, level), choices, n_iter(table, choices), shape, table in PRESETS)


def overlap(table: str, choices: Choices) -> int:
    """The margin that a chunk needs around it, at any noise level."""
    shape = (10**6, 10**6)
    schedules = (schedule(table, choices, level, shape) for level in TABLES[table])
    # Two steps get their full reach. In a chain, influence from further away than that has
    # passed through several groups' edges, and is too faint to measure.
    return max(sum(sorted(step.reach for step in steps)[-2:]) for steps in schedules)


@functools.lru_cache(maxsize=256)
def _steps(recipe: Recipe, choices: Choices, n_iter: int, shape: tuple[int, int], ridge: bool) -> tuple[Step, ...]:
    steps = []
    for index in range(n_iter + 1):
        size, k, window, stride = (
            _of_pass(chosen or default, index)
            for chosen, default in zip(choices[:4], recipe[:4], strict=True)
        )
        # A patch as wide as the image has nothing to be compared with.
        height, width = (
            size if choices.patch_size and size < side else min(size, (side + 1) // 2)
            for side in shape
        )
        n, usual = height * width, _of_pass(recipe.patch_size, index) ** 2
        if index == 0 and choices.group_size is None:
            # The risk's estimate needs more data than parameters: Theta is k x k in NL-Ridge,
            # and n x n in NL-Bayes.
            k = min(k, max(2, round(0.37 * n))) if ridge else max(k, k * n // usual)
        radius = min(window // 2, max(shape))
        in_corner = min(radius + 1, shape[0] - height + 1) * min(radius + 1, shape[1] - width + 1)
        stride = min(stride, max(height, width))
        search = Search((height, width), min(k, in_corner), radius, stride)
        if n_iter > 1:
            bayes = recipe.bayes_every > 0 and index > 0 and index % recipe.bayes_every == 0
            shift = _shift(index, stride)
            steps.append(Step(search, _CHAIN_TAPER, _CHAIN_NOISIER, shift, bayes and n <= _BAYES_PIXELS))
        else:
            steps.append(Step(search, recipe.taper, recipe.noisier))
    return tuple(steps)


def _of_pass(sizes: Sizes, index: int) -> int:
    return sizes[0] if index == 0 or len(sizes) == 1 else sizes[1 + (index - 1) % (len(sizes) - 1)]


def _shift(index: int, stride: int) -> tuple[int, int]:
    """Spread the passes' grids evenly over a cell, by the plastic number's sequence."""
    return int(index * 0.754878 % 1 * stride), int(index * 0.569840 % 1 * stride)
