"""Maps: parameters of a noise model that vary from pixel to pixel, or from slice to slice."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .models import NoiseModel, has_own_variance, ndim


def of(model: NoiseModel | None) -> dict[str, Array]:
    """The parameters of `model` that are maps, by name."""
    if model is None or not model._MAPS or has_own_variance(model):
        return {}
    return {name: value for name in model._MAPS if ndim(value := getattr(model, name)) >= 2}


def replaced(model: NoiseModel, values: Mapping[str, Any]) -> NoiseModel:
    """`model` with these parameters. Unlike scikit-learn's ``clone``, this copies no array."""
    if values:
        model = copy.copy(model)
        model.__dict__.update(values)
    return model


def apply(model: NoiseModel, function: Callable[[Array], Any]) -> NoiseModel:
    """`model` with `function` applied to each of its maps."""
    return replaced(model, {name: function(value) for name, value in of(model).items()})


def as_volume(values: Array) -> Array:
    """A map of shape (H, W), (H, W, C) or (D, H, W, C), with all four axes."""
    values = values[..., None] if values.ndim == 2 else values
    return values[None, ...] if values.ndim == 3 else values


def window(model: NoiseModel, slices: slice, rows: slice, columns: slice) -> NoiseModel:
    """`model` for a part of the image. Its maps get four axes, of which any may be 1 long."""

    def part(values: Array) -> Array:
        values = as_volume(values)
        axes = zip((slices, rows, columns), values.shape, strict=False)
        return values[(*(own if length > 1 else slice(None) for own, length in axes), ...)]

    return apply(model, part)


def mean_of(parameter: Any, without: np.ndarray | bool = False) -> np.ndarray:
    """A map's mean in each channel, `without` some pixels. Anything else is its own mean."""
    values = arrays.to_host(parameter)
    if values.ndim < 2:
        return values.astype(np.float64)
    values, left_out = np.broadcast_arrays(as_volume(values), without)
    return values.mean(axis=(0, 1, 2), dtype=np.float64, where=~left_out).squeeze()
