"""The CF conventions' attributes of an xarray image: heeded, and kept true of the result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import warn

_NODATA = ("_FillValue", "missing_value")
_VALID = ("valid_range", "valid_min", "valid_max")
_SCALING = ("scale_factor", "add_offset")
# How xarray would store the result in the type of the input's file.
_STORED_TYPE = {"dtype", "_Unsigned", "serializer", "filters", *_SCALING}


def unwrap(X: Any) -> tuple[Any, Callable[[Array], Any]]:
    """The values of `X`, NaN where they are no-data or invalid, and the way back for a result."""
    data, attrs = X.data, dict(X.attrs)
    # The no-data value of packed integers could be a real value once they are unpacked.
    packed = not X.encoding.keys().isdisjoint(_SCALING)
    dropped = _STORED_TYPE.union(_NODATA if packed else ())
    encoding = {key: value for key, value in X.encoding.items() if key not in dropped}
    values, missing, low, high = data, None, -math.inf, math.inf
    if (isinstance(data, np.ndarray) or arrays.is_lazy(data)) and data.dtype.kind in "iuf":
        unsigned = "true" in (str(d.get("_Unsigned")).lower() for d in (attrs, X.encoding))
        attrs.pop("_Unsigned", None)
        data = values = _as_unsigned(data) if unsigned else data
        stated = {key: np.asarray(attrs[key]) for key in _NODATA + _VALID if key in attrs}
        stated = {
            key: _as_unsigned(v) if unsigned else v
            for key, v in stated.items()
            if v.dtype.kind in "iuf"
        }
        if stated:
            dtype = np.result_type(data.dtype, np.float32)
            nodata = [value for key in _NODATA for value in np.ravel(stated.get(key, ()))]
            missing = np.isin(data, np.array(nodata, dtype if data.dtype.kind == "f" else None))
            limits, invalid = _valid_range(data, missing, stated, X.encoding)
            attrs = {key: value for key, value in attrs.items() if key not in _VALID}
            stated = {key: stated[key] for key in _NODATA if key in stated} | limits
            attrs |= {key: value.astype(dtype)[()] for key, value in stated.items()}
            low, high = _bounds({key: attrs[key] for key in limits})
            missing |= invalid
            values = np.where(missing, np.nan, data.astype(dtype))

    def wrap(result: Array) -> Any:
        if missing is not None:
            result = np.where(missing, data.astype(result.dtype), result.clip(low, high))
        labelled = X.copy(data=result)
        labelled.attrs = {
            key: labelled.attrs[key] if value is X.attrs[key] else value
            for key, value in attrs.items()
        }
        labelled.encoding = dict(encoding)
        if labelled.attrs.pop("actual_range", None) is not None and isinstance(result, np.ndarray):
            known = result if missing is None else np.where(missing, np.nan, result)
            extremes = np.array([np.fmin.reduce(known, None), np.fmax.reduce(known, None)])
            scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
            labelled.attrs["actual_range"] = np.sort(extremes * scale + offset)
        return labelled

    return values, wrap


def _as_unsigned(values: Any) -> Any:
    """NetCDF-3 has no unsigned types, so ``_Unsigned`` marks signed ones that stand for them."""
    return values.astype(f"u{values.dtype.itemsize}") if values.dtype.kind == "i" else values


def _bounds(limits: dict[str, Any]) -> tuple[float, float]:
    both = np.ravel(limits.get("valid_range", (-math.inf, math.inf)))
    return float(np.min(limits.get("valid_min", both[0]))), float(
        np.max(limits.get("valid_max", both[-1]))
    )


def _valid_range(
    data: Any, nodata: Any, stated: dict[str, Any], encoding: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    """The attributes of the valid range in the units of `data`, and where `data` lies outside.

    xarray unpacks the values but not their range, and keeps the range through arithmetic.
    """
    limits = {key: stated[key] for key in _VALID if key in stated}
    stored = np.dtype(encoding.get("dtype", data.dtype))
    slack = 0.0
    if limits and all(v.dtype.kind != "f" or v.dtype == stored for v in limits.values()):
        scale, offset = (
            float(np.ravel(encoding.get(key, n))[0])
            for key, n in zip(_SCALING, (1, 0), strict=True)
        )
        if stored.kind == "f" and scale == 1 and all(v.itemsize <= 2 for v in limits.values()):
            return {}, False  # of packed integers, whose scale is no longer known
        swapped = {"valid_min": "valid_max", "valid_max": "valid_min"} if scale < 0 else {}
        limits = {
            swapped.get(key, key): np.sort(v * scale + offset) if v.ndim else v * scale + offset
            for key, v in limits.items()
        }
        slack = abs(scale) / 2 * (stored.kind != "f")  # for the rounding in unpacking
    low, high = _bounds(limits)
    invalid = ((data < low - slack) | (data > high + slack)) & ~nodata
    if not arrays.is_lazy(data) and invalid.sum() > 0.9 * np.sum(~nodata & ~np.isnan(data)):
        warn("Nearly all values lie outside the image's valid range, so that attribute is dropped.")
        return {}, False
    return limits, invalid
