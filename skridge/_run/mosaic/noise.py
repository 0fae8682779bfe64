"""A mosaic's noise: one model for all its colours, or one whose parameters are per colour."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from sklearn.base import clone

from ..._noise.anscombe import Anscombe
from ..._noise.correlated import CorrelatedNoise
from ..._noise.estimate import LocalNoise, complete
from ..._noise.field import NoiseField
from ..._noise.models import (
    GaussianNoise,
    NoiseModel,
    PoissonGaussianNoise,
    Structure,
    model_variance,
    ndim,
    structure,
)
from ..._noise.stabiliser import Stabiliser
from ..._utils import arrays
from ..._utils.arrays import Array
from ..._utils.pattern import Pattern, Site
from . import variance_line


def of_colour(noise: NoiseModel, colour: int, pattern: Pattern) -> NoiseModel:
    """The noise of one colour's pixels."""
    own = {}
    for name in _per_colour(noise):
        values = arrays.to_host(getattr(noise, name))
        if len(values) not in (1, pattern.n_colours):
            raise ValueError(
                f"{name} has {len(values)} values, but the mosaic has {pattern.n_colours} colours."
            )
        own[name] = values[colour % len(values)].item()
    return clone(noise).set_params(**own) if own else noise


def _per_colour(noise: NoiseModel) -> list[str]:
    if type(noise) not in (GaussianNoise, PoissonGaussianNoise):
        return []
    return [name for name, value in vars(noise).items() if value is not None and ndim(value) == 1]


def estimate(
    noise: NoiseModel | None, samples: Sequence[np.ndarray], pattern: Pattern
) -> NoiseModel:
    """Complete `noise` from `samples` (H, W, 1), each of which starts on the pattern."""
    noise = PoissonGaussianNoise() if noise is None else noise
    if isinstance(noise, CorrelatedNoise | LocalNoise):
        raise ValueError(
            "Correlated or local noise cannot be estimated on a mosaic. Give its parameters, or "
            "leave noise_model unset: a sensor's own noise is 'poisson-gaussian'."
        )
    missing = [name for name, value in vars(noise).items() if value is None]
    if noise in (GaussianNoise(), PoissonGaussianNoise()) and (
        found := variance_line.measure(samples, pattern)
    ):
        (a, b), means = found
        variances = np.maximum(a * means + b, 0)
        sigma = np.sqrt(variances if len(a) > 1 else variances[np.ravel(pattern.colours)].mean())
        values = {"a": a, "b": b, "sigma": sigma}
        return clone(noise).set_params(
            **{name: values[name].squeeze().tolist() for name in missing}
        )

    # Otherwise each site is an image of its own, which shows no pattern.
    planes: list[list[np.ndarray]] = [[] for _ in range(pattern.n_colours)]
    for sample in samples:
        for site in pattern.sites(sample.shape[:2]):
            planes[site.colour].append(sample[site.of_images])
    if not _per_colour(noise):
        return complete(noise, [plane for own in planes for plane in own])
    models = [complete(of_colour(noise, c, pattern), own) for c, own in enumerate(planes)]
    return clone(noise).set_params(**{name: [vars(m)[name] for m in models] for name in missing})


def structure_of(noise: NoiseModel, pattern: Pattern) -> Structure:
    """What is known of a mosaic's `noise`. It is stabilised if it can be, or differs by colour."""
    each = [structure(of_colour(noise, c, pattern)) for c in range(pattern.n_colours)]
    if each[0].stabiliser is None and not _per_colour(noise):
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
        return of_colour(noise, site.colour, pattern)
    return GaussianNoise(map_at(sigma_map, site))


def variance(noise: NoiseModel, signal: Array, pattern: Pattern) -> Array:
    """The variance at each pixel of a finite `signal` (..., H, W, 1)."""
    result = arrays.empty(tuple(signal.shape), signal)
    for site in pattern.sites(signal.shape[-3:-1]):
        own = of_colour(noise, site.colour, pattern)
        result[site.of_images] = model_variance(own, signal[site.of_images])
    return result
