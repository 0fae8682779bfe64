"""A mosaic's noise: one model for all its colours, or one whose parameters are per colour."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._input.pattern import Pattern, Site
from ..._noise.anscombe import Anscombe
from ..._noise.models import (
    GaussianNoise,
    NoiseModel,
    Structure,
    model_variance,
    structure,
)
from ..._noise.per_colour import of_colour, per_colour
from ..._noise.stabiliser import Stabiliser
from ..._utils import arrays
from ..._utils.arrays import Array
from ..field import NoiseField


def structure_of(noise: NoiseModel, pattern: Pattern) -> Structure:
    """What is known of a mosaic's `noise`. It is stabilised if it can be, or differs by colour."""
    each = [structure(of_colour(noise, c, pattern.n_colours)) for c in range(pattern.n_colours)]
    if each[0].stabiliser is None and not per_colour(noise):
        return each[0]
    stabilisers = [known.stabiliser or Anscombe(0.0, known.sigma**2) for known in each]
    return each[0]._replace(stabiliser=ByColour(stabilisers, pattern))


class ByColour(Stabiliser):
    """Takes each pixel of a mosaic through its colour's stabiliser."""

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


def seen_from(field: NoiseField, pattern: Pattern) -> NoiseField:
    """The `field` for a part of the image, which has this `pattern` at its corner."""
    if not isinstance(field.stabiliser, ByColour):
        return field
    return dataclasses.replace(field, stabiliser=ByColour(field.stabiliser.stabilisers, pattern))


def map_at(sigma_map: Array, site: Site) -> Array:
    """One site's part of a map (H, W) or (..., H, W, C), which may be 1 long on any axis."""
    sigma_map = sigma_map[..., None] if sigma_map.ndim == 2 else sigma_map
    rows, columns = (
        own if length > 1 else slice(None)
        for own, length in zip(site[1:], sigma_map.shape[-3:-1], strict=True)
    )
    return sigma_map[..., rows, columns, :]


def at_site(noise: NoiseModel, site: Site, pattern: Pattern) -> NoiseModel:
    """The noise of one site's pixels, taken as an image."""
    sigma_map = structure(noise).sigma_map
    if sigma_map is None:
        return of_colour(noise, site.colour, pattern.n_colours)
    return GaussianNoise(map_at(sigma_map, site))


def variance(noise: NoiseModel, signal: Array, pattern: Pattern) -> Array:
    """The variance at each pixel of a finite `signal` (..., H, W, 1)."""
    result = arrays.empty(tuple(signal.shape), signal)
    for site in pattern.sites(signal.shape[-3:-1]):
        own = of_colour(noise, site.colour, pattern.n_colours)
        result[site.of_images] = model_variance(own, signal[site.of_images])
    return result
