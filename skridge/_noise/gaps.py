"""Stand-ins for missing pixels."""

from .._utils import arrays
from .._utils.arrays import Array


def fill_gaps(y: Array, present: Array) -> Array:
    """Give missing pixels the mean of their nearest neighbours, so patches there still match."""
    xp = arrays.namespace(y)

    def spread(x: Array, step: int) -> Array:
        for _ in range(2):
            wider = arrays.copy(x)
            if step < x.shape[-1]:
                wider[..., step:] += x[..., : x.shape[-1] - step] / 2
                wider[..., : x.shape[-1] - step] += x[..., step:] / 2
            x = wider.mT
        return x

    total, weight, known = y, present, present > 0
    for step in 1, 2, 4, 8:
        total, weight = spread(total, step), spread(weight, step)
        y = xp.where(known, y, total / xp.where(weight > 0, weight, 1.0))
        known = weight > 0
    return y
