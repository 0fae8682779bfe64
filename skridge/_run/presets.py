"""Sizes for each noise level, and how they meet the user's own and the image's."""

import functools
import math
from typing import NamedTuple

from .._kernels.interface import Extent, Search
from .._method.bayes import BAYES
from .._method.passes import Pass
from .._settings import LARGEST_GROUP, PRESETS, PerPass, Settings, Sizes


class Table(NamedTuple):
    """Each row serves noise levels up to its key: sigma, on a range of 0 to 255."""

    rows: dict[float, Sizes]
    n_iter: int = 1
    taper: float = 0.0
    # Whether NL-Bayes takes every second pass of a chain. Its errors differ from NL-Ridge's.
    alternates: bool = False
    colour_rows: dict[float, Sizes] | None = None  # for related channels, if they want others

    def row(self, level: float, colour: bool = False) -> Sizes:
        rows = (colour and self.colour_rows) or self.rows
        return next(row for limit, row in rows.items() if level <= limit)


# All but the paper's were chosen on tuning images; benchmarks/tune.py searches around a row.
# fmt: off
TABLES = {
    # The paper's Table 1. It ends at 50, and larger sizes gained nothing beyond.
    "paper": Table({
        15:       Sizes((7, 7),  (18, 55),  (37,), (4,)),
        35:       Sizes((9, 9),  (18, 90),  (37,), (4,)),
        math.inf: Sizes((11, 9), (20, 120), (37,), (4,)),
    }, colour_rows={  # which the paper lacks; chosen on scikit-image's and scikit-learn's photographs
        8:        Sizes((7, 7),  (18, 55),  (37,), (4,)),
        18:       Sizes((9, 7),  (20, 80),  (37,), (4,)),
        35:       Sizes((9, 9),  (18, 90),  (37,), (4,)),
        math.inf: Sizes((11, 9), (20, 120), (37,), (4,)),
    }),
    "fast": Table({
        8:        Sizes((10, 8, 4),  (20, 52, 28), (15,),        (8,)),
        18:       Sizes((10, 7, 4),  (16, 48, 32), (15, 15, 31), (8,)),
        37:       Sizes((14, 7, 5),  (12, 52, 40), (15, 15, 31), (9,)),
        65:       Sizes((18, 8, 5),  (12, 52, 44), (15, 15, 31), (10,)),
        math.inf: Sizes((30, 10, 5), (12, 52, 44), (15, 15, 23), (15, 11, 11)),
    }, n_iter=2, alternates=True),
    "best": Table({
        18:       Sizes((12, 5, 6, 7, 4),  (48, 48, 40, 60, 32), (15, 63, 31, 47, 31), (8, 4, 4, 7, 3)),
        37:       Sizes((11, 5, 6, 8, 5),  (20, 60, 40, 60, 32), (31, 79, 15, 79, 31), (6, 5, 4, 7, 4)),
        65:       Sizes((9, 5, 7, 11, 6),  (20, 60, 36, 60, 40), (15, 63, 31, 31, 63), (6, 5, 5, 6, 5)),
        math.inf: Sizes((26, 5, 7, 11, 6), (16, 76, 36, 60, 52), (15, 63, 15, 39, 39), (8, 5, 5, 8, 5)),
    }, n_iter=8, alternates=True),
    "nl-bayes": Table({
        18:       Sizes((6, 6), (76, 32), (37,), (3,)),
        37:       Sizes((7, 6), (76, 32), (37,), (3,)),
        math.inf: Sizes((7, 7), (76, 40), (31,), (3,)),
    }),
    "bm3d": Table({
        37:       Sizes((6, 8), (16, 16), (63,), (3,)),
        math.inf: Sizes((6, 8), (16, 32), (47,), (3,)),
    }, taper=2.0),
}
# fmt: on

# A chain gains from a smoother pilot and tapered patches, whatever the table.
_CHAIN_NOISIER = 0.25
_CHAIN_TAPER = 2.0
# With more pixels than this, a patch is too large for NL-Bayes to stand in for NL-Ridge.
_BAYES_PIXELS = 64
# Multiples of these irrational numbers spread the grids of a chain's passes evenly.
_GRID_STEPS = 0.618034, 0.754878, 0.56984


def table(settings: Settings) -> Table:
    return TABLES[settings.table]


def n_iter(settings: Settings) -> int:
    return table(settings).n_iter if settings.n_iter is None else settings.n_iter


def schedule(settings: Settings, row: Sizes, shape: Extent) -> tuple[Pass, ...]:
    """The passes for an image of `shape`, from a `row` of the table and the user's own sizes."""
    passes, group_filter = [], settings.group_filter
    for index in range(n_iter(settings) + 1):
        search = _search(settings.table, row, settings.sizes, shape, index)
        if n_iter(settings) <= 1:
            passes.append(Pass(group_filter, search, table(settings).taper))
            continue
        bayes = table(settings).alternates and index > 0 and index % 2 == 0
        bayes = bayes and group_filter.allows_bayes and math.prod(search.patch) <= _BAYES_PIXELS
        steps = zip(_GRID_STEPS, search.stride, strict=True)
        shift = tuple(int(index * step % 1 * stride) for step, stride in steps)
        chosen = BAYES if bayes else group_filter
        passes.append(Pass(chosen, search, _CHAIN_TAPER, _CHAIN_NOISIER, shift))
    return tuple(passes)


def margins(settings: Settings) -> Extent:
    """The margin that a chunk needs along each axis, at any noise level."""
    rows = *table(settings).rows.values(), *(table(settings).colour_rows or {}).values()
    schedules = [schedule(settings, row, (1, 10**6, 10**6)) for row in rows]
    # Two steps get their whole reach. A chain gets that of its widest pass: what lies further
    # away arrives only through the edges of several search windows, and changes too little to see.
    combine = max if n_iter(settings) > 1 else sum
    return tuple(
        max(combine([this.reach(axis) for this in passes]) for passes in schedules)
        for axis in range(3)
    )


@functools.lru_cache(maxsize=1024)
def _search(table: str, row: Sizes, chosen: Sizes, shape: Extent, index: int) -> Search:
    """The sizes of pass `index`, shrunk to fit the image."""
    size, k, window, stride = (
        _of_pass(own or default, index) for own, default in zip(chosen, row, strict=True)
    )
    # A patch as wide as the image has nothing to be compared with.
    patch = tuple(
        size if chosen.patch_size and size < side else min(size, (side + 1) // 2) for side in shape
    )
    if index == 0 and not chosen.group_size:
        # The risk's estimate needs more data than parameters. Theta is k x k in NL-Ridge, and
        # n x n in NL-Bayes.
        n = math.prod(patch)
        if table in PRESETS:
            k = min(k, max(2, round(0.37 * n)))
        elif table == "nl-bayes":
            k = max(k, min(k * n // row.patch_size[0] ** 2, LARGEST_GROUP))
    within = min(window // 2, max(shape))
    radius, stride = (0, within, within), min(stride, max(patch))
    in_corner = math.prod(
        min(r, side - p) + 1 for r, side, p in zip(radius, shape, patch, strict=True)
    )
    return Search(patch, min(k, in_corner), radius, (1, stride, stride))


def _of_pass(sizes: PerPass, index: int) -> int:
    return sizes[0] if index == 0 or len(sizes) == 1 else sizes[1 + (index - 1) % (len(sizes) - 1)]
