"""The standard error of each pixel of a result, from the denoiser's response to random probes.

If a denoiser ``f`` is the posterior mean under Gaussian noise of covariance S, the posterior
covariance is ``df/dy S`` (Tweedie's formula). Its diagonal is estimated as in Monte-Carlo SURE.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._input import nodata
from .._kernels.interface import Extent
from .._noise.correlated import CorrelatedNoise
from .._settings import Probes, Settings
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.smoothing import blur
from . import planes, video
from .plan import Plan
from .progress import Advance

# A probe's size, in units of sigma. A smaller one mostly measures groups changing members.
PROBE = 0.1
# Blurs of sigma 2.7 and 4.5. Where the fine one falls far below the coarse one, that is chance.
_FINE, _COARSE = (1, 1, 2, 3), (5,)
_COARSE_SHARE = 0.5
_NEAR = 1, 1, 1  # a blur of sigma 1.2
_LEAST_SHARE = 1e-3  # of the noise's variance


def operation(settings: Settings) -> Callable[..., Array]:
    """What a call does with each batch: `planes.denoise`, or its like that gives the error."""
    if settings.probes is None:
        return functools.partial(video.around, planes.denoise)
    return functools.partial(video.around, functools.partial(_standard_error, settings.probes))


def _standard_error(
    probes: Probes,
    batch: Array,
    plans: Sequence[Plan],
    n_threads: int | None,
    advance: Advance,
    origin: Extent = (0, 0, 0),
) -> Array:
    xp, model = arrays.namespace(batch), plans[0].field.model
    normaliser = plans[0].normaliser.at(origin)
    with arrays.on_device_of(batch):
        y = arrays.widen(nodata.hidden(batch, [plan.nodata for plan in plans]))
        known = xp.isfinite(y)

        def denoised(images: Array) -> Array:
            result = planes.denoise(images, plans, n_threads, advance, origin)
            return xp.where(known, result, 0.0)

        def sigma_at(signal: Array) -> Array:
            if (given := plans[0].field.known).sigma is not None and given.stabiliser is None:
                return arrays.asarray_like(given.sigma, signal) + xp.zeros_like(signal)
            return xp.sqrt(arrays.clip(normaliser.variance(model, signal), 0, math.inf))

        x = denoised(y)
        sigma = sigma_at(x)
        step = PROBE * sigma
        if (stabiliser := plans[0].field.known.stabiliser) is not None and stabiliser.required:
            step = xp.minimum(step, y / 2)  # a magnitude must stay above zero
        unit = xp.where(sigma > 0, sigma, 1.0)
        generator = np.random.default_rng([probes.seed, *origin])
        response, power = xp.zeros_like(y), xp.zeros_like(y)
        for _ in range(probes.number):
            probe, own = _probe(model, tuple(y.shape[1:]), generator)
            probe = xp.where(known & (step > 0), arrays.asarray_like(probe, y), 0.0)
            response += probe * (denoised(y + step * probe) - x) / unit
            power += probe * probe * xp.where(step > 0, step / unit, 0.0)
        share = _local_ratio(response, power) * arrays.asarray_like(own, y)
        # The formula takes the variance that the denoiser was told, which a margin raises.
        error = xp.sqrt(share * max((p.margin for p in plans[0].passes), default=1)) * sigma
        if plans[0].strengths != (0, 0):  # a denoised pixel has its neighbours' noise too
            present = xp.astype(known, y.dtype)
            total, count = (blur(own, _NEAR, (2, 3)) for own in (error * present, present))
            error = xp.where(sigma > 0, total / arrays.clip(count, 1e-6, 1), 0.0)
        return xp.where(known, error, math.nan)


def _probe(
    model: object, shape: tuple[int, ...], generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Noise that is correlated like the `model`'s, and its variance in each channel: about 1."""
    if not isinstance(model, CorrelatedNoise):
        return generator.integers(0, 2, shape, dtype=np.int8) * 2 - 1, np.ones(1)
    unit = CorrelatedNoise(**model.get_params() | {"sigma": 1.0, "slope": None, "curve": None})
    own = np.diagonal(unit._covariance(shape[-1], 0)[..., 0, 0]).copy()
    return unit.sample(np.zeros(shape), generator), own


def _local_ratio(response: Array, power: Array) -> Array:
    """The regression of the response on the probes, around each pixel."""
    xp, ratios = arrays.namespace(response), []
    for steps in _FINE, _COARSE:
        response, power = (blur(blur(x, steps, (2, 3)), [1], [1]) for x in (response, power))
        ratios.append(response / arrays.clip(power, 1e-6, math.inf))
    fine, coarse = ratios
    return arrays.clip(xp.maximum(fine, _COARSE_SHARE * coarse), _LEAST_SHARE, math.inf)
