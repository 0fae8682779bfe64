"""A call in words, for the record that a labelled result carries."""

import math

import numpy as np

from .._settings import Settings
from .._utils import arrays
from .plan import Plan


def describe(settings: Settings, plans: list[Plan]) -> str:
    """The settings that bear on a result, and its noise model."""
    given = vars(settings) | settings.sizes._asdict() | settings.layout._asdict()
    skipped = ("table", "sizes", "layout", "backend", "n_threads", "verbose")
    words = [f"preset={settings.table}"]
    if constraint := getattr(settings.group_filter, "constraint", None):
        words.append(type(constraint).__name__)
    for name, value in given.items():
        if name not in skipped and isinstance(value, int | float | str | tuple) and value != ():
            words.append(f"{name}={value}")
    noise = plans[0].noise if plans else settings.noise
    if noise is None or any(plan.noise != noise for plan in plans):
        return f"{', '.join(words)}; noise estimated for each image"
    parameters = [
        f"{name}={np.array2string(arrays.to_host(value), precision=4, separator=',')}"
        if math.prod(np.shape(value)) <= 4
        else f"{name} of shape {tuple(np.shape(value))}"
        for name, value in noise.get_params().items()
        if value is not None
    ]
    return f"{', '.join(words)}; {type(noise).__name__}({', '.join(parameters)})"
