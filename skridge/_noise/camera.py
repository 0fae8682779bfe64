"""A camera whose pixels each have their own gain, offset and read noise."""

from typing import Any, Self

import numpy as np
from scipy import ndimage

from .._utils import arrays
from .._utils.arrays import Array
from . import calibration_frames
from .maps import as_volume, mean_of
from .models import NoiseModel, RandomState, Structure, as_signal, check_per_pixel, spread

_LEAST_GAIN, _MOST_READ_VARIANCE = 0.25, 50  # times their medians


class CameraNoise(NoiseModel):
    """A sensor whose pixel reads ``offset + gain * photons``, plus read noise.

    Each parameter is a number, one per channel, or a map as in :class:`GaussianNoise`. ``None``
    estimates it as one number; but from a video, with ``depth_axis``, the offset is a map.
    The denoised image is free of the fixed pattern: it is what a pixel of the mean
    gain and the mean offset would read.

    A pixel with under a quarter of the median gain, or over 50 times the median read variance, is
    replaced from its neighbours, unless most of those are so too. It counts in neither mean.

    Parameters
    ----------
    gain : float or array, optional
        In image units per photon.
    offset : float or array, optional
        What a pixel reads in the dark.
    read_variance : float or array, optional
        The variance in the dark, in the image's units squared.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import CameraNoise, denoise_nl_ridge
    >>> offset = np.random.default_rng(1).normal(100, 20, (64, 64))
    >>> camera = CameraNoise(gain=2, offset=offset, read_variance=9)
    >>> frame = camera.sample(np.full((64, 64), 120.0), random_state=0)
    >>> print(frame.std() > 20, denoise_nl_ridge(frame, noise_model=camera).std() < 2)
    True True
    """

    _MAPS = "gain", "offset", "read_variance"

    def __init__(self, gain: Any = None, offset: Any = None, read_variance: Any = None) -> None:
        self.gain = gain
        self.offset = offset
        self.read_variance = read_variance

    @classmethod
    def from_frames(cls, darks: Any, flats: Any = None) -> Self:
        """Calibrate a camera, with the exposure time and settings of the images to be denoised.

        Parameters
        ----------
        darks : array of shape (n, H, W) or (n, H, W, C)
            Frames with no light. A single one gives the offset alone.
        flats : array or list of arrays, optional
            One such stack under even light, or one for each brightness. Without them the gain is
            left to be estimated, as one number.

        Returns
        -------
        CameraNoise
            With maps, in which dead pixels have no gain and hot ones a large read variance.
        """
        return cls(*calibration_frames.measure(darks, flats))

    def variance(self, signal: Array) -> Array:
        """Return ``gain * (signal - offset) + read_variance``, where a pixel reads `signal`."""
        self._require_complete()
        signal = as_signal(signal)
        gain, offset, read_variance = (spread(getattr(self, name), signal) for name in self._MAPS)
        return gain * (signal - offset) + read_variance

    def sample(self, clean: Array, random_state: RandomState = None) -> Array:
        """Return what the sensor reads where a pixel of the mean gain and offset reads `clean`.

        `clean` has its channels last. `random_state` is a seed or a NumPy generator.
        """
        self._require_complete()
        generator = np.random.default_rng(random_state)
        host = arrays.to_host(clean).astype(np.float64)
        gain, offset, read_variance = (spread(getattr(self, name), host) for name in self._MAPS)
        bad = bad_pixels(*map(on_four_axes, (self.gain, self.read_variance)))
        mean_gain, mean_offset = (spread(mean_of(x, bad), host) for x in (self.gain, self.offset))
        photons = np.fmax(host - mean_offset, 0) / np.where(mean_gain > 0, mean_gain, np.inf)
        signal = np.where(mean_gain > 0, gain * generator.poisson(photons), host - mean_offset)
        noisy = offset + signal + np.sqrt(read_variance) * generator.standard_normal(host.shape)
        return arrays.asarray_like(np.where(np.isfinite(host), noisy, host), as_signal(clean))

    def _is_complete(self) -> bool:
        return all(getattr(self, name) is not None for name in self._MAPS)

    def _check(self, image_shape: tuple[int, ...] | None = None) -> None:
        for name in self._MAPS:
            check_per_pixel(name, getattr(self, name), image_shape, signed=name == "offset")

    def _structure(self) -> Structure:
        return Structure()  # `flat_field` turns this model into a Poisson-Gaussian one


def bad_pixels(gain: np.ndarray, read_variance: np.ndarray) -> np.ndarray:
    """Flags of the dead and hot pixels. All three arrays broadcast to (D, H, W, C)."""
    # A read noise of under two photons is harmless, however low that of the others is.
    usual = np.maximum(_median(read_variance), _median(gain) ** 2 / 10)
    bad = (gain < _LEAST_GAIN * _median(gain)) | (read_variance > _MOST_READ_VARIANCE * usual)
    if not bad.any():
        return bad
    return bad & (ndimage.uniform_filter(bad.astype(np.float32), (1, 7, 7, 1)) < 0.5)


def _median(values: np.ndarray) -> np.ndarray:
    """In each channel, from a bounded sample. An odd step meets every site of a Bayer pattern."""
    step = max(values.shape[1:3]) // 256 | 1
    return np.median(values[:, ::step, ::step], axis=(1, 2), keepdims=True)


def on_four_axes(parameter: Any) -> np.ndarray:
    """Any parameter on the host, in a shape that broadcasts to (D, H, W, C)."""
    values = arrays.to_host(parameter).astype(np.float64, copy=False)
    return as_volume(values) if values.ndim >= 2 else values.reshape(1, 1, 1, -1)
