"""Turn the noise of a sample's cells into a map of sigma for the whole image."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.optional import require
from ..models import GaussianNoise

_CHUNK = 2048


class LocalNoise(GaussianNoise):
    """What the name "local" stands for: Gaussian noise whose map of sigma is to be estimated."""


class Layout(NamedTuple):
    """Where the samples were taken, in images of one size."""

    shape: tuple[int, int]
    rows: np.ndarray  # of the image, for each row of a sample
    columns: np.ndarray
    lazy: bool  # the images may not fit in memory, so neither may their map


def sigma_map(variance: np.ndarray, centres: list[np.ndarray], layout: Layout) -> Array:
    """Interpolate a `variance`, (h, w) or (h, w, C), that is known at `centres` of the sample."""
    unit = np.sqrt(variance.max())
    # Interpolating the inverse favours the quiet side of a jump, so no picture is blurred there.
    precision = unit**2 / np.maximum(variance, 1e-20 * unit**2)
    places = [
        np.interp(centre, np.arange(len(taken)), taken)
        for centre, taken in zip(centres, (layout.rows, layout.columns), strict=True)
    ]
    if not layout.lazy:
        return _window(
            np.arange(layout.shape[0]), np.arange(layout.shape[1]), precision, places, unit
        )
    da = require("dask.array", "dask")
    rows, columns = (da.arange(side, chunks=_CHUNK) for side in layout.shape)
    return da.blockwise(
        _window, "yxc"[: variance.ndim], rows, "y", columns, "x",
        precision=precision, places=places, unit=unit,
        new_axes=dict(zip("c", variance.shape[2:], strict=False)),
        meta=np.empty((0,) * variance.ndim),
    )  # fmt: skip


def _window(
    rows: np.ndarray,
    columns: np.ndarray,
    precision: np.ndarray,
    places: list[np.ndarray],
    unit: float,
) -> np.ndarray:
    down, across = (
        np.stack([np.interp(wanted, known, one) for one in np.eye(len(known))], axis=1)
        for wanted, known in zip((rows, columns), places, strict=True)
    )
    result = np.tensordot(down, np.einsum("xj,ij...->ix...", across, precision), 1)
    return np.divide(unit, np.sqrt(result, out=result), out=result)
