"""Variance stabilisation of a mosaic, whose colours may differ in their noise."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._input.pattern import Pattern
from ..._noise.stabiliser import Stabiliser
from ..._utils import arrays
from ..._utils.arrays import Array


class ByColour(Stabiliser):
    """Takes each pixel of a mosaic through its colour's stabiliser."""

    required = True  # nothing else tells the method that the colours' noise differs

    def __init__(self, stabilisers: Sequence[Stabiliser], pattern: Pattern) -> None:
        self.stabilisers, self.pattern = stabilisers, pattern
        self.sigma = np.max([own.sigma for own in stabilisers], axis=0)

    def forward(self, y: Array) -> Array:
        """A colour without noise counts as missing, so it comes back as it was."""
        return self._by_site(y, lambda own, x: own.forward(x) if own.sigma else x * math.nan)

    def inverse(self, d: Array) -> Array:
        return self._by_site(d, lambda own, x: own.inverse(x))

    def _by_site(self, images: Array, apply: Callable[[Stabiliser, Array], Array]) -> Array:
        result = arrays.empty(tuple(images.shape), images)
        for site in self.pattern.sites(images.shape[-3:-1]):
            result[site.of_images] = apply(self.stabilisers[site.colour], images[site.of_images])
        return result
