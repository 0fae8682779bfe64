"""The paper's Algorithm 2.

Images here are planes in units of the noise, and the first plane guides the matching. What is
returned is the noise that was found, which the caller subtracts at the input's own precision.
"""

from collections.abc import Sequence

from ._arrays import Array
from ._chain import chain
from ._pass import Passes, Step, Variance


def find_noise(y: Array, variance: Variance, steps: Sequence[Step], passes: Passes) -> Array:
    """Run step 1 alone, both steps, or a chain, according to the number of `steps`."""
    if len(steps) == 1:
        return step_1(y, variance, steps[0], passes)
    if len(steps) == 2:
        return step_2(y, y - step_1(y, variance, steps[0], passes), variance, steps[1], passes)
    return chain(y, y - step_1(y, variance, steps[0], passes), variance, steps[1:], passes)


def step_1(y: Array, variance: Variance, step: Step, passes: Passes) -> Array:
    """Group the noisy image's patches, and minimise an unbiased estimate of the risk."""
    return passes.noise_in(y, step, guide=y[0, ...], pilot=None, variance=variance(y))


def step_2(y: Array, x: Array, variance: Variance, step: Step, passes: Passes) -> Array:
    """Internal adaptation: the pilot `x` stands for the clean image, in matching and the risk."""
    return passes.noise_in(y, step, guide=x[0, ...], pilot=x, variance=variance(x))
