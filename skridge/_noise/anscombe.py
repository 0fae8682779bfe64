"""The generalised Anscombe transform, which gives Poisson-Gaussian noise a sigma near 1.

Its inverse is the closed form of the exact unbiased one: M. Mäkitalo and A. Foi, "Optimal
inversion of the generalized Anscombe transformation for Poisson-Gaussian noise", IEEE TIP 22(1),
2013, doi:10.1109/TIP.2012.2202675.
"""

import math
from typing import Any

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import padded
from .stabiliser import Stabiliser

_OF_ZERO = 2 * math.sqrt(3 / 8)
# In photons. Whatever its strength, read noise needs five sigma to take a pixel this low.
_BELOW_DARKNESS = -6
_STRETCHED = 2  # photons; above this the root does not stretch, and a dark pixel may be detail
# In sigma below a pixel's neighbours. A pixel is left alone down to the first, is noise down to the
# second, and is a true dark point from the third.
_ORDINARY, _PLAUSIBLE, _IMPLAUSIBLE = 3, 6, 9


class Anscombe(Stabiliser):
    """For ``a`` and ``b``, each a number or one per channel; images have their channels last."""

    halo = 1

    def __init__(self, a: Any, b: Any) -> None:
        a, b = np.broadcast_arrays(arrays.to_host(a) * 1.0, arrays.to_host(b) * 1.0)
        # Without a gain to speak of the noise is Gaussian already, and only needs scaling.
        self.curved = a * a > 1e-10 * np.abs(b)
        self.sigma = 1.0 * (self.curved | (b > 0))
        self.gain = np.where(self.curved, a, np.sqrt(np.where(b > 0, b, 1)))
        self.read_noise = np.where(self.curved, b / self.gain**2, 0)

    def forward(self, y: Array) -> Array:
        """NaN where `y` is far below darkness, as in padding: no noise explains such a value."""
        xp, curved, gain, read_noise = self._parameters(y)
        photons = y / gain
        with np.errstate(invalid="ignore", over="ignore"):
            root = _root(photons + (read_noise + 3 / 8))
        return root if self.curved.all() else xp.where(curved & xp.isfinite(y), root, photons)

    def inverse(self, d: Array) -> Array:
        xp, curved, gain, read_noise = self._parameters(d)
        r = 1 / arrays.clip(d, _OF_ZERO, math.inf)
        root = math.sqrt(3 / 2)
        mean = 0.25 / (r * r) + r * (root / 4 + r * (-11 / 8 + r * (5 / 8 * root)))
        mean -= read_noise + 1 / 8
        return gain * (mean if self.curved.all() else xp.where(curved, mean, d))

    def counts(self, y: Array) -> Array:
        """`y` shifted and scaled so that its variance is its mean; NaN where `forward` is."""
        xp, curved, gain, read_noise = self._parameters(y)
        counts = y / gain + read_noise
        return xp.where(curved & (counts + 3 / 8 >= _BELOW_DARKNESS), counts, math.nan)

    def from_counts(self, counts: Array) -> Array:
        _, _, gain, read_noise = self._parameters(counts)
        return gain * (counts - read_noise)

    def _parameters(self, x: Array) -> tuple[Any, Array, Array, Array]:
        xp = arrays.namespace(x)
        curved = arrays.asarray_like(self.curved, x, xp.bool)
        return (
            xp,
            curved,
            arrays.asarray_like(self.gain, x),
            arrays.asarray_like(self.read_noise, x),
        )


def _root(counts: Array) -> Array:
    """``2 sqrt(counts)``, but lone dark pixels stay as many sigma below their neighbours.

    A count cannot fall below zero, but read noise can. The square root stretches that tail into
    outliers, which a filter would keep as black specks. No pixel is raised above its darkest
    neighbour, so edges and lines stay.
    """
    xp, wide = arrays.namespace(counts), padded(counts, 1, (-3, -2), "reflect")
    flat, (width, channels) = xp.reshape(wide, (-1,)), wide.shape[-2:]
    root = xp.sqrt(arrays.clip(flat, 0, math.inf))
    root *= 2
    steps = [(y * width + x) * channels for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    first, last = steps[-1], flat.shape[0] - steps[-1]
    excess = root  # summed over 3x3 pixels, then less the middle one's share
    for step in channels, width * channels:
        excess, rest = excess[: -2 * step] + excess[step:-step], excess[2 * step :]
        excess += rest
    excess -= 9 * root[first:last]
    lone = (excess > len(steps) * _ORDINARY) & (flat[first:last] < _STRETCHED)
    dark = first + arrays.nonzero(lone, last // 4)

    neighbours = arrays.take(root, dark[:, None] + arrays.asarray_like(steps, dark), 0)
    level = xp.mean(neighbours, axis=1)
    z_score = (level * level / 4 - arrays.take(flat, dark, 0)) / (level / 2)
    wanted = level - arrays.clip(z_score, _ORDINARY, math.inf)
    rise = xp.minimum(wanted, xp.min(neighbours, axis=1)) - arrays.take(root, dark, 0)
    rise *= arrays.clip((_IMPLAUSIBLE - z_score) / (_IMPLAUSIBLE - _PLAUSIBLE), 0, 1)
    rises = (rise > 0) & arrays.take(lone, dark - first, 0)  # a device lists other pixels too
    arrays.scatter_add(root, dark, xp.where(rises, rise, 0.0))
    root = xp.reshape(root, wide.shape)[..., 1:-1, 1:-1, :]
    return xp.where((counts < _BELOW_DARKNESS) & (root == 0), math.nan, root)
