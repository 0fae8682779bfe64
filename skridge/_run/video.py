"""Takes duplicated frames out of a video, around the work on it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._kernels.interface import Extent
from .._noise import maps
from .._utils import arrays
from .._utils.arrays import Array
from .plan import Plan
from .progress import Advance


def around(
    operation: Callable[..., Array],
    batch: Array,
    plans: Sequence[Plan],
    n_threads: int | None,
    advance: Advance,
    origin: Extent = (0, 0, 0),
) -> Array:
    """Apply an `operation` like `planes.denoise`, which takes the other arguments."""
    if all(plan.video is None for plan in plans):
        return operation(batch, plans, n_threads, advance, origin)
    xp, (plan, *others) = arrays.namespace(batch), plans
    with arrays.on_device_of(batch):
        if others:
            each = ((batch[i : i + 1, ...], [own]) for i, own in enumerate(plans))
            return xp.concat([around(operation, *one, n_threads, advance, origin) for one in each])
        assert plan.video is not None
        duplicates, alignment = plan.video
        own = slice(origin[0], origin[0] + batch.shape[1])
        kept = _distinct(batch, duplicates[own], plan)
        if alignment is not None:
            alignment = alignment._replace(corners=alignment.corners[own][kept])
            plan = plan._replace(video=plan.video._replace(alignment=alignment))
        origin = int(np.count_nonzero(~duplicates[1 : origin[0] + 1])), *origin[1:]
        if kept.all():
            return operation(batch, [plan], n_threads, advance, origin)

        def of_map(values: Array) -> Array:
            return values if values.shape[0] == 1 else _frames(values, np.flatnonzero(kept), 0)

        plan = plan._replace(field=plan.field.with_maps(maps.apply(plan.field.model, of_map)))
        result = operation(
            _frames(batch, np.flatnonzero(kept), 1), [plan], n_threads, advance, origin
        )
        advance(int(np.sum(~kept)) * math.prod(batch.shape[2:]))
        return _frames(result, np.cumsum(kept) - 1, 1)


def _distinct(batch: Array, duplicates: np.ndarray, plan: Plan) -> np.ndarray:
    """Flags of the frames to keep. The plan's `duplicates` were told by their middles alone."""
    xp, kept = arrays.namespace(batch), np.ones(len(duplicates), bool)
    for t in (np.flatnonzero(duplicates[1:]) + 1).tolist():
        frame, before = batch[0, t, ...], batch[0, t - 1, ...]
        kept[t] = not xp.all((frame == before) | (xp.isnan(frame) & xp.isnan(before)))
    # A chunk that was cut before its plan was known may hold too few frames for its groups.
    searches = [this.search for this in plan.passes]
    needed = max((search.patch[0] + search.radius[0] for search in searches), default=0)
    assert plan.video is not None
    return kept | (kept.sum() < min(needed, int(np.sum(~plan.video.duplicates))))


def _frames(x: Array, which: np.ndarray, axis: int) -> Array:
    return arrays.take(x, arrays.asarray_like(which, arrays.arange(1, x)), axis)
