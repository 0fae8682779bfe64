"""The generalised Anscombe transform, which gives Poisson-Gaussian noise a deviation near 1.

Its inverse is the closed form of the exact unbiased one: M. Mäkitalo and A. Foi, "Optimal
inversion of the generalized Anscombe transformation for Poisson-Gaussian noise", IEEE TIP 22(1),
2013, doi:10.1109/TIP.2012.2202675.
"""

import math
from typing import Any

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .stabiliser import Stabiliser

_OF_ZERO = 2 * math.sqrt(3 / 8)
# In photons. Whatever its strength, read noise needs five deviations to take a pixel this low.
_BELOW_DARKNESS = -6


class Anscombe(Stabiliser):
    """For ``a`` and ``b``, each a number or one per channel; images have their channels last."""

    def __init__(self, a: Any, b: Any) -> None:
        a, b = np.broadcast_arrays(arrays.to_host(a) * 1.0, arrays.to_host(b) * 1.0)
        # Without a gain to speak of the noise is Gaussian already, and only needs scaling.
        self.curved = a * a > 1e-10 * np.abs(b)
        self.sigma = 1.0 * (self.curved | (b > 0))
        self.gain = np.where(self.curved, a, np.sqrt(np.where(b > 0, b, 1)))
        self.read_noise = np.where(self.curved, b / self.gain**2, 0)

    def forward(self, y: Array) -> Array:
        """NaN where `y` is far below darkness, as in padding: no noise explains such a value."""
        xp, curved, gain, read_noise = self._beside(y)
        photons = y / gain
        shifted = photons + read_noise + 3 / 8
        root = 2 * xp.sqrt(xp.where(shifted > 0, shifted, 0.0))
        root = xp.where(shifted < _BELOW_DARKNESS, math.nan, root)
        return xp.where(curved & xp.isfinite(y), root, photons)

    def inverse(self, d: Array) -> Array:
        xp, curved, gain, read_noise = self._beside(d)
        r = 1 / xp.where(d > _OF_ZERO, d, _OF_ZERO)
        root = math.sqrt(3 / 2)
        mean = 1 / (4 * r * r) - 1 / 8 + r * (root / 4 + r * (-11 / 8 + r * 5 / 8 * root))
        return gain * xp.where(curved, mean - read_noise, d)

    def counts(self, y: Array) -> Array:
        """`y` shifted and scaled so that its variance is its mean; NaN where `forward` is."""
        xp, curved, gain, read_noise = self._beside(y)
        counts = y / gain + read_noise
        return xp.where(curved & (counts + 3 / 8 >= _BELOW_DARKNESS), counts, math.nan)

    def from_counts(self, counts: Array) -> Array:
        _, _, gain, read_noise = self._beside(counts)
        return gain * (counts - read_noise)

    def _beside(self, x: Array) -> tuple[Any, Array, Array, Array]:
        xp = arrays.namespace(x)
        curved = arrays.asarray_like(self.curved, x, xp.bool)
        return (
            xp,
            curved,
            arrays.asarray_like(self.gain, x),
            arrays.asarray_like(self.read_noise, x),
        )
