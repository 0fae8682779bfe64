"""Choose a kind of noise for some images, and fill in a model's missing parameters.

There is one idea. The picture only adds to the noise, and not equally everywhere. So blocks are
chosen as flat by some of their frequencies and measured on others, separately for each frequency,
each brightness and each part of the image. The simplest model that explains the measures is taken.

`measures` holds all that is seen, from the raw material in `blocks`. White noise is measured by
`white` and `line`, its map by `cells` and `local`, and that of many bands by `bands`.
Correlated noise goes from `ranks`, `curve` and `floor` through `reading` and `patterns` to
`spectrum` and `coloured`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from .._input.sampling import Positions
from .._noise.correlated import CorrelatedNoise
from .._noise.magnitudes import RicianNoise, SpeckleNoise
from .._noise.models import GaussianNoise, LocalNoise, NoiseModel, PoissonGaussianNoise
from .._utils import arrays
from . import bands, coloured
from .blocks import TOO_FEW_PIXELS
from .coloured import plain
from .local import sigma_map
from .measures import Measures
from .white import WhiteNoiseMeter

__all__ = ["TOO_FEW_PIXELS", "complete"]

# The least unevenness that earns a map: about that of a sigma that rises by 70 % across the image.
_UNEVEN = 0.04


def complete(
    model: NoiseModel | None, samples: Sequence[np.ndarray], layout: Positions | None = None
) -> NoiseModel:
    """Return a copy of `model` with its missing parameters estimated; choose one for ``None``.

    `samples` are float64 images (H, W, C) from one instrument, with NaN for missing pixels.
    A map of sigma can be estimated only with their `layout`.
    """
    if (sigma := _sigma_of_many_bands(model, samples)) is not None:
        return GaussianNoise(plain(sigma))
    seen = Measures(samples)
    model = _simplest_kind(seen, layout is not None) if model is None else model
    if isinstance(model, LocalNoise):
        return GaussianNoise(_map(seen, layout))
    if isinstance(model, GaussianNoise):
        found = {"sigma": plain(seen.sigma)}
    elif isinstance(model, PoissonGaussianNoise):
        found = _lines(seen.meters, model.a, model.b)
    elif isinstance(model, RicianNoise):
        found = {"sigma": plain([meter.rician_sigma() for meter in seen.meters])}
    elif isinstance(model, SpeckleNoise):
        found = {"looks": plain(_looks(samples))}
    elif isinstance(model, CorrelatedNoise):
        found = coloured.parameters(seen, model)
    else:
        raise TypeError(f"The parameters of {model!r} cannot be estimated.")
    missing = {name: value for name, value in found.items() if getattr(model, name) is None}
    return clone(model).set_params(**missing)


def _simplest_kind(seen: Measures, may_be_local: bool) -> NoiseModel:
    if len(seen.noisy) == 0:
        return GaussianNoise()
    if seen.stripes.any() or seen.is_coloured or seen.is_shared:
        return CorrelatedNoise()
    if seen.is_speckle:
        return SpeckleNoise()
    uneven = seen.unevenness() if may_be_local else 0
    # A line that explains most of the unevenness is simpler than a map.
    if seen.grows and (
        uneven < _UNEVEN or seen.unevenness(under_lines=True) < max(uneven / 2, _UNEVEN)
    ):
        return PoissonGaussianNoise()
    return GaussianNoise() if uneven < _UNEVEN else LocalNoise()


def _sigma_of_many_bands(
    model: NoiseModel | None, samples: Sequence[np.ndarray]
) -> np.ndarray | None:
    """Each band's sigma, if there are many that predict each other and a few show white noise."""
    count = samples[0].shape[2] if len(samples) else 0
    if count < bands.MANY or not (model is None or type(model) is GaussianNoise):
        return None
    few = (2 * np.arange(5) + 1) * count // 10
    seen = Measures([sample[..., few] for sample in samples])
    if model is None and not isinstance(_simplest_kind(seen, False), GaussianNoise):
        return None
    sigma = bands.unpredictable(samples)
    return sigma if sigma is not None and np.all(sigma[few] <= 1.15 * seen.sigma) else None


def _lines(meters: list[WhiteNoiseMeter], a: Any, b: Any) -> dict[str, Any]:
    def per_channel(value: Any) -> list[Any]:
        given = None if value is None else arrays.to_host(value).astype(float)
        return np.broadcast_to(np.array(given), len(meters)).tolist()

    lines = map(WhiteNoiseMeter.line, meters, per_channel(a), per_channel(b))
    slopes, intercepts = zip(*lines, strict=True)
    return {"a": plain(slopes), "b": plain(intercepts)}


def _looks(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Speckle is uniform in the logarithm, where its variance is the trigamma of the looks."""
    if any(np.mean(sample < 0) > 0.25 for sample in samples):
        raise ValueError(
            "Speckle multiplies an intensity, but much of the image is negative. Undo a scale in "
            "decibels first, with 10 ** (image / 10)."
        )
    logs = [np.log(np.where(sample > 0, sample, np.nan)) for sample in samples]
    looks = np.geomspace(1e12, 0.01, 100)
    variance = np.maximum(Measures(logs).sigma ** 2, 1e-12)
    return np.exp(np.interp(np.log(variance), np.log(special.polygamma(1, looks)), np.log(looks)))


def _map(seen: Measures, layout: Positions | None) -> Any:
    if layout is None:
        raise ValueError(
            'One map of "local" noise cannot describe images of different sizes, or a mosaic. '
            "Denoise images one by one, without fit."
        )
    return sigma_map(*seen.variance_map(), layout) if seen.sigma.any() else plain(seen.sigma)
