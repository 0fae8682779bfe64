"""The paper's Algorithm 2, and its continuation into a chain of passes.

Images here are planes in units of the noise; the first plane guides the matching. Both functions
return the noise that they find, which the caller subtracts at the input's own precision.
"""

from collections.abc import Callable, Sequence

from . import _arrays
from ._arrays import Array
from ._filters.base import clip
from ._pass import Passes, Step

# Each pixel's noise variance, given an estimate of the clean image. None stands for 1.
Variance = Callable[[Array], Array | None]


def find_noise(y: Array, variance: Variance, steps: Sequence[Step], passes: Passes) -> Array:
    # Step 1: minimise an unbiased estimate of the risk, on groups of the noisy image.
    noise = passes.noise_in(y, steps[0], guide=y[0, ...], pilot=None, variance=variance(y))
    if len(steps) == 1:
        return noise
    x = y - noise
    del noise
    if len(steps) > 2:
        return chain(y, x, variance, steps[1:], passes)

    # Step 2, internal adaptation: minimise the risk itself, with x standing for the clean image.
    return passes.noise_in(y, steps[1], guide=x[0, ...], pilot=x, variance=variance(x))


# The chain's constants, chosen on tuning images; the result is flat around each of them.
_FIRST_SHARE = 0.85  # of the noise to leave in, falling to 0 at the last pass
_GUIDE_SHARE = 0.7  # of what is still in, to match on
# The noise left is measured on cells of this side, and smoothed over this many cells.
_CELL = 4
_CELLS = 6


def chain(y: Array, x: Array, variance: Variance, steps: Sequence[Step], passes: Passes) -> Array:
    """Remove the noise a share at a time, each time by step 2 on fresh groups.

    `x` is the pilot and z the partly denoised image. The scheme follows S. Herbreteau and
    C. Kervrann, "Linear Combinations of Patches Are Unreasonably Effective for Single-Image
    Denoising", IEEE TIP 33, 2024, doi:10.1109/TIP.2024.3436651.
    """
    removed = _arrays.zeros(tuple(y.shape), y)
    for m, step in enumerate(steps, start=1):
        tau = _FIRST_SHARE * (1 - m / len(steps))
        v = variance(x)
        t = _share_left(removed, v, tau + 0.01, passes) if m > 1 else 1.0
        v = v if m == 1 else t * t if v is None else t * t * v
        z = y - removed
        guide = x[0, ...] + _GUIDE_SHARE * (z[0, ...] - x[0, ...])
        noise = passes.noise_in(z, step, guide, pilot=x, variance=v)
        del x, guide, v  # on a large image, these decide the peak of memory
        x = z - noise
        noise *= 1 - tau / t
        removed += noise
        del z, t, noise
    return removed


def _share_left(removed: Array, variance: Array | None, least: float, passes: Passes) -> Array:
    """How much of the noise is still in, around each pixel: 1 - rms(removed) / sigma."""
    xp, (height, width) = _arrays.namespace(removed), removed.shape[2:]
    top, left = (origin % _CELL for origin in passes.origin)
    rows, columns = -(-(top + height) // _CELL), -(-(left + width) // _CELL)
    ones = _arrays.zeros((_CELL,), removed) + 1
    span = _arrays.zeros((_CELLS,), removed) + 1

    def local_sums(planes: Array) -> Array:
        padded = _arrays.zeros((*planes.shape[:2], rows * _CELL, columns * _CELL), planes)
        padded[..., top : top + height, left : left + width] = planes
        cells = xp.sum(xp.reshape(padded, (-1, _CELL, columns * _CELL)), axis=1)
        cells = xp.reshape(xp.reshape(cells, (-1, _CELL)) @ ones, (-1, rows, columns))
        for backward in False, True:
            cells = passes.kernels.window_sums(cells, (span, span), backward)
        return xp.reshape(cells, (*planes.shape[:2], rows, columns))

    expected = local_sums(xp.ones_like(removed[:1, :1, ...]) if variance is None else variance)
    expected = xp.maximum(expected, passes.variance_floor[:, None, None])
    share = clip(1 - xp.sqrt(local_sums(removed * removed) / expected), least, 1)
    share = _arrays.take(share, (_arrays.arange(width, share) + left) // _CELL, 3)
    return _arrays.take(share, (_arrays.arange(height, share) + top) // _CELL, 2)
