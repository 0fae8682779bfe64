"""From the variances of a block's coefficients to an autocovariance."""

import numpy as np

from .._noise.autocovariance import resized
from .blocks import BASIS, DCT, SIZE

REACH = 11
_LAGS = np.arange(-REACH, REACH + 1)
# The spectrum is a sum of narrow bumps with positive weights, so it cannot come out negative.
_WINDOW = np.sin(np.pi * np.arange(1, REACH + 2) / (REACH + 2)) ** 1.5
_TAPER = np.correlate(_WINDOW, _WINDOW, "full") / (_WINDOW @ _WINDOW)
_ANGLES = np.pi * np.arange(SIZE + 1) / SIZE
_EVEN, _ODD = (_TAPER * wave(np.outer(_ANGLES, _LAGS)) for wave in (np.cos, np.sin))
# The variance that each bump gives each frequency, along one axis.
_PIXELS = np.arange(SIZE)
_SEEN = np.einsum("ki,bij,kj->kb", DCT, _EVEN[:, _PIXELS[:, None] - _PIXELS + REACH], DCT)
_ROUNDS = 12


def _oblique(sign: int) -> np.ndarray:
    """Filters on a block's coefficients, for the bumps along one diagonal or the other."""
    waves = np.sin(np.pi * (_PIXELS + 0.5) / SIZE) ** 0.5 * np.exp(1j * np.outer(_ANGLES, _PIXELS))
    return np.kron(waves, waves if sign > 0 else waves.conj()) @ BASIS


_OBLIQUE = np.array([_oblique(1), _oblique(-1)])


def autocovariance(spectrum: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the autocovariance of noise whose 63 coefficients have the variances `spectrum`.

    Those cannot tell one diagonal from the other. That is read from the `covariance` of flat
    blocks, as far as they hold noise.
    """
    # A block's mean is hidden by the picture. The noise is taken to grow on towards it, but less.
    lowest, next_lowest = np.sqrt(spectrum[:2] * spectrum[[SIZE - 1, 2 * SIZE - 1]])
    wanted = np.r_[lowest * np.clip(lowest / next_lowest, 1, 3) ** 0.7, spectrum].reshape(
        SIZE, SIZE
    )
    total = _SEEN.sum(axis=0)
    weights = np.pad(wanted, (0, 1), "edge")
    for _ in range(_ROUNDS):  # Richardson and Lucy's iteration
        weights *= _SEEN.T @ (wanted / (_SEEN @ weights @ _SEEN.T)) @ _SEEN / np.outer(total, total)

    noise = np.sqrt(np.minimum(spectrum / (np.diag(covariance) + 1e-12), 1))
    shared = np.minimum.outer(noise, noise) ** 2 * covariance
    np.fill_diagonal(shared, np.diag(covariance))
    rising, falling = np.sum(_OBLIQUE @ shared * _OBLIQUE.conj(), axis=2).real.clip(1e-12) ** 1.5
    lean = ((rising - falling) / (rising + falling)).reshape(weights.shape)
    return _EVEN.T @ weights @ _EVEN - _ODD.T @ (weights * lean) @ _ODD


def block_variances(lags: np.ndarray) -> np.ndarray:
    """The variances of a block's 63 coefficients, under each of the autocovariances (C, h, w)."""
    overlaps = np.array([np.correlate(wave, wave, "full") for wave in DCT])
    return (overlaps @ resized(lags, SIZE - 1) @ overlaps.T).reshape(len(lags), -1)[:, 1:]
