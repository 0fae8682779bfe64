"""Turn the noise of a sample's cells into a map of sigma for the whole image."""

import numpy as np

from .._input.sampling import Positions
from .._utils.arrays import Array
from .._utils.optional import require

_CHUNK = 2048


def sigma_map(variance: np.ndarray, centres: list[np.ndarray], layout: Positions) -> Array:
    """Interpolate a `variance`, (h, w) or (h, w, C), that is known at `centres` of the sample."""
    unit = np.sqrt(variance.max())
    # Interpolating the inverse favours the quiet side of a jump, so no detail is blurred there.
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
