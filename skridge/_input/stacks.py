"""Reads whatever a user passes as stacks of images, and gives results the same form."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .._noise import maps
from .._noise.models import NoiseModel
from .._noise.per_colour import of_colour
from .._utils import arrays
from .._utils.arrays import Array
from .._utils.warnings import warn
from . import containers
from .pattern import Pattern

Noise = TypeVar("Noise", NoiseModel, NoiseModel | None)

_MOST_CHANNELS = 4
# A list of equal images up to this size is joined into one stack, to be denoised in batches.
_SMALL_IMAGE = 64 * 64 * 4


class Layout(NamedTuple):
    """What the axes of the user's arrays mean."""

    channel_axis: int | str | None = "auto"
    image_shape: tuple[int, ...] | None = None
    depth_axis: int | str | None = None
    pattern: Pattern | None = None  # of a mosaic

    @property
    def period(self) -> tuple[int, int]:
        return (1, 1) if self.pattern is None else self.pattern.period


class Stack(NamedTuple):
    """Independent images of one shape."""

    images: Array  # (..., D, H, W, C); as passed, so possibly masked or lazy
    axes: str  # of one image as it was passed: "HW", with D for depth and C for channels, if any
    restore: Callable[[Array], Any]  # gives an array like `images` the form that was passed
    dims: tuple[Any, ...] = ()  # the names of `axes`, if they had any
    unit: Any = None
    pattern: Pattern | None = None  # of a mosaic
    shape: tuple[int, ...] = ()  # as passed
    arrange: Callable[[Array], Array] = lambda x: x  # lays an array of `shape` out like `images`
    uncertainty: Any = None  # astropy's, if the container had one

    @property
    def n_images(self) -> int:
        return math.prod(self.images.shape[:-4])

    @property
    def period(self) -> tuple[int, int]:
        """The rows and columns after which the pixels' colours repeat."""
        return (1, 1) if self.pattern is None else self.pattern.period

    def batches(self, size: int) -> Iterator[tuple[Any, ...]]:
        """Indices that cut `images` into arrays (images, D, H, W, C) of up to `size` images."""
        *outer, last = self.images.shape[:-4]
        for index in np.ndindex(*outer):
            for start in range(0, last, size):
                yield (*index, slice(start, min(start + size, last)), ...)

    def by_channel(self) -> "Stack":
        """Each channel as an image of its own, along a last axis of the stack."""
        images = arrays.namespace(self.images).moveaxis(self.images, -1, -4)[..., None]

        def restore(result: Array) -> Any:
            return self.restore(arrays.namespace(result).moveaxis(result[..., 0], -4, -1))

        return self._replace(images=images, restore=restore)

    def align(self, noise: Noise) -> Noise:
        """Check that `noise` suits these images, and lay its maps out like one of them."""
        if noise is None:
            return noise
        model = self.unwrap(noise)
        model = maps.replaced(model, {n: self._map(n, x) for n, x in maps.of(model).items()})
        # A volume's maps have been checked against its four axes.
        checked = maps.apply(model, lambda values: None) if "D" in self.axes else model
        if self.pattern is not None:
            checked = of_colour(checked, 0, self.pattern.n_colours)
        checked._check(tuple(self.images.shape[-3:]))
        return cast(Noise, model)

    def unwrap(self, noise: NoiseModel) -> NoiseModel:
        """`noise` with bare parameters, in the unit of these images."""
        side = dict(zip("DHWC", self.images.shape[-4:], strict=True))
        sizes = {dim: side[axis] for dim, axis in zip(self.dims, self.axes, strict=False)}
        channel = self.dims[self.axes.index("C")] if self.dims and "C" in self.axes else None
        return containers.bare_noise(noise, sizes, channel, self.unit)

    def _map(self, name: str, values: Array) -> Array:
        """A map with its channels last. A volume's is (D, H, W, C), of which any may be 1 long."""
        values = values if arrays.is_array(values) else np.asarray(values)
        if "D" not in self.axes:
            if values.ndim != 3 or "C" not in self.axes:
                return values
            moved = arrays.namespace(values).moveaxis(values, self.axes.index("C"), -1)
            return moved if moved.shape == self.images.shape[-3:] else values
        side = dict(zip("DHWC", self.images.shape[-4:], strict=True))
        # It has the volume's axes, or lacks that of channels, or that of depth, or both.
        for absent in "", "C", "D", "DC", None:
            axes = self.axes[-values.ndim :] if absent is None else _without(self.axes, absent)
            if len(axes) == values.ndim and all(
                length in (1, side[axis]) for axis, length in zip(axes, values.shape, strict=True)
            ):
                order = axes + _without("DHWC", axes)
                values = values[(..., *(None,) * (4 - values.ndim))]
                return _permuted(values, [order.index(axis) for axis in "DHWC"])
        raise ValueError(
            f"{name} has shape {tuple(values.shape)}, which does not broadcast to a volume of "
            f"shape {tuple(side[axis] for axis in self.axes)}."
        )


class Input(NamedTuple):
    """All that was passed in one call."""

    stacks: list[Stack]
    restore: Callable[[list[Any]], Any]  # from each stack's restored result


def read(X: Any, layout: Layout) -> Input:
    """Read `X` by the rules of the user guide. Nothing large is copied."""
    if not is_list_of_images(X):
        return Input([_labelled_stack(X, layout)], lambda results: results[0])
    stacks = [_labelled_stack(item, layout) for item in X]

    def contain(results: list[Any]) -> Any:
        if isinstance(X, list | tuple):
            return results if isinstance(X, list) else tuple(results)
        return np.fromiter(results, dtype=object, count=len(results))

    first = stacks[0].images
    if len(stacks) > 1 and type(first) is np.ndarray and first.size <= _SMALL_IMAGE:
        kinds = {
            (type(s.images), s.images.shape, s.images.dtype, s.axes, s.dims, str(s.unit))
            for s in stacks
        }
        bare = all(stack.uncertainty is None for stack in stacks)
        if len(kinds) == 1 and first.ndim == 5 and bare:
            joined = stacks[0]._replace(
                images=np.concatenate([stack.images for stack in stacks]),
                restore=lambda result: [
                    stack.restore(part)
                    for stack, part in zip(stacks, np.split(result, len(stacks)), strict=True)
                ],
            )
            return Input([joined], lambda results: contain(results[0]))
    return Input(stacks, contain)


def as_array(X: Any) -> Array:
    """`X` as an array of real numbers, in its own library."""
    X = containers.unwrap(X).array
    if arrays.is_sparse(X):
        raise TypeError("Expected a dense image, got sparse data. Convert it with toarray().")
    if np.ma.isMaskedArray(X):
        return np.ma.MaskedArray(as_array(X.data), X.mask) if X.dtype == object else _real(X)
    if arrays.is_array(X) and not isinstance(X, np.ndarray | np.generic):
        return _real(arrays.untracked(X))
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "Expected an image, got a ragged nested list. Pass images of different sizes as a "
            "list of arrays."
        ) from error
    if array.dtype == object and array.ndim > 0:
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Expected an image of real numbers: {error}") from error
    return _real(array)


def load(images: Array, backend: str) -> Array:
    """`images` as floats, where `backend` computes."""
    with arrays.on_device_of(images):
        return arrays.to_backend(as_float(images), backend)


def as_float(images: Array) -> Array:
    """`images` in the type of the result, with NaN where masked. It may be `images` itself."""
    if np.ma.isMaskedArray(images):
        return np.where(np.ma.getmaskarray(images), np.nan, as_float(np.asarray(images.data)))
    return arrays.namespace(images).astype(images, result_type(images), copy=False)


def result_type(images: Array) -> Any:
    """float64 for the types that float32 cannot hold, else float32."""
    if isinstance(images.dtype, np.dtype):
        xp, integral, bits = np, images.dtype.kind in "iu", 8 * images.dtype.itemsize
        return np.float64 if bits >= (32 if integral else 64) else np.float32
    xp = arrays.namespace(images)
    wide = xp.isdtype(images.dtype, "integral") and xp.iinfo(images.dtype).bits >= 32
    return arrays.widest_float(images) if wide or images.dtype == xp.float64 else xp.float32


def keep_mask(result: Array, images: Array) -> Array:
    """`result`, with the mask of `images` and the values under it, if it has one."""
    if not np.ma.isMaskedArray(images):
        return result
    mask = np.ma.getmaskarray(images).copy()
    np.copyto(result, images.data, where=mask, casting="unsafe")
    return np.ma.MaskedArray(result, mask, fill_value=images.fill_value)


def joined(parts: list[Array], shape: tuple[int, ...]) -> Array:
    """Batches of images, in order, as one array of this `shape`."""
    if len(parts) == 1:
        return parts[0] if tuple(parts[0].shape) == shape else parts[0].reshape(shape)
    join = np.ma.concatenate if np.ma.isMaskedArray(parts[0]) else arrays.namespace(parts[0]).concat
    return join(parts).reshape(shape)


def shapes(X: Any) -> Any:
    """The shape of `X`. A list has that of a stack if its images are alike, and else theirs."""
    if not is_list_of_images(X):
        return tuple(as_array(X).shape)
    each = [tuple(as_array(image).shape) for image in X]
    return (len(each), *each[0]) if len(set(each)) == 1 else each


def is_list_of_images(X: Any) -> bool:
    listed = isinstance(X, list | tuple) or (
        isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    )
    return listed and any(
        getattr(item, "ndim", 0) >= 2
        or hasattr(item, "getbands")  # Pillow's image
        or hasattr(item, "uncertainty")  # astropy's NDData
        for item in X
    )


def _real(array: Array) -> Array:
    if isinstance(array.dtype, np.dtype):
        real, complex_ = array.dtype.kind in "biuf", array.dtype.kind == "c"
    else:
        complex_ = arrays.namespace(array).isdtype(array.dtype, "complex floating")
        real = not complex_
    if complex_:
        raise ValueError(
            "Complex data not supported: expected an image of real numbers. Denoise the real and "
            "imaginary parts separately."
        )
    if not real:
        raise TypeError(f"Expected an image of real numbers, got values of type {array.dtype}.")
    return array


def _labelled_stack(X: Any, layout: Layout) -> Stack:
    """The stack inside whatever container `X` is."""
    array, wrap, dims, unit, _, uncertainty = containers.unwrap(X)
    numbered = {
        name: containers.axis_number(name, axis, dims)
        for name, axis in layout._asdict().items()
        if name.endswith("_axis")
    }
    array = as_array(array)
    with arrays.on_device_of(array):
        stack = _stack(array, layout._replace(**numbered))
    if layout.pattern is not None and stack.images.shape[-1] > 1:
        raise ValueError(
            f"A mosaic has one value for each pixel, but an image of shape {tuple(array.shape)} "
            f"has {stack.images.shape[-1]} channels. If it is demosaiced, leave mosaic unset."
        )

    def restore(result: Array) -> Any:
        with arrays.on_device_of(result):
            return wrap(stack.restore(result))

    # An image has the axes that were named as depth or channels, and the last of the others.
    named = {dims[axis] for axis in numbered.values() if dims and isinstance(axis, int)}
    last = [dim for dim in dims if dim not in named][len(named) - len(stack.axes) :]
    own = tuple(dim for dim in dims if dim in named or dim in last)
    return stack._replace(
        restore=restore, dims=own, unit=unit, pattern=layout.pattern, uncertainty=uncertainty
    )


def _stack(array: Array, layout: Layout) -> Stack:
    shape, image_shape = tuple(array.shape), layout.image_shape
    _check_shape(shape)
    xp = arrays.namespace(array)
    if image_shape is not None and len(shape) == 2:
        if shape[1] != math.prod(image_shape):
            raise ValueError(
                f"X has {shape[1]} features, but image_shape={image_shape} is expecting "
                f"{math.prod(image_shape)} features as input: one flattened image per row."
            )
        array, axes = xp.reshape(array, (shape[0], *image_shape)), "S" + _axes(image_shape, layout)
        if axes.count("S") > 1 and len(image_shape) == 4:
            raise ValueError(f"image_shape={image_shape} needs a depth_axis and a channel_axis.")
    else:
        if image_shape is not None and shape[-len(image_shape) :] != image_shape:
            raise ValueError(f"An array of shape {shape} does not hold image_shape={image_shape}.")
        axes = _axes(shape, layout)

    # The axes that the array lacks are added at its end, and then all are put in order.
    added = _without("SDC", axes)
    order = sorted(range(array.ndim + len(added)), key=lambda i: "SDHWC".index((axes + added)[i]))

    def restore(result: Array) -> Array:
        result = _permuted(result, np.argsort(order).tolist())[(..., *(0,) * len(added))]
        return result if tuple(result.shape) == shape else xp.reshape(result, shape)

    unflattened = tuple(array.shape)

    def arrange(x: Array) -> Array:
        x = x if tuple(x.shape) == unflattened else x.reshape(unflattened)
        return _permuted(x[(..., *(None,) * len(added))], order)

    return Stack(arrange(array), _without(axes, "S"), restore, shape=shape, arrange=arrange)


def _axes(shape: tuple[int, ...], layout: Layout) -> str:
    """A letter for each axis: stack, depth, height, width or channels."""
    depth = layout.depth_axis
    if depth is not None:
        assert isinstance(depth, int)  # a name has been looked up
        if len(shape) < 3 or not -len(shape) <= depth < len(shape):
            raise ValueError(
                f"depth_axis={depth} does not suit an array of shape {shape}, which needs that "
                "axis and two more. Use depth_axis=None for a 2-D image."
            )
        depth %= len(shape)
    rest = [axis for axis in range(len(shape)) if axis != depth]
    channel = _channel_axis(shape, rest, layout.channel_axis)
    if channel is not None and channel == depth:
        raise ValueError(f"depth_axis={layout.depth_axis} is the same axis as channel_axis.")
    rest = [axis for axis in rest if axis != channel]
    if len(rest) < 2:
        raise ValueError(
            f"With a depth_axis and a channel_axis, an array needs two more; got shape {shape}."
        )
    letters = {depth: "D", channel: "C", rest[-2]: "H", rest[-1]: "W"}
    return "".join(letters.get(axis, "S") for axis in range(len(shape)))


def _without(axes: str, unwanted: str) -> str:
    return "".join(axis for axis in axes if axis not in unwanted)


def _permuted(array: Array, order: list[int]) -> Array:
    return arrays.namespace(array).permute_dims(array, tuple(order))


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) < 2:
        raise ValueError(
            f"Expected an image with at least 2 dimensions, got a {len(shape)}-D array of shape "
            f"{shape}. Reshape your data, or pass flattened images as rows with image_shape."
        )
    if any(side != side or side is None for side in shape):
        raise ValueError("The array's shape is unknown. Call its compute_chunk_sizes() first.")
    if 0 in shape:
        raise ValueError(
            f"Expected an image, got an empty array: 0 feature(s) (shape={shape}) while a "
            "minimum of 1 is required."
        )


def _channel_axis(
    shape: tuple[int, ...], candidates: list[int], channel_axis: int | str | None
) -> int | None:
    """The axis of channels. "auto" looks at the last of the `candidates`."""
    if channel_axis is None:
        return None
    if isinstance(channel_axis, str):
        sides = [shape[axis] for axis in candidates]
        if len(sides) < 3:
            return None
        if sides[-1] <= _MOST_CHANNELS:
            return candidates[-1]
        if 4 * sides[-1] <= min(sides[-3:-1]):
            warn(
                f"An array of shape {shape} is read as a stack of {sides[-2]}x{sides[-1]} images. "
                f"Pass channel_axis={candidates[-1] - len(shape)} if that axis holds channels, or "
                "channel_axis=None to silence this."
            )
        return None
    if len(shape) < 3 or not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"channel_axis={channel_axis} does not suit an array of shape {shape}, which needs "
            "that axis and two more. Use channel_axis=None for grey images."
        )
    return channel_axis % len(shape)
