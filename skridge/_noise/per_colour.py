"""Models whose parameters have one value for each colour of a mosaic."""

from sklearn.base import clone

from .._utils import arrays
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
    return clone(noise).set_params(**own) if own else noise


def per_colour(noise: NoiseModel) -> list[str]:
    if type(noise) not in (GaussianNoise, PoissonGaussianNoise):
        return []
    return [name for name, value in vars(noise).items() if value is not None and ndim(value) == 1]
