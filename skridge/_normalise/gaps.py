"""Stand-ins for missing pixels."""

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import spread


def fill_gaps(y: Array, present: Array) -> Array:
    """Give missing pixels the mean of their nearest neighbours, so patches there still match."""
    xp = arrays.namespace(y)

    total, weight, known = y, present, present > 0
    for step in 1, 2, 4, 8:
        total, weight = spread(total, step), spread(weight, step)
        y = xp.where(known, y, total / xp.where(weight > 0, weight, 1.0))
        known = weight > 0
    return y
