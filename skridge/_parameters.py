"""Checks of the denoisers' parameters. Every error names the parameter at fault."""

import copy
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._base import same
from ._constraints import BY_NAME, CombinationConstraint
from ._noise.correlated import CorrelatedNoise
from ._noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise, PoissonNoise
from ._presets import LARGEST_GROUP

# Far above any useful value; beyond them one group alone takes seconds or gigabytes.
LIMITS = {"patch_size": 64, "group_size": LARGEST_GROUP, "window_size": 255, "stride": math.inf}
MOST_ITERATIONS = 100

_NOISE_MODELS: dict[str, type[NoiseModel]] = {
    "gaussian": GaussianNoise,
    "poisson": PoissonNoise,
    "poisson-gaussian": PoissonGaussianNoise,
    "correlated": CorrelatedNoise,
}


def integer(name: str, value: Any, least: float, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"between {least} and {most}"
        raise ValueError(f"{name} must be {bounds}; got {value}.")
    return int(value)


def positive(name: str, value: Any, or_zero: bool = False) -> float:
    wanted = f"{name} must be a {'non-negative' if or_zero else 'positive'}, finite number"
    if getattr(value, "shape", None) == ():
        value = value.item() if hasattr(value, "item") else float(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{wanted}; got {value!r}.")
    if not (0 < float(value) < math.inf or (or_zero and value == 0)):
        raise ValueError(f"{wanted}; got {value}.")
    return float(value)


def option(name: str, value: Any, options: Collection[str], otherwise: str = "") -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}{otherwise}; got {value!r}.")
    return value


def sizes(name: str, value: Any) -> tuple[int, ...] | None:
    """One size for every pass, or one for step 1 and then those of the others."""
    if value is None:
        return None
    values = _sequence(value)
    if not values:
        raise ValueError(f"{name} must hold at least one size.")
    return tuple(integer(name, size, 1, LIMITS[name]) for size in values)


def image_shape(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    if len(_sequence(value)) not in (2, 3):
        raise ValueError(f"image_shape must be the 2 or 3 sides of one image; got {value!r}.")
    return tuple(integer("image_shape", side, 1) for side in value)


def channel_axis(value: Any) -> int | str | None:
    if value is None:
        return None
    if isinstance(value, str):
        return option("channel_axis", value, ["auto"], ", an integer or None")
    return integer("channel_axis", value, -math.inf)


def constraint(value: Any) -> CombinationConstraint:
    if isinstance(value, CombinationConstraint):
        return value
    return BY_NAME[option("constraint", value, BY_NAME, " or a CombinationConstraint instance")]()


def noise_model(sigma: Any, model: Any) -> NoiseModel | None:
    """The noise that `sigma` and `model` describe together. None leaves all to estimation."""
    if model is None and sigma is None:
        return None
    if not isinstance(model, NoiseModel):
        name = "gaussian" if model is None else model
        model = _NOISE_MODELS[
            option("noise_model", name, _NOISE_MODELS, " or a NoiseModel instance")
        ]()
    if sigma is not None:
        if not isinstance(model, GaussianNoise) or not (
            model.sigma is None or same(model.sigma, sigma)
        ):
            raise ValueError(f"sigma contradicts noise_model={model!r}. Give only one of them.")
        model = copy.copy(model)
        model.sigma = sigma
    model._check()
    return model


def _sequence(value: Any) -> list[Any]:
    listed = isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim
    )
    return list(value) if listed else [value]
