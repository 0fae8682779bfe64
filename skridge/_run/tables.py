"""The sizes of every preset, by the kind of image and the level of noise."""

from math import inf
from typing import NamedTuple

from .._settings import PerPass


class Recipe(NamedTuple):
    """Each field has step 1's value, and then those of the other passes in turn."""

    patch_size: PerPass
    group_size: PerPass
    window_size: PerPass
    stride: PerPass
    patch_depth: PerPass = (1,)
    window_depth: PerPass = (1,)
    # "r" is the denoiser's own filter, and "b" NL-Bayes if the constraint allows it. Their errors
    # differ, so a chain gains from both.
    filters: str = "r"
    taper: float = 0.0  # this and the next: see Pass
    noisier: float = 0.05
    n_iter: int | None = None  # if not the table's


class Table(NamedTuple):
    n_iter: int
    # Each recipe serves noise up to its key: sigma, on a range of 0 to 255. depth.py tells a
    # volume, a film and a still film apart.
    kinds: dict[str, dict[float, Recipe]]


# All but the paper's were chosen on tuning images; benchmarks/tune.py searches around a recipe.
# fmt: off
_PAPER = {
    # The paper's Table 1. It ends at 50, and larger sizes gained nothing beyond.
    "picture": {
        15:  Recipe((7, 7),  (18, 55),  (37,), (4,)),
        35:  Recipe((9, 9),  (18, 90),  (37,), (4,)),
        inf: Recipe((11, 9), (20, 120), (37,), (4,)),
    },
    "colour": {
        8:   Recipe((7, 7),  (18, 55),  (37,), (4,)),
        18:  Recipe((9, 7),  (20, 80),  (37,), (4,)),
        35:  Recipe((9, 9),  (18, 90),  (37,), (4,)),
        inf: Recipe((11, 9), (20, 120), (37,), (4,)),
    },
    "correlated": {
        inf: Recipe((7, 8), (100, 84), (55, 39), (5,), filters="b"),
    },
    "volume": {
        inf: Recipe((8, 4), (40, 76), (23, 7), (6, 3), (5, 4), (5, 11)),
    },
    "film": {
        inf: Recipe((15, 7), (32, 60), (15, 23), (9, 6), (2, 1), (11, 19)),
    },
    "still": {
        inf: Recipe((9, 6), (12, 76), (15, 23), (6, 5), (4, 2), (23, 23)),
    },
}
_FAST = {
    "picture": {
        8:   Recipe((10, 8, 4),  (20, 52, 28), (15,),        (8,),         filters="rrb"),
        18:  Recipe((10, 7, 4),  (16, 48, 32), (15, 15, 31), (8,),         filters="rrb"),
        37:  Recipe((14, 7, 5),  (12, 52, 40), (15, 15, 31), (9,),         filters="rrb"),
        65:  Recipe((18, 8, 5),  (12, 52, 44), (15, 15, 31), (10,),        filters="rrb"),
        inf: Recipe((30, 10, 5), (12, 52, 44), (15, 15, 23), (15, 11, 11), filters="rrb"),
    },
    "correlated": {
        inf: Recipe((6, 7), (64, 48), (31, 23), (6, 7), filters="b", n_iter=1),
    },
    "volume": {
        inf: Recipe((9, 5, 4), (40, 60, 40), (7, 15, 15), (9, 5, 4), (10, 4, 3), (5, 7, 3), "rrb"),
    },
    "film": {
        inf: Recipe((18, 8, 5), (20, 44, 36), (15,), (16, 8, 5), (2, 1, 3), (11, 15, 9), "rrb"),
    },
    "still": {
        inf: Recipe((14, 6, 2), (12, 60, 32), (15, 7, 15), (14, 6, 2), (3, 2, 9), (19, 23, 9), "rrb"),
    },
}
_BEST = {
    "picture": {
        18:  Recipe((12, 5, 6, 7, 4),  (48, 48, 40, 60, 32), (15, 63, 31, 47, 31), (8, 4, 4, 7, 3), filters="rrbrb"),
        37:  Recipe((11, 5, 6, 8, 5),  (20, 60, 40, 60, 32), (31, 79, 15, 79, 31), (6, 5, 4, 7, 4), filters="rrbrb"),
        65:  Recipe((9, 5, 7, 11, 6),  (20, 60, 36, 60, 40), (15, 63, 31, 31, 63), (6, 5, 5, 6, 5), filters="rrbrb"),
        inf: Recipe((26, 5, 7, 11, 6), (16, 76, 36, 60, 52), (15, 63, 15, 39, 39), (8, 5, 5, 8, 5), filters="rrbrb"),
    },
    "correlated": {
        inf: Recipe((7, 8, 6), (100, 80, 48), (63, 39, 31), (5, 7, 5), filters="b", n_iter=5),
    },
    "volume": {
        inf: Recipe((10, 3, 4, 5, 3), (52, 60, 52, 76, 40), (15, 23, 23, 23, 7), (9, 3, 4, 5, 3), (8, 4, 3, 3, 4), (7, 9, 7, 7, 7), "rrbrb"),
    },
    "film": {
        inf: Recipe((22, 14, 7, 8, 4), (16, 40, 32, 36, 44), (15, 23, 15, 23, 15), (14, 10, 7, 8, 4), (1, 1, 2, 1, 3), (11, 15, 11, 15, 11), "rrbrb"),
    },
    "still": {
        inf: Recipe((14, 8, 2, 7, 5), (12, 36, 24, 56, 44), (15, 15, 23, 15, 15), (12, 6, 2, 7, 5), (4, 1, 9, 2, 3), (19, 27, 11, 27, 15), "rrbrb"),
    },
}
_NL_BAYES = {
    "picture": {
        18:  Recipe((6, 6), (76, 32), (37,), (3,)),
        37:  Recipe((7, 6), (76, 32), (37,), (3,)),
        inf: Recipe((7, 7), (76, 40), (31,), (3,)),
    },
    "correlated": _PAPER["correlated"],
    "volume": {inf: Recipe((4, 3), (120, 48), (15, 7), (4, 3), (4, 3), (7,))},
    "film": {inf: Recipe((5, 5), (100, 48), (15,), (5, 4), (2, 2), (7,))},
    "still": {inf: Recipe((3, 3), (120, 60), (15,), (3,), (6, 6), (7,))},
}
_BM3D = {
    "picture": {
        37:  Recipe((6, 8), (16, 16), (63,), (3,), taper=2.0),
        inf: Recipe((6, 8), (16, 32), (47,), (3,), taper=2.0),
    },
    "volume": {inf: Recipe((4, 4), (16, 32), (15,), (3,), (4, 4), (7,), taper=2.0)},
    "film": {inf: Recipe((6, 6), (16, 32), (15,), (4,), (2, 2), (7,), taper=2.0)},
    "still": {inf: Recipe((4, 4), (16, 16), (15,), (3,), (8, 8), (7,), taper=2.0)},
}
# fmt: on
TABLES = {
    "paper": Table(1, _PAPER),
    "fast": Table(2, _FAST),
    "best": Table(8, _BEST),
    "nl-bayes": Table(1, _NL_BAYES),
    "bm3d": Table(1, _BM3D),
}
