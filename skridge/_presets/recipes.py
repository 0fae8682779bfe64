"""Turns a table's recipe into passes, with the user's own sizes, for an image's shape."""

import functools
import math
from collections.abc import Sequence
from typing import TypeVar

from .._kernels.interface import Extent, Search
from .._method.bayes import WEIGHTED_BAYES
from .._method.filter import GroupFilter
from .._method.passes import Pass
from .._settings import LARGEST_GROUP, PRESETS, Settings, Sizes
from .tables import TABLES, Recipe

T = TypeVar("T")

# Iterative refinement gains from a smoother pilot and tapered patches, whatever the table.
_REFINEMENT_NOISIER = 0.25
_REFINEMENT_TAPER = 2.0
# With more pixels than this, a patch is too large for NL-Bayes to stand in for NL-Ridge.
_BAYES_PIXELS = 64
_WIDE_WINDOWS = 47, 79  # for a repetitive image, windows are doubled within these bounds
# Multiples of these irrational numbers spread the grids of successive passes evenly.
_GRID_STEPS = 0.618034, 0.754878, 0.56984


def n_iter(settings: Settings, recipe: Recipe | None = None) -> int:
    counts = settings.n_iter, recipe and recipe.n_iter, TABLES[settings.table].n_iter
    return next(count for count in counts if isinstance(count, int))


def recipe(table: str, kind: str, correlated: bool, level: float) -> Recipe:
    """The recipe for this `kind` of image, whose noise is `level` on a range of 0 to 255."""
    kinds = TABLES[table].kinds
    wanted = ["correlated"] * (correlated and kind in ("2-D", "colour")) + [kind]
    wanted += ["video"] * (kind == "burst") + ["2-D"]
    rows = next(kinds[name] for name in wanted if name in kinds)
    row = next(row for limit, row in rows.items() if level <= limit)
    return _widened(row) if kind == "repetitive" else row


def _widened(recipe: Recipe) -> Recipe:
    least, most = _WIDE_WINDOWS
    sizes = tuple(min(max(2 * size + 1, least), most) for size in recipe.window_size)
    return recipe._replace(window_size=sizes)


def schedule(
    settings: Settings, shape: Extent, recipe: Recipe, overstated: bool = False
) -> tuple[Pass, ...]:
    """The passes for an image of `shape`. With `overstated`, step 1 doubts the noise's level."""
    passes, last = [], n_iter(settings, recipe)
    # Like NL-Bayes, extrapolation can leave the range of non-negative weights.
    signed = settings.group_filter.allows_bayes
    noise_schedule = (
        recipe.noise_schedule if signed else recipe.noise_schedule._replace(extrapolation=0.0)
    )
    as_tuned = signed and last == (recipe.n_iter or TABLES[settings.table].n_iter)
    for index in range(last + 1):
        group_filter, search = _filter_and_search(settings, shape, recipe, index)
        this = Pass(group_filter, search, recipe.taper, recipe.noisier)
        if index == 0 < last and signed:
            this = this._replace(margin=recipe.margin)
        if last > 1:
            steps = zip(_GRID_STEPS, search.stride, strict=True)
            shift = tuple(int(index * step % 1 * stride) for step, stride in steps)
            noisier = max(recipe.noisier, _REFINEMENT_NOISIER)
            this = this._replace(
                taper=_REFINEMENT_TAPER, noisier=noisier, shift=shift, noise_schedule=noise_schedule
            )
        if not as_tuned or search.stride[1] <= max(search.patch[1:]):
            stride = tuple(map(min, search.stride, search.patch))
            this = this._replace(search=search._replace(stride=stride))
        if overstated and index == 0:
            this = this._replace(picked=_picked(search, shape))
        passes.append(this)
    return tuple(passes)


def restores_obvious_peaks(settings: Settings) -> bool:
    """All but the paper's algorithm do, unless the weights must not be negative."""
    signed = settings.group_filter.allows_bayes
    return signed and settings.table != "paper" and settings.n_iter not in (0, 1)


def _filter_and_search(
    settings: Settings, shape: Extent, recipe: Recipe, index: int
) -> tuple[GroupFilter, Search]:
    group_filter = settings.group_filter
    search = _search(settings.table, recipe, settings.sizes, shape, index)
    if _of_pass(recipe.filters, index) != "b" or not group_filter.allows_bayes:
        return group_filter, search
    own = _of_pass(recipe.patch_depth, index) * _of_pass(recipe.patch_size, index) ** 2
    if math.prod(search.patch) > max(own, _BAYES_PIXELS):
        return group_filter, search
    # In step 1 the two filters want opposite proportions of patch and group.
    return WEIGHTED_BAYES, _search("nl-bayes", recipe, settings.sizes, shape, index)


def every_schedule(settings: Settings, shape: Extent) -> list[tuple[Pass, ...]]:
    """All the schedules that an image of `shape` could get."""
    table = TABLES[settings.table]
    rows = [row for rows in table.kinds.values() for row in rows.values()]
    if table.widens_above < math.inf:
        rows += map(_widened, table.kinds["2-D"].values())
    return [schedule(settings, shape, row) for row in rows]


def _picked(search: Search, shape: Extent) -> float:
    axes = zip(search.radius, shape, search.patch, strict=True)
    return search.k / math.prod(min(2 * radius, side - patch) + 1 for radius, side, patch in axes)


@functools.lru_cache(maxsize=1024)
def _search(table: str, recipe: Recipe, chosen: Sizes, shape: Extent, index: int) -> Search:
    """The sizes of pass `index`, shrunk to fit the image."""
    size, k, window, stride, patch_depth, window_depth = (
        _of_pass(own or default, index) for own, default in zip(chosen, recipe[:6], strict=True)
    )
    # A patch as wide as the image has nothing to be compared with.
    sides = [
        size if chosen.patch_size and size < side else min(size, (side + 1) // 2)
        for side in shape[1:]
    ]
    patch = min(patch_depth, shape[0]), *sides
    if index == 0 and not chosen.group_size:
        # The risk's estimate needs more data than parameters. Theta is k x k in NL-Ridge, and
        # n x n in NL-Bayes.
        n = math.prod(patch)
        if table in PRESETS:
            k = min(k, max(2, round(0.37 * n)))
        elif table == "nl-bayes":
            own = recipe.patch_depth[0] * recipe.patch_size[0] ** 2
            k = max(k, min(k * n // own, LARGEST_GROUP))
    within = min(window // 2, max(shape[1:]))
    radius = min(window_depth // 2, shape[0] - 1), within, within
    # Unless the user says otherwise, references overlap as much in depth as within a slice.
    depth_stride = stride if chosen.stride else max(1, round(stride * patch[0] / size))
    # Only a recipe's own sizes may leave gaps between the references, for the groups to fill.
    if chosen.stride or sides != [_of_pass(recipe.patch_size, index)] * 2:
        stride = min(stride, max(sides))
    in_corner = math.prod(
        min(r, side - p) + 1 for r, side, p in zip(radius, shape, patch, strict=True)
    )
    strides = min(depth_stride, patch[0]), stride, stride
    spatial_penalty = 0.0 if chosen.window_size else _of_pass(recipe.spatial_penalty, index)
    return Search(patch, min(k, in_corner), radius, strides, spatial_penalty)


def _of_pass(sizes: Sequence[T], index: int) -> T:
    return sizes[0] if index == 0 or len(sizes) == 1 else sizes[1 + (index - 1) % (len(sizes) - 1)]
