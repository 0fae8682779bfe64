"""The generalised Anscombe transform, which gives Poisson-Gaussian noise a deviation near 1.

Its inverse is the closed form of the exact unbiased one: M. Mäkitalo and A. Foi, "Optimal
inversion of the generalized Anscombe transformation for Poisson-Gaussian noise", IEEE TIP 22(1),
2013, doi:10.1109/TIP.2012.2202675.
"""

import math
from typing import Any

import numpy as np

from .. import _arrays
from .._arrays import Array

_OF_ZERO = 2 * math.sqrt(3 / 8)
_BELOW_DARKNESS = -6  # in photons. Read noise of any strength takes five deviations to get there.


class Anscombe:
    """For ``a`` and ``b``, each a number or one per channel; images have their channels last."""

    def __init__(self, a: Any, b: Any) -> None:
        a, b = np.broadcast_arrays(_arrays.to_host(a) * 1.0, _arrays.to_host(b) * 1.0)
        # Without a gain to speak of the noise is Gaussian already, and only needs scaling.
        self.curved = a * a > 1e-10 * np.abs(b)
        self.noisy = self.curved | (b > 0)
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
        """The mean that makes the expected value of `forward` equal to `d`."""
        xp, curved, gain, read_noise = self._beside(d)
        r = 1 / xp.where(d > _OF_ZERO, d, _OF_ZERO)
        root = math.sqrt(3 / 2)
        mean = 1 / (4 * r * r) - 1 / 8 + r * (root / 4 + r * (-11 / 8 + r * 5 / 8 * root))
        return gain * xp.where(curved, mean - read_noise, d)

    def _beside(self, x: Array) -> tuple[Any, Array, Array, Array]:
        xp = _arrays.namespace(x)
        curved = _arrays.beside(self.curved, x, xp.bool)
        return xp, curved, _arrays.beside(self.gain, x), _arrays.beside(self.read_noise, x)
