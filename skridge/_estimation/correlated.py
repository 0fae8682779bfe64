"""Put what was measured together as the parameters of a `CorrelatedNoise`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import null_space
from sklearn.base import clone

from .._noise.correlated import CorrelatedNoise
from .features import N_LEVELS
from .periodogram import RADIUS, SIZE, Periodograms, expected_power
from .spectrum import Spectrum
from .white_channels import WhiteNoise, plain

# Channels that share all their noise have a singular correlation, which cannot be whitened.
_INDEPENDENT_SHARE = 1e-3
# White noise of an estimated sigma is as strong at these frequencies, which decide the result.
_DECISIVE = (RADIUS > 2.1) & (RADIUS < 4.3)
# Matching favours patches on like stripes, so a group shows less of them than the image has.
_STRIPE_MARGIN = 1.15
_LEVEL = 1.4  # a variance that changes by less than this with the brightness counts as constant


def of_spectra(spectra: Sequence[Spectrum], stripes: np.ndarray) -> dict[str, Any]:
    """Describe noise that is correlated between pixels. `stripes` is as `take_stripes` gives it."""
    count = stripes.shape[1]
    mixing = np.zeros((count, count))
    lags = np.tile(autocovariance(np.ones_like(RADIUS)), (count, 1, 1))
    curves = np.tile([np.arange(N_LEVELS), np.ones(N_LEVELS)], (count, 1, 1))
    for channels, own, power, brightness, curve in spectra:
        level = power[:, _DECISIVE].mean(axis=1)
        mixing[np.ix_(channels, channels)] = _squared_up(own * np.sqrt(level))
        lags[channels[: len(power)]] = [autocovariance(x) for x in power / level[:, None]]
        if curve.max() > _LEVEL * curve.min() and np.diff(brightness).min() > 0:
            curves[channels] = brightness, curve
    # One curve if all channels are related, else one for each.
    related = len(spectra[0].channels) == count
    return _mixed(mixing, stripes) | {
        "autocovariance": (lags if count > 1 else lags[0]).round(7).tolist(),
        "curve": None if np.all(curves[:, 1] == 1) else (curves[0] if related else curves).tolist(),
    }


def of_white(
    white: WhiteNoise, copies: Sequence[Periodograms], stripes: np.ndarray
) -> dict[str, Any]:
    """Describe noise that is white but for its `stripes`, or for channels that are `copies`."""
    sigma, growth = white.sigma, {}
    if white.grows:
        a, b = np.array([meter.line() for meter in white.meters]).T
        level = np.median(white.blocks.mean, axis=1)
        sigma = np.sqrt(np.maximum(a * level + b, sigma**2 / 4))
        level = np.divide(sigma**2 - b, a, out=level, where=a > 0)
        growth = {"slope": plain(a), "level": plain(level)}
    mixing = np.eye(len(sigma))
    for blocks in copies:
        shares = blocks.mixing / np.linalg.norm(blocks.mixing, axis=1, keepdims=True)
        mixing[np.ix_(blocks.channels, blocks.channels)] = _squared_up(shares)
    return _mixed(sigma[:, None] * mixing, stripes) | growth


def suited_to(model: CorrelatedNoise, found: dict[str, Any]) -> dict[str, Any]:
    """Those of the parameters `found` that go with what `model` already says."""
    growth = {name: found.pop(name, None) for name in ("slope", "level", "curve")}
    if model.slope is not None or model.curve is not None:
        growth = {}
    if model.autocovariance is not None:
        models = clone(model).set_params(sigma=1.0), CorrelatedNoise(**found)
        lags = (own._covariance(np.size(found["sigma"]), SIZE - 1) for own in models)
        wanted, seen = (expected_power(np.einsum("ccyx->cyx", own)) for own in lags)
        # Frequencies count where the noise is strong, and shading is not.
        weight = np.sqrt(wanted.clip(0)) * (RADIUS > 1.5)
        scale = np.vecdot(seen, weight) / np.maximum(np.vecdot(wanted, weight), 1e-300)
        return {"sigma": plain(np.sqrt(scale) * found["sigma"]), "curve": growth.get("curve")}
    if model.components is not None or model.channel_correlation is not None:
        return {"sigma": found["sigma"]} | growth  # spectra are read for other components
    return found | growth


def autocovariance(power: np.ndarray) -> np.ndarray:
    """That of noise whose blocks have this `power` at each frequency. It spans a block each way."""
    half = np.log(power).reshape(SIZE, -1)
    whole = np.hstack([half, np.roll(half[::-1], 1, axis=0)[:, -2:0:-1]])
    for _ in "rows", "columns":  # twice as many frequencies, or the lags would wrap round
        between = (whole + np.roll(whole, -1, axis=0)) / 2
        whole = np.stack([whole, between], axis=1).reshape(2 * len(whole), -1).T
    lags = fft.fftshift(fft.ifft2(np.exp(whole)).real)[1:, 1:]
    window = np.sin(np.pi * np.arange(1, SIZE + 1) / (SIZE + 1))
    taper = np.correlate(window, window, "full") / (window @ window)  # keeps the spectrum positive
    return np.asarray(lags * np.outer(taper, taper))


def _mixed(mixing: np.ndarray, stripes: np.ndarray) -> dict[str, Any]:
    """Describe the noise that `mixing`, (C, C), makes of independent noises of level 1."""
    sigma = np.linalg.norm(mixing, axis=1)
    scale = np.where(sigma > 0, sigma, 1)
    components = mixing / scale[:, None] + np.diag(sigma == 0)
    found: dict[str, Any] = {"sigma": plain(sigma)}
    if np.count_nonzero(components) > len(components):
        found["components"] = components.tolist()
        found["channel_correlation"] = (components @ components.T).tolist()
    if stripes.any():
        unmixing = np.linalg.inv(components) / scale
        sigmas = np.sqrt(np.einsum("jc,acd,jd->ja", unmixing, stripes, unmixing).clip(0))
        found["stripes"] = (_STRIPE_MARGIN * (sigmas if len(sigma) > 1 else sigmas[0])).tolist()
    return found


def _squared_up(mixing: np.ndarray) -> np.ndarray:
    """`mixing` with a faint component in place of each one that is missing or all but empty."""
    scale = np.linalg.norm(mixing, axis=1, keepdims=True)
    unit = mixing / scale
    unit = np.hstack([unit, np.sqrt(_INDEPENDENT_SHARE) * null_space(unit.T)])
    return scale * unit * np.maximum(np.sqrt(_INDEPENDENT_SHARE) / np.linalg.norm(unit, axis=0), 1)
