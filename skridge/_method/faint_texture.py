"""Gives the later components of a channel set their faint texture back.

Groups are matched on the first component, so over many passes it keeps its faint texture while the
others lose all of theirs. What is left is then the same in every channel: a correlation that the
data do not have. So a Wiener filter takes out of their residual what is too strong to be noise.
"""

import math

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur, taps
from .local_averages import LocalAverages
from .passes import Runner

_STEPS = 1, 1, 2  # a low-pass filter with a sigma of 1.7 pixels
_CELLS = 8  # power is averaged with a sigma of 13 pixels


def restore(residual: Array, variance: Array | None, runner: Runner) -> None:
    """Change the planes of `residual` after the first, in place. The noise must be white."""
    texture = blur(residual[1:, ...], _STEPS, (3, 4))
    averages = LocalAverages(texture, runner, _CELLS)
    ratio = averages.rms_ratio(texture, None if variance is None else variance[1:, ...])
    ratio /= float(taps(_STEPS) @ taps(_STEPS))  # what the filter leaves of white noise
    texture *= averages.to_pixels(1 - 1 / arrays.clip(ratio, 1, math.inf) ** 2)
    residual[1:, ...] -= texture
