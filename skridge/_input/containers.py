"""Takes an array out of its labelled container, and puts a result into one like it.

No library is imported here: if its container was passed, it is loaded already.
"""

import copy
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._noise.models import NoiseModel
from .._utils import arrays, provenance
from .._utils.arrays import Array
from .._utils.warnings import warn
from . import cf

# The noise models' parameters that have a unit, as a power of the image's.
_POWERS = {"sigma": 1, "a": 1, "b": 2, "slope": 1, "level": 1}
_POWERS |= {"gain": 1, "offset": 1, "read_variance": 2}


class Contents(NamedTuple):
    array: Any
    wrap: Callable[[Array], Any] = lambda result: result
    dims: tuple[Any, ...] = ()  # the names of the axes
    unit: Any = None  # astropy's, pint's, or a name
    mask: Any = None  # true where a pixel is missing
    uncertainty: Any = None  # astropy's


def unwrap(X: Any) -> Contents:
    """The bare array in `X`, masked in NumPy's way if `X` has a mask. Lazy ones stay lazy."""
    array, wrap, dims, unit, mask, uncertainty = _open(X)
    if mask is None or not np.any(mask := np.asarray(mask, bool)):
        return Contents(array, wrap, dims, unit, None, uncertainty)
    ma = sys.modules["dask.array"].ma if arrays.is_lazy(array) else np.ma
    masked = ma.masked_array(array, np.broadcast_to(mask, array.shape))
    return Contents(masked, lambda result: wrap(ma.getdata(result)), dims, unit, None, uncertainty)


def record(result: Any, details: Callable[[], str]) -> None:
    """Note the denoising in the attributes of an xarray result, and warn if it is not the first."""
    if _opener(result) is _xarray:
        if earlier := result.attrs.get(provenance.KEY):
            warn("The image's attributes say that it was already denoised.")
        result.attrs[provenance.KEY] = provenance.appended(earlier, provenance.note(details()))


def axis_number(parameter: str, axis: Any, dims: tuple[Any, ...]) -> Any:
    """`axis`, with the name of a dimension replaced by its position."""
    if not isinstance(axis, str) or (parameter, axis) == ("channel_axis", "auto"):
        return axis
    if axis not in dims:
        known = f"its dimensions are {dims}" if dims else "only a DataArray's axes have names"
        raise ValueError(f"{parameter}={axis!r} names no axis of the image: {known}.")
    return dims.index(axis)


def bare_noise(noise: NoiseModel, sizes: dict[Any, int], channel: Any, unit: Any) -> NoiseModel:
    """`noise` with bare parameters, for an image with these named `sizes` and this `unit`."""
    for name, power in _POWERS.items():
        value: Any = getattr(noise, name, None)
        if _opener(value) is None:
            continue
        dims = set(getattr(value, "dims", ()))
        if dims - {channel} and dims <= sizes.keys():  # a map, which broadcasts by name
            value = getattr(value, "variable", value)
            value = value.set_dims(sizes | dict(value.sizes))
        own, noise = _open(value), copy.copy(noise)
        factor = _conversion(name, own.unit, unit, power)
        setattr(noise, name, own.array if factor == 1 else own.array * factor)
    return noise


def sigma_of(uncertainty: Any, unit: Any) -> np.ndarray | None:
    """The standard deviation that astropy's `uncertainty` states, if any, in `unit`."""
    power = {"std": 1, "var": 0.5, "ivar": -0.5}.get(getattr(uncertainty, "uncertainty_type", ""))
    if power is None or uncertainty.array is None:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.asarray(uncertainty.array, np.float64) ** power
    own = None if uncertainty.unit is None or unit is None else uncertainty.unit**power
    return sigma * _conversion("uncertainty", own, unit, 1)


def _conversion(name: str, source: Any, target: Any, power: int) -> float:
    """What turns a difference in the unit `source` into one in `target` to that `power`."""
    if source is None or isinstance(source, str):  # a bare name may be stale, as after var()
        return 1
    if target is None:
        warn(f"{name} is in {source}, but the image has no unit. It is taken to be in the same.")
        return 1
    try:
        if hasattr(source, "physical_type"):  # astropy's
            return float(source.to(sys.modules["astropy.units"].Unit(target) ** power))
        # pint's scales of temperature have an offset, which a sigma must not get.
        zero, one = source.from_(0, strict=False), source.from_(1, strict=False)
        wanted = target if power == 1 else type(source)(str(target)) ** power
        return float(one.m_as(wanted) - zero.m_as(wanted))
    except (ValueError, TypeError, AttributeError) as error:
        message = f"{name} is in {source}, which does not suit an image in {target}."
        raise ValueError(message) from error


def _open(X: Any) -> Contents:
    """Open `X`, and the containers inside it."""
    if (opener := _opener(X)) is None:
        return Contents(X)
    outer = opener(X)
    inner = _open(outer.array)
    masks = [np.asarray(mask, bool) for mask in (outer.mask, inner.mask) if mask is not None]
    return Contents(
        inner.array,
        lambda result: outer.wrap(inner.wrap(result)),
        outer.dims,
        outer.unit if inner.unit is None else inner.unit,
        masks[0] | masks[-1] if masks else None,
        outer.uncertainty,
    )


def _opener(X: Any) -> Callable[[Any], Contents] | None:
    for module, name, opener in _KINDS:
        if isinstance(X, getattr(sys.modules.get(module), name, ())):
            return opener
    return None


def _xarray(X: Any) -> Contents:
    return Contents(*cf.unwrap(X), X.dims, X.attrs.get("units"))


def _data_frame(X: Any) -> Contents:
    def wrap(result: Array) -> Any:
        frame = sys.modules["pandas"].DataFrame(result, X.index, X.columns, copy=False)
        frame.attrs = copy.deepcopy(X.attrs)
        return frame

    values = X.to_numpy()
    if values.dtype == object:  # as with nullable columns, whose NA is no float
        values = np.where(X.isna(), np.nan, values)
    return Contents(values, wrap)


def _nddata(X: Any) -> Contents:
    def wrap(result: Array) -> Any:
        names = "mask", "meta", "wcs", "psf", "flags"  # its uncertainty is not the result's
        parts = {name: part for name in names if (part := getattr(X, name, None)) is not None}
        return type(X)(result, unit=X.unit, **copy.deepcopy(parts))

    return Contents(X.data, wrap, unit=X.unit, mask=X.mask, uncertainty=X.uncertainty)


def _astropy_masked(X: Any) -> Contents:
    masked = sys.modules["astropy.utils.masked"].Masked
    return Contents(X.unmasked, lambda result: masked(result, X.mask.copy()), mask=X.mask)


def _astropy_quantity(X: Any) -> Contents:
    return Contents(X.value, lambda result: result << X.unit, unit=X.unit)


def _pint_quantity(X: Any) -> Contents:
    return Contents(X.magnitude, lambda result: type(X)(result, X.units), unit=X.units)


# The first that matches opens it: a masked quantity is both Masked and a Quantity.
_KINDS = (
    ("xarray", "DataArray", _xarray),
    ("xarray", "Variable", _xarray),
    ("pandas", "DataFrame", _data_frame),
    ("astropy.nddata", "NDData", _nddata),
    ("astropy.utils.masked", "Masked", _astropy_masked),
    ("astropy.units", "Quantity", _astropy_quantity),
    ("pint", "Quantity", _pint_quantity),
)
