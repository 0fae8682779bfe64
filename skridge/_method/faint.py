"""What is not noise in the last components of many channels.

Over the whole image they hold noise alone. A rare spectrum can still stand out in its own part of
the scene, so each scale of detail is kept where all components together have more of it than noise
would. That is block shrinkage in an undecimated wavelet transform.
"""

import functools
import math

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import spread

_STEPS = 1, 2, 4, 8
HALO = 2 * sum(_STEPS)
_SIGNIFICANCE = 3.5  # in standard errors of the noise's energy
_FOUND = 0.05  # the least power of a spectrum that counts as found, over one component's noise


def signal(y: Array, variance: Array | None) -> Array:
    """Estimate the clean planes from `y`, whose noise has this `variance`; None means 1."""
    xp = arrays.namespace(y)
    level = 1.0 if variance is None else xp.mean(variance, axis=0)
    chance = 1 + _SIGNIFICANCE * math.sqrt(2 / y.shape[0])
    kept, given = xp.zeros_like(y), y
    for step, share in zip((*_STEPS, 0), _noise_shares(), strict=True):
        detail = y
        if step:
            y = spread(y, step)
            y /= 4
            detail = detail - y
        energy = xp.mean(detail * detail, axis=0)
        gain = 1 - (chance * share * level / arrays.clip(energy, 1e-10, math.inf)) ** 3
        kept += arrays.clip(gain, 0, 1) * detail
    # Where a spectrum was found, one number is left to measure, and that takes far fewer pixels.
    power = xp.sum(kept * kept, axis=0)
    missed = xp.sum(kept * spread(given - kept, 1), axis=0) / 4
    kept *= 1 + arrays.clip(missed * power / (power**2 + (_FOUND * level) ** 2 + 1e-20), 0, 4)
    return kept


@functools.cache
def _noise_shares() -> list[float]:
    """The variance that white noise leaves in each scale of detail, and in what remains."""
    response, shares = np.pad(np.ones((1, 1)), HALO), []
    for step in _STEPS:
        smooth = spread(response, step) / 4
        shares.append(float(np.sum((response - smooth) ** 2)))
        response = smooth
    return [*shares, float(np.sum(response**2))]
