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


TUNE = dict(start=0.85, guide=0.7, inflate=1.1, box=8, margin=0.01, power=1.0, mode="map")


def chain(y: Array, x: Array, variance: Variance, steps: Sequence[Step], passes: Passes) -> Array:
    xp = _arrays.namespace(y)
    T = TUNE
    removed = xp.zeros_like(y)
    t = xp.ones_like(y)
    for m, step in enumerate(steps, start=1):
        tau = T["start"] * (1 - m / len(steps)) ** T["power"]
        z, v = y - removed, variance(x)
        if m > 1:
            if T["mode"] == "map":
                import numpy as np
                box = np.ones(T["box"], y.dtype), np.ones(T["box"], y.dtype)
                def smooth(a):
                    return np.stack([passes.kernels.window_sums(passes.kernels.window_sums(p, box), box, True) for p in a])
                t = clip(1 - xp.sqrt(smooth(removed**2) / smooth(xp.ones_like(y) if v is None else np.maximum(v, 1e-3))), tau + T["margin"], 1)
            else:
                t = xp.ones_like(y) * last
        left = T["inflate"] * t * t * (1 if v is None else v)
        guide = x[0, ...] + T["guide"] * (z[0, ...] - x[0, ...])
        noise = passes.noise_in(z, step, guide, x, left)
        x = z - noise
        removed += (1 - tau / t) * noise
        last = tau
    return removed
