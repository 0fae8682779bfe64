"""The contrast with which a result is shown, in the plot and in the command's preview."""

from typing import NamedTuple

import numpy as np

_PERCENTILES = 0.5, 99.5
_RESIDUAL_SPAN = 3  # times its root mean square, either side of mid-grey


class Panels(NamedTuple):
    """From 0 for black to 1 for white, not clipped, and NaN where missing."""

    before: np.ndarray
    after: np.ndarray
    residual: np.ndarray
    rms: float  # of the residual, in the image's units


def panels(before: np.ndarray, after: np.ndarray, one_range: bool = True) -> Panels:
    """Without `one_range`, each entry of the last axis gets a contrast of its own."""
    residual = before - after
    known = residual[np.isfinite(residual)]
    rms = float(np.sqrt(np.mean(known**2))) if known.size else 0.0
    parts = [after] if one_range else np.moveaxis(after, -1, 0)
    low, high = np.transpose([_black_and_white(part) for part in parts])
    return Panels(
        (before - low) / (high - low),
        (after - low) / (high - low),
        0.5 + residual / (2 * _RESIDUAL_SPAN * rms or 1),
        rms,
    )


def _black_and_white(values: np.ndarray) -> tuple[float, float]:
    """Outliers set neither."""
    known = values[~np.isnan(values)]
    low, high = np.percentile(known, _PERCENTILES) if known.size else (0, 0)
    if low == high and known.size:
        low, high = known.min(), known.max()
    margin = (abs(low) or 1) * (low == high)
    return low - margin, high + margin
