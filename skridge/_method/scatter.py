"""How much the patches of a group differ by, where they hold nothing but noise."""

import math

import numpy as np
from scipy import special

from .._kernels.interface import Extent

_ABOVE_QUANTILE = 1.15  # measured on flat noise


def usual_scatter(picked: float, patch: Extent, autocovariance: np.ndarray | None) -> float:
    """What matching leaves of the noise's variance, when it keeps this share of the candidates.

    It picks patches whose noise is alike, so that is about a quantile of chi-squared. Correlated
    noise has fewer degrees of freedom than pixels (Satterthwaite's approximation).
    """
    freedom, variance = float(math.prod(patch)), 1.0
    if autocovariance is not None:
        max_lag = len(autocovariance) // 2
        lags = np.abs(np.arange(-max_lag, max_lag + 1))
        down, across = (np.maximum(1 - lags / side, 0) for side in patch[1:])
        variance = float(autocovariance[max_lag, max_lag])
        freedom /= float(down @ (autocovariance / variance) ** 2 @ across)
    return variance * min(_ABOVE_QUANTILE * float(special.chdtri(freedom, 1 - picked)) / freedom, 1)
