"""Sizes for each noise level, and how they meet the user's own and the image's."""

import functools
import math
from typing import NamedTuple

from ._kernels.interface import Search
from ._pass import Step

PerPass = tuple[int, ...]  # for step 1, then for the other passes in turn


class Recipe(NamedTuple):
    patch_size: PerPass
    group_size: PerPass
    window_size: PerPass
    stride: PerPass


class Table(NamedTuple):
    """Each row serves noise levels up to its key: sigma, on a range of 0 to 255."""

    rows: dict[float, Recipe]
    n_iter: int = 1
    taper: float = 0.0
    # Whether NL-Bayes takes every second pass of a chain. Its errors differ from NL-Ridge's.
    alternates: bool = False
    colour_rows: dict[float, Recipe] | None = None  # for related channels, if they want others

    def row(self, level: float, colour: bool = False) -> Recipe:
        rows = (colour and self.colour_rows) or self.rows
        return next(row for limit, row in rows.items() if level <= limit)


class Choices(NamedTuple):
    """The user's own values, which win over a table's."""

    patch_size: PerPass | None = None
    group_size: PerPass | None = None
    window_size: PerPass | None = None
    stride: PerPass | None = None
    n_iter: int | None = None


# All but the paper's were chosen on tuning images; benchmarks/tune.py searches around a row.
# fmt: off
TABLES = {
    # The paper's Table 1. It ends at 50, and larger sizes gained nothing beyond.
    "paper": Table({
        15:       Recipe((7, 7),  (18, 55),  (37,), (4,)),
        35:       Recipe((9, 9),  (18, 90),  (37,), (4,)),
        math.inf: Recipe((11, 9), (20, 120), (37,), (4,)),
    }, colour_rows={  # which the paper lacks; chosen on scikit-image's and scikit-learn's photographs
        8:        Recipe((7, 7),  (18, 55),  (37,), (4,)),
        18:       Recipe((9, 7),  (20, 80),  (37,), (4,)),
        35:       Recipe((9, 9),  (18, 90),  (37,), (4,)),
        math.inf: Recipe((11, 9), (20, 120), (37,), (4,)),
    }),
    "fast": Table({
        8:        Recipe((10, 8, 4),  (20, 52, 28), (15,),        (8,)),
        18:       Recipe((10, 7, 4),  (16, 48, 32), (15, 15, 31), (8,)),
        37:       Recipe((14, 7, 5),  (12, 52, 40), (15, 15, 31), (9,)),
        65:       Recipe((18, 8, 5),  (12, 52, 44), (15, 15, 31), (10,)),
        math.inf: Recipe((30, 10, 5), (12, 52, 44), (15, 15, 23), (15, 11, 11)),
    }, n_iter=2, alternates=True),
    "best": Table({
        18:       Recipe((12, 5, 6, 7, 4),  (48, 48, 40, 60, 32), (15, 63, 31, 47, 31), (8, 4, 4, 7, 3)),
        37:       Recipe((11, 5, 6, 8, 5),  (20, 60, 40, 60, 32), (31, 79, 15, 79, 31), (6, 5, 4, 7, 4)),
        65:       Recipe((9, 5, 7, 11, 6),  (20, 60, 36, 60, 40), (15, 63, 31, 31, 63), (6, 5, 5, 6, 5)),
        math.inf: Recipe((26, 5, 7, 11, 6), (16, 76, 36, 60, 52), (15, 63, 15, 39, 39), (8, 5, 5, 8, 5)),
    }, n_iter=8, alternates=True),
    "nl-bayes": Table({
        18:       Recipe((6, 6), (76, 32), (37,), (3,)),
        37:       Recipe((7, 6), (76, 32), (37,), (3,)),
        math.inf: Recipe((7, 7), (76, 40), (31,), (3,)),
    }),
    "bm3d": Table({
        37:       Recipe((6, 8), (16, 16), (63,), (3,)),
        math.inf: Recipe((6, 8), (16, 32), (47,), (3,)),
    }, taper=2.0),
}
# fmt: on
PRESETS = ("paper", "fast", "best")
LARGEST_GROUP = 512

# A chain gains from a smoother pilot and tapered patches, whatever the table.
_CHAIN_NOISIER = 0.25
_CHAIN_TAPER = 2.0
# With more pixels than this, a patch is too large for NL-Bayes to stand in for NL-Ridge.
_BAYES_PIXELS = 64


def n_iter(table: str, choices: Choices) -> int:
    return TABLES[table].n_iter if choices.n_iter is None else choices.n_iter


def schedule(
    table: str, choices: Choices, level: float, shape: tuple[int, int], colour: bool = False
) -> tuple[Step, ...]:
    """The passes for an image of `shape` whose noise is `level` on a range of 0 to 255."""
    return _steps(table, TABLES[table].row(level, colour), choices, shape)


def overlap(table: str, choices: Choices) -> int:
    """The margin that a chunk needs around it, at any noise level."""
    recipes = *TABLES[table].rows.values(), *(TABLES[table].colour_rows or {}).values()
    schedules = (_steps(table, recipe, choices, (10**6, 10**6)) for recipe in recipes)
    # Two steps get their whole reach. In a chain, what comes from further than one pass reaches
    # has crossed the rims of several windows, and is too faint to matter.
    combine = max if n_iter(table, choices) > 1 else sum
    return max(combine([step.reach for step in steps]) for steps in schedules)


@functools.lru_cache(maxsize=256)
def _steps(
    table: str, recipe: Recipe, choices: Choices, shape: tuple[int, int]
) -> tuple[Step, ...]:
    steps = []
    for index in range(n_iter(table, choices) + 1):
        search = _search(table, recipe, choices, shape, index)
        if n_iter(table, choices) <= 1:
            steps.append(Step(search, TABLES[table].taper))
            continue
        bayes = TABLES[table].alternates and index > 0 and index % 2 == 0
        bayes = bayes and math.prod(search.patch) <= _BAYES_PIXELS
        # The plastic number's sequence spreads the passes' grids evenly over one cell.
        shift = int(index * 0.754878 % 1 * search.stride), int(index * 0.56984 % 1 * search.stride)
        steps.append(Step(search, _CHAIN_TAPER, _CHAIN_NOISIER, shift, bayes))
    return tuple(steps)


def _search(
    table: str, recipe: Recipe, choices: Choices, shape: tuple[int, int], index: int
) -> Search:
    """The sizes of pass `index`, shrunk to fit the image."""
    size, k, window, stride = (
        _of_pass(chosen or default, index)
        for chosen, default in zip(choices[:4], recipe, strict=True)
    )
    # A patch as wide as the image has nothing to be compared with.
    height, width = (
        size if choices.patch_size and size < side else min(size, (side + 1) // 2) for side in shape
    )
    if index == 0 and choices.group_size is None:
        # The risk's estimate needs more data than parameters. Theta is k x k in NL-Ridge, and
        # n x n in NL-Bayes.
        n = height * width
        if table in PRESETS:
            k = min(k, max(2, round(0.37 * n)))
        elif table == "nl-bayes":
            k = max(k, min(k * n // recipe.patch_size[0] ** 2, LARGEST_GROUP))
    radius = min(window // 2, max(shape))
    in_corner = min(radius + 1, shape[0] - height + 1) * min(radius + 1, shape[1] - width + 1)
    return Search((height, width), min(k, in_corner), radius, min(stride, max(height, width)))


def _of_pass(sizes: PerPass, index: int) -> int:
    return sizes[0] if index == 0 or len(sizes) == 1 else sizes[1 + (index - 1) % (len(sizes) - 1)]
