"""The sizes of every preset, by the kind of image and the level of noise."""

from functools import partial
from math import inf
from typing import NamedTuple

from .._method.passes import NoiseSchedule
from .._settings import PerPass


class Recipe(NamedTuple):
    """Each size has step 1's value, and then those of the other passes in turn."""

    patch_size: PerPass
    group_size: PerPass
    window_size: PerPass
    stride: PerPass  # above the patch's size, the other patches of the groups fill the gaps
    patch_depth: PerPass = (1,)
    window_depth: PerPass = (1,)
    # "r" is the denoiser's own filter, and "b" NL-Bayes if the constraint allows it. Their errors
    # differ, so iterative refinement gains from both.
    filters: str = "r"
    taper: float = 0.0  # this and the next two: see Pass
    noisier: float = 0.05
    noise_schedule: NoiseSchedule = NoiseSchedule()
    spatial_penalty: tuple[float, ...] = (0.0,)  # see Search
    n_iter: int | None = None  # if not the table's
    margin: float = 1.0  # see Pass


class Table(NamedTuple):
    n_iter: int
    # Each recipe serves noise up to its key: sigma, on a range of 0 to 255. depth.py tells a
    # volume, a video, a still video and a burst apart.
    kinds: dict[str, dict[float, Recipe]]
    widens_above: float = inf  # the repetition from which an image gets wider windows


# All but the paper's were chosen on tuning images; benchmarks/tune.py searches around a recipe.
# fmt: off
_correlated = partial(Recipe, filters="b", taper=1.0, noisier=0.3, spatial_penalty=(0.1, 0.25), n_iter=1, margin=1.2)
_PAPER = {
    # The paper's Table 1. It ends at 50, and larger sizes gained nothing beyond.
    "2-D": {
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
        inf: _correlated((7, 8), (100, 84), (47, 39), (7,), n_iter=None),
    },
    "volume": {
        17:  Recipe((7, 4), (52, 56), (23, 7), (5, 3), (4, 3), (5, 11)),
        37:  Recipe((8, 4), (40, 76), (23, 7), (6, 3), (5, 4), (5, 11)),
        inf: Recipe((8, 4), (52, 76), (23, 7), (6, 3), (5, 4), (5, 7)),
    },
    "video": {
        17:  Recipe((15, 8), (40, 60), (15, 23), (9, 7), (2, 1), (11, 19)),
        37:  Recipe((15, 7), (32, 60), (15, 23), (9, 6), (2, 1), (11, 19)),
        inf: Recipe((17, 7), (32, 60), (15, 23), (9, 6), (3, 1), (11, 19)),
    },
    # These two gain 0.4 and 0.6 dB from a third pass, in the time of two.
    "still": {
        inf: Recipe((14, 6, 2), (12, 60, 32), (15, 7, 15), (12, 5, 2), (3, 2, 9), (19, 23, 9), "rrb", noise_schedule=NoiseSchedule(0.8, 0.5, 0.18, 0.2), spatial_penalty=(0.06, 0.12), n_iter=2),
    },
    "burst": {
        inf: Recipe((18, 4, 14), (48, 24, 44), (5, 31, 5), (12, 3, 8), (1, 10, 1), (19, 1, 19), "rbr", noise_schedule=NoiseSchedule(0.5, 0.75, 0.22, 0.3), spatial_penalty=(0.06, 0.12), n_iter=2),
    },
}
_sketch = partial(Recipe, filters="rb", taper=1.0, noisier=0.25, spatial_penalty=(0.04, 1.0), n_iter=1)
_draft = partial(Recipe, filters="rbb", noise_schedule=NoiseSchedule(1, 0, 0.25, 0.2), spatial_penalty=(0.12, 0.2))
_DRAFT = {
    "2-D": {
        17:  _sketch((10, 4), (12, 20), (15, 7), (10, 4)),
        37:  _sketch((14, 4), (12, 24), (15, 7), (12, 5)),
        inf: _sketch((20, 4), (16, 24), (15, 7), (18, 5)),
    },
    "correlated": {
        inf: _correlated((4,), (28, 24), (15,), (4, 5), margin=1.35),
    },
    "volume": {
        inf: _draft((9, 4, 4), (20, 36, 28), (7, 15, 7), (9, 5, 5), (7, 3, 3), (5, 3, 3)),
    },
    "video": {
        inf: _draft((14, 5, 4), (20, 12, 28), (15, 7, 7), (14, 6, 5), (2, 2, 3), (11, 5, 7), noise_schedule=NoiseSchedule(0.8, 0, 0.37, 0)),
    },
    "still": {
        inf: _draft((14, 5, 1), (12, 20, 36), (15, 7, 15), (14, 6, 2), (2, 2, 12), (15, 11, 7), noise_schedule=NoiseSchedule(0.8, 0, 0.37, 0)),
    },
    "burst": {
        inf: _draft((18, 3, 8), (24, 24, 36), (3, 7, 3), (18, 3, 8), (1, 10, 1), (19, 1, 19), filters="rbr", noise_schedule=NoiseSchedule(0.5, 0, 0.37, 0.1)),
    },
}
_fast = partial(Recipe, filters="rrb", noise_schedule=NoiseSchedule(1, 0, 0.1, 0.3), spatial_penalty=(0.1, 0.25))
_deep = partial(_fast, noise_schedule=NoiseSchedule(0.8, 0.5, 0.18, 0.2), spatial_penalty=(0.06, 0.12))
_FAST = {
    "2-D": {
        8:   _fast((10, 7, 4),  (20, 48, 28), (15,),        (9, 7, 4), noise_schedule=NoiseSchedule(1, 0.5, 0.13, 0.3)),
        18:  _fast((10, 7, 4),  (16, 44, 32), (15, 15, 23), (9, 7, 4), noise_schedule=NoiseSchedule(1, 0.5, 0.09, 0.3)),
        37:  _fast((12, 7, 5),  (12, 44, 32), (15, 23, 31), (10, 7, 5)),
        65:  _fast((18, 8, 5),  (12, 44, 36), (15, 23, 31), (14, 8, 5), noise_schedule=NoiseSchedule(0.9, 0, 0.05, 0.3)),
        inf: _fast((30, 12, 6), (8, 44, 48),  (15, 31, 31), (20, 12, 7), noise_schedule=NoiseSchedule(0.8, 0, 0.09, 0.3)),
    },
    "correlated": {
        inf: _correlated((4, 6), (44, 44), (15, 31), (4, 7)),
    },
    "volume": {
        17:  _deep((8, 4, 3),  (52, 60, 40), (7, 15, 15), (8, 4, 3),  (8, 4, 3),  (5, 7, 5)),
        37:  _deep((9, 5, 4),  (40, 60, 40), (7, 15, 15), (9, 5, 4),  (10, 4, 3), (5, 7, 3)),
        inf: _deep((10, 5, 5), (28, 76, 40), (7, 7, 23),  (10, 5, 5), (10, 4, 3), (5, 7, 3)),
    },
    "video": {
        17:  _deep((18, 9, 4), (28, 44, 36), (15,), (16, 9, 4), (1, 1, 3), (11,)),
        37:  _deep((18, 9, 4), (28, 56, 36), (15,), (16, 9, 4), (2, 1, 4), (11, 15, 9)),
        inf: _deep((18, 9, 5), (20, 56, 36), (15,), (16, 9, 5), (3, 2, 3), (11, 15, 9)),
    },
    "still": {
        inf: _deep((14, 6, 2), (12, 60, 32), (15, 7, 15), (14, 6, 2), (3, 2, 9), (19, 23, 9)),
    },
    "burst": {
        inf: _deep((18, 4, 14), (48, 24, 44), (5, 31, 5), (18, 4, 12), (1, 10, 1), (19, 1, 19), filters="rbr", noise_schedule=NoiseSchedule(0.5, 0.75, 0.22, 0.3)),
    },
}
_best = partial(Recipe, filters="rrbrb", noise_schedule=NoiseSchedule(0.8, 0.5, 0.05, 0.15), spatial_penalty=(0.07, 0.1))
_PENALTY_BY_PASS = 0.12, 0.13, 0.2, 0.13, 0.25
_BEST = {
    "2-D": {
        18:  _best((12, 5, 6, 7, 4),  (48, 48, 32, 60, 28), (15, 79, 23, 47, 23), (8, 5, 5, 7, 3), spatial_penalty=_PENALTY_BY_PASS),
        37:  _best((11, 5, 7, 8, 4),  (28, 52, 28, 56, 32), (31, 79, 15, 79, 31), (6, 5, 6, 8, 3), spatial_penalty=_PENALTY_BY_PASS, noisier=0.4),
        65:  _best((9, 5, 7, 11, 6),  (20, 52, 28, 48, 36), (15, 63, 31, 47, 63), (7, 5, 5, 7, 5)),
        inf: _best((26, 5, 7, 11, 6), (16, 60, 32, 52, 48), (15, 63, 31, 39, 39), (8, 5, 5, 8, 5)),
    },
    "correlated": {
        inf: _correlated((7, 8, 6), (100, 80, 48), (47, 39, 31), (7, 8, 6), spatial_penalty=(0.1, 0.15), n_iter=4),
    },
    "volume": {
        17:  _best((12, 3, 3, 5, 3), (68, 44, 52, 56, 40), (7, 23, 31, 23, 7),  (11, 3, 3, 5, 3), (8, 3, 3, 3, 3), (7, 9, 7, 7, 7)),
        inf: _best((10, 3, 4, 5, 3), (52, 60, 52, 76, 40), (15, 23, 23, 23, 7), (9, 3, 4, 5, 3),  (8, 4, 3, 3, 4), (7, 9, 7, 7, 7)),
    },
    "video": {
        17:  _best((22, 12, 6, 8, 4), (20, 52, 32, 36, 44), (15, 15, 15, 23, 15), (14, 9, 6, 8, 4),  (1, 1, 2, 1, 3), (11, 15, 11, 15, 11)),
        37:  _best((22, 14, 7, 8, 4), (16, 40, 32, 36, 44), (15, 23, 15, 23, 15), (14, 10, 7, 8, 4), (1, 1, 2, 1, 3), (11, 15, 11, 15, 11)),
        inf: _best((22, 16, 8, 8, 4), (12, 28, 40, 48, 44), (15, 23, 15, 23, 15), (16, 12, 8, 8, 4), (2, 2, 2, 2, 4), (11, 15, 11, 15, 11)),
    },
    "still": {
        inf: _best((14, 8, 2, 7, 5), (12, 36, 24, 56, 44), (15, 15, 23, 15, 15), (12, 6, 2, 7, 5), (4, 1, 9, 2, 3), (19, 27, 11, 27, 15)),
    },
    "burst": {
        inf: _best((18, 4, 9, 4, 16), (48, 24, 56, 36, 44), (5, 39, 5, 39, 5), (12, 4, 7, 4, 10), (1, 12, 1, 9, 1), (23, 1, 23, 1, 19), filters="rbrbr", noise_schedule=NoiseSchedule(0.5, 0.75, 0.1, 0.2), n_iter=4),
    },
}
_NL_BAYES = {
    "2-D": {
        18:  Recipe((6, 6), (76, 32), (37,), (3,)),
        37:  Recipe((7, 6), (76, 32), (37,), (3,)),
        inf: Recipe((7, 7), (76, 40), (31,), (3,)),
    },
    "correlated": _PAPER["correlated"],
    "volume": {inf: Recipe((4, 3), (120, 48), (15, 7), (4, 3), (4, 3), (7,))},
    "video": {inf: Recipe((5, 5), (100, 48), (15,), (5, 4), (2, 2), (7,))},
    "still": {inf: Recipe((3, 3), (120, 60), (15,), (3,), (6, 6), (7,))},
}
_BM3D = {
    "2-D": {
        37:  Recipe((6, 8), (16, 16), (63,), (3,), taper=2.0),
        inf: Recipe((6, 8), (16, 32), (47,), (3,), taper=2.0),
    },
    "volume": {inf: Recipe((4, 4), (16, 32), (15,), (3,), (4, 4), (7,), taper=2.0)},
    "video": {inf: Recipe((6, 6), (16, 32), (15,), (4,), (2, 2), (7,), taper=2.0)},
    "still": {inf: Recipe((4, 4), (16, 16), (15,), (3,), (8, 8), (7,), taper=2.0)},
}
# fmt: on
TABLES = {
    "paper": Table(1, _PAPER),
    "draft": Table(2, _DRAFT),
    "fast": Table(2, _FAST, 0.075),
    "best": Table(8, _BEST, 0.05),
    "nl-bayes": Table(1, _NL_BAYES),
    "bm3d": Table(1, _BM3D),
}
