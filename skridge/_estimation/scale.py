"""Estimate the noise of values so large or so small that their powers would leave float64."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._noise import maps
from .._noise.models import GaussianNoise, NoiseModel, PoissonGaussianNoise

_ORDINARY, _SQUARABLE = 1e50, 1e140
_POWERS = {"sigma": 1, "a": 1, "b": 2, "slope": 1, "level": 1}  # of the unit, in each parameter


def extreme_unit(model: NoiseModel | None, samples: Sequence[np.ndarray]) -> float | None:
    """The size of a typical value, if it is extreme and `model` has no parameter to scale."""
    if not len(samples) or (model and any(x is not None for x in vars(model).values())):
        return None
    sizes = np.abs(samples[len(samples) // 2][::5, ::5])
    unit = float(np.median(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0
    return None if 1 / _ORDINARY < unit < _ORDINARY else unit


def restored(
    estimate: Callable[[NoiseModel | None], NoiseModel], wanted: NoiseModel | None, unit: float
) -> NoiseModel:
    """What `estimate` finds in multiples of `unit`, in the image's own units."""
    model, squarable = estimate(wanted), 1 / _SQUARABLE < unit < _SQUARABLE
    if isinstance(model, PoissonGaussianNoise) and not squarable:  # no variance can be written
        model = estimate(GaussianNoise())
    scaled: dict[str, Any] = {}
    for name, value in vars(model).items():
        if name in ("slope", "curve") and not squarable:
            scaled[name] = None
        elif name == "curve" and value is not None:
            scaled[name] = (np.array(value) * [[unit], [1]]).tolist()
        elif name in _POWERS and value is not None:
            factor = unit ** _POWERS[name]
            scaled[name] = (
                [x * factor for x in value] if isinstance(value, list) else value * factor
            )
    return maps.replaced(model, scaled)
