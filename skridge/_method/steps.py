"""The paper's Algorithm 2, and the iterative refinement that continues it.

Images here are planes in units of the noise, and the first plane guides the matching. What is
returned is the residual, which the caller subtracts at the input's own precision.
"""

from collections.abc import Callable, Sequence

from .._utils import arrays
from .._utils.arrays import Array
from . import faint_texture
from .local_averages import LocalAverages
from .passes import Pass, Runner

# Each pixel's noise variance, given an estimate of the clean planes. None stands for 1.
Variance = Callable[[Array], Array | None]

# The share of the noise that is still in, kept in the image that refinement matches. Chosen on
# tuning images; the result hardly changes near it.
_GUIDE_SHARE = 0.7


def find_residual(y: Array, variance: Variance, passes: Sequence[Pass], runner: Runner) -> Array:
    """Run step 1 alone, both steps, or iterative refinement, by the number of `passes`."""
    if len(passes) == 1:
        return step_1(y, variance, passes[0], runner)
    x = y - step_1(y, variance, passes[0], runner)
    if len(passes) == 2:
        return step_2(y, x, variance, passes[1], runner)
    return refine(y, x, variance, passes[1:], runner)


def step_1(y: Array, variance: Variance, first: Pass, runner: Runner) -> Array:
    """Group the noisy image's patches, and minimise an unbiased estimate of the risk."""
    return runner.residual(y, first, y[0, ...], None, variance(y), first.margin)


def step_2(y: Array, x: Array, variance: Variance, second: Pass, runner: Runner) -> Array:
    """Internal adaptation: the pilot `x` stands for the clean image, in matching and the risk."""
    return runner.residual(y, second, guide=x[0, ...], pilot=x, variance=variance(x))


def refine(y: Array, x: Array, variance: Variance, passes: Sequence[Pass], runner: Runner) -> Array:
    """Remove the noise a share at a time, each time by step 2 on fresh groups.

    The scheme follows S. Herbreteau and C. Kervrann, "Linear Combinations of Patches Are
    Unreasonably Effective for Single-Image Denoising", IEEE TIP 33, 2024,
    doi:10.1109/TIP.2024.3436651. Here the noise that is left is measured around each pixel and not
    in each group, so a pass is plain step 2 with a map of variances, for any group filter.

    Arrays are updated in place, the pilot `x` too: fresh memory costs a fast pass a fifth more.
    """
    first_share, feedback, damping, extrapolation = passes[0].noise_schedule
    averages = LocalAverages(y, runner) if feedback else None
    z, guide = arrays.copy(y), arrays.empty(tuple(y.shape[1:]), y)  # z is partly denoised
    planned = 1.0  # the share of the noise that should still be in z
    for m, this in enumerate(passes, start=1):
        tau = first_share * (1 - m / len(passes))  # the share to leave in
        v, t, noise_left = variance(x), damping + (1 - damping) * planned, 1.0
        if m > 1 and averages is not None:
            measured = arrays.clip(1 - averages.rms_ratio(y - z, v), tau + 0.01, 1)
            t = averages.to_pixels(t + (1 - damping) * feedback * (measured - planned))
            v = t * t if v is None else t * t * v
        else:
            noise_left = t * t
        guide[...] = z[0, ...]
        guide -= x[0, ...]
        guide *= _GUIDE_SHARE
        guide += x[0, ...]
        residual = runner.residual(z, this, guide, x, v, noise_left)
        del v
        if extrapolation:  # the filter leans towards its pilot, whose errors it thereby keeps
            x -= z
            x += residual
            x *= extrapolation
            residual += x
        if m < len(passes):
            x[...] = z
            x -= residual
            residual *= 1 - tau / t
        z -= residual
        planned = tau
    residual[...] = y
    residual -= z
    if y.shape[0] > 1 and runner.autocovariance is None:
        faint_texture.restore(residual, variance(z), runner)
    return residual
