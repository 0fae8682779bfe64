"""Choose a kind of noise for some images, and fill in a model's missing parameters.

The scene only adds to the noise, and not equally everywhere. So blocks are chosen as flat by some
of their frequencies and measured on others.

Correlated noise: `periodogram` takes the blocks' spectra, `features` describes the flattest,
`network` says how much of that is noise, `spectrum` weighs the doubt, and `correlated` makes a
model. White noise: `blocks`, then `white`, `small_blocks` and `line` for one channel,
`white_channels` for all, `cells` and `local` for a map, and `bands` for many channels. `kind`
chooses among them.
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
from .._utils.warnings import DenoisingWarning, warn
from . import bands, correlated, scale
from .blocks import TOO_FEW_PIXELS
from .kind import Evidence
from .local import sigma_map
from .white import WhiteNoiseMeter
from .white_channels import WhiteNoise, plain

__all__ = ["TOO_FEW_PIXELS", "complete"]

_CONCEIVABLE = 0.02  # a chance that the noise is correlated


def complete(
    model: NoiseModel | None, samples: Sequence[np.ndarray], layout: Positions | None = None
) -> NoiseModel:
    """Return a copy of `model` with its missing parameters estimated; choose one for ``None``.

    `samples` are float64 images (H, W, C) from one instrument, with NaN for missing pixels.
    A map of sigma can be estimated only with their `layout`.
    """
    if (unit := scale.extreme_unit(model, samples)) is not None:
        return scale.restored(
            lambda kind: complete(kind, [x / unit for x in samples], layout), model, unit
        )
    if (sigma := _sigma_of_many_bands(model, samples)) is not None:
        return GaussianNoise(plain(sigma))
    evidence, named = Evidence(samples), model is not None
    if model is None:
        model = evidence.simplest_kind(layout is not None)
        if doubt := evidence.doubt():
            warn(doubt, DenoisingWarning)
    if isinstance(model, LocalNoise):
        return GaussianNoise(_map(evidence.white, layout))
    if isinstance(model, GaussianNoise):
        found = {"sigma": plain(evidence.white.sigma)}
    elif isinstance(model, PoissonGaussianNoise):
        found = _lines(evidence.white.meters, model.a, model.b)
    elif isinstance(model, RicianNoise):
        found = {"sigma": _rician_sigma(evidence.white, layout)}
    elif isinstance(model, SpeckleNoise):
        found = {"looks": plain(_looks(samples))}
    elif isinstance(model, CorrelatedNoise):
        found = correlated.suited_to(model, _correlated(evidence, named))
    else:
        raise TypeError(f"The parameters of {model!r} cannot be estimated.")
    missing = {name: value for name, value in found.items() if getattr(model, name) is None}
    return clone(model).set_params(**missing)


def _correlated(evidence: Evidence, named: bool) -> dict[str, Any]:
    """All the parameters. A user who `named` this kind needs less proof of a spectrum."""
    if evidence.has_spectrum or (
        named and evidence.chance > _CONCEIVABLE and not evidence.is_small
    ):
        spectra = [reading.spectrum for reading in evidence.all_readings()]
        if evidence.is_small:  # a level of brightness has a few blocks, which may all hold edges
            spectra = [x._replace(power=x.power * x.curve.min(), curve=x.curve**0) for x in spectra]
        return correlated.of_spectra(spectra, evidence.stripes)
    return correlated.of_white(evidence.white, evidence.copies, evidence.stripes)


def _rician_sigma(white: WhiteNoise, layout: Positions | None) -> Any:
    if layout is not None and len(white.noisy) and (uneven := white.rician_map()):
        return sigma_map(*uneven, layout)
    return plain(white.rician_sigma)


def _sigma_of_many_bands(
    model: NoiseModel | None, samples: Sequence[np.ndarray]
) -> np.ndarray | None:
    """Each band's sigma, if there are many that predict each other and a few show white noise."""
    count = samples[0].shape[2] if len(samples) else 0
    if count < bands.MANY or not (model is None or type(model) is GaussianNoise):
        return None
    few = (2 * np.arange(5) + 1) * count // 10
    evidence = Evidence([sample[..., few] for sample in samples])
    if model is None and not isinstance(evidence.simplest_kind(False), GaussianNoise):
        return None
    sigma = bands.unpredictable(samples)
    return (
        sigma if sigma is not None and np.all(sigma[few] <= 1.15 * evidence.white.sigma) else None
    )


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
    variance = np.maximum(Evidence(logs).white.sigma ** 2, 1e-12)
    return np.exp(np.interp(np.log(variance), np.log(special.polygamma(1, looks)), np.log(looks)))


def _map(seen: WhiteNoise, layout: Positions | None) -> Any:
    if layout is None:
        raise ValueError(
            'One map of "local" noise cannot describe images of different sizes, or a mosaic. '
            "Denoise images one by one, without fit."
        )
    return sigma_map(*seen.variance_map(), layout) if seen.sigma.any() else plain(seen.sigma)
