"""The image on which patches are matched, under correlated noise.

Matching on the image itself would group patches whose noise is alike, such as those on one streak,
and the filter would then keep that noise. So the guide is partly whitened first.
"""

import numpy as np

from .._kernels.interface import Kernels
from .._utils import arrays
from .._utils.arrays import Array

HALO = 5
MAX_LAG = 16  # of the autocovariance that the filter is made from
# No frequency is raised by more than if it had this share of the mean power. Chosen on tuning
# images; whitening fully would match on the image's finest detail alone.
_FLOOR = 0.6
_NEGLIGIBLE = 0.01  # a share of the filter's energy


def whitening_filters(autocovariance: np.ndarray) -> np.ndarray:
    """Separable filters whose sum whitens this noise: (terms, down or across, 2 HALO + 1)."""
    centre = len(autocovariance) // 2
    near = slice(centre - MAX_LAG, centre + MAX_LAG + 1)
    taper = np.bartlett(2 * MAX_LAG + 3)[1:-1]  # keeps the spectrum positive
    lags = np.fft.ifftshift(autocovariance[near, near] * np.outer(taper, taper))
    power = np.abs(np.fft.fft2(lags))
    kernel = np.fft.fftshift(np.fft.ifft2((power / power.mean() + _FLOOR) ** -0.5).real)
    kernel = kernel[(slice(MAX_LAG - HALO, MAX_LAG + HALO + 1),) * 2]
    down, weights, across = np.linalg.svd(kernel / np.linalg.norm(kernel))
    terms = np.stack([(down * weights).T, across], axis=1)
    return np.asarray(terms[np.cumsum(weights[::-1] ** 2)[::-1] > _NEGLIGIBLE])


def whitened(padded: Array, region: tuple[slice, ...], filters: Array, kernels: Kernels) -> Array:
    """That `region` of the guide, once it is filtered. Its slices are `padded` by HALO."""
    xp, (rows, columns) = arrays.namespace(padded), region[2:]
    wider = (slice(own.start, own.stop + 2 * HALO) for own in (rows, columns))
    part, one = padded[(*region[:2], *wider)], xp.ones_like(filters[0, 0, :1])
    total: Array = sum(
        kernels.window_sums(part, [one, *xp.unstack(term)]) for term in xp.unstack(filters)
    )
    return total[..., : rows.stop - rows.start, : columns.stop - columns.start]
