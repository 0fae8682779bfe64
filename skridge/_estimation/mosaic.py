"""Estimates a mosaic's noise: one model for all its colours, or parameters for each."""

from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from .._input.pattern import Pattern
from .._noise.correlated import CorrelatedNoise
from .._noise.models import GaussianNoise, LocalNoise, NoiseModel, PoissonGaussianNoise
from .._noise.per_colour import of_colour, per_colour
from .._utils.warnings import Notice
from . import complete, mosaic_variance

_SMALLEST_SITE = 8  # the side of the blocks on which noise is estimated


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
        found := mosaic_variance.measure(samples, pattern)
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
    if all(min(plane.shape[:2]) < _SMALLEST_SITE for own in planes for plane in own):
        raise ValueError(
            Notice(
                "The mosaic is too narrow to estimate its noise: the pixels at one place in its "
                f"pattern must span {_SMALLEST_SITE} rows and columns.",
                "Pass `sigma`, or a noise model with all its parameters.",
            )
        )
    if not per_colour(noise):
        return complete(noise, [plane for own in planes for plane in own])
    models = [complete(of_colour(noise, c, pattern.n_colours), own) for c, own in enumerate(planes)]
    return clone(noise).set_params(**{name: [vars(m)[name] for m in models] for name in missing})
