"""The image on which patches are matched, under correlated noise.

Matching on the image itself would group patches whose noise is alike, such as those on one stripe,
and the filter would then keep that noise. So the guide is partly whitened first.
"""

import numpy as np
from scipy.fft import next_fast_len

from .._utils import arrays
from .._utils.arrays import Array

HALO = 16
# No frequency is raised by more than if it had this share of the mean power. Chosen on tuning
# images; whitening fully would match on the image's finest detail alone.
_FLOOR = 0.6


def whitening_kernel(autocovariance: np.ndarray) -> np.ndarray:
    """A filter that reaches HALO pixels. `autocovariance` reaches at least as far."""
    centre = len(autocovariance) // 2
    near = slice(centre - HALO, centre + HALO + 1)
    taper = np.bartlett(2 * HALO + 3)[1:-1]  # keeps the spectrum positive
    power = np.abs(
        np.fft.fft2(np.fft.ifftshift(autocovariance[near, near] * np.outer(taper, taper)))
    )
    kernel = np.fft.fftshift(np.fft.ifft2((power / power.mean() + _FLOOR) ** -0.5).real)
    return kernel / np.linalg.norm(kernel)


def whitened(guide: Array, kernel: Array) -> Array:
    """Convolve each slice of `guide` (images, D, H, W) with `kernel`, mirrored at its edges."""
    xp, (height, width) = arrays.namespace(guide), guide.shape[2:]
    shape = tuple(next_fast_len(side + 2 * HALO, real=True) for side in (height, width))
    for axis, side, padded in zip((2, 3), (height, width), shape, strict=True):
        mirrored = np.pad(np.arange(side), (HALO, padded - side - HALO), "symmetric")
        guide = arrays.take(guide, arrays.asarray_like(mirrored, arrays.arange(1, guide)), axis)
    spectrum = xp.fft.rfftn(guide, axes=(2, 3))
    spectrum *= xp.fft.rfftn(xp.astype(kernel, guide.dtype), s=shape, axes=(0, 1))
    del guide
    result = xp.fft.irfftn(spectrum, s=shape, axes=(2, 3))
    return result[..., 2 * HALO : 2 * HALO + height, 2 * HALO : 2 * HALO + width]
