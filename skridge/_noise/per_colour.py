"""Models whose parameters have one value for each colour of a mosaic."""

from typing import Any

import numpy as np

from .._utils import arrays
from . import maps
from .camera import CameraNoise
from .models import GaussianNoise, NoiseModel, PoissonGaussianNoise, ndim


def of_colour(noise: NoiseModel, colour: int, n_colours: int) -> NoiseModel:
    """The noise of one colour's pixels."""
    own = {}
    for name in per_colour(noise):
        values = arrays.to_host(getattr(noise, name))
        if len(values) not in (1, n_colours):
            raise ValueError(
                f"{name} has {len(values)} values, but the mosaic has {n_colours} colours."
            )
        own[name] = values[colour % len(values)].item()
    return maps.replaced(noise, own)


def per_colour(noise: NoiseModel) -> list[str]:
    if type(noise) not in (GaussianNoise, PoissonGaussianNoise, CameraNoise):
        return []
    return [name for name, value in vars(noise).items() if value is not None and ndim(value) == 1]


def as_map(values: Any, colours: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One of `values` for each colour, over an image (H, W) with these `colours` in a period."""
    rows, columns = (
        np.arange(n) % period for n, period in zip(shape, np.shape(colours), strict=True)
    )
    return arrays.to_host(values).take(colours, mode="wrap")[rows][:, columns]
