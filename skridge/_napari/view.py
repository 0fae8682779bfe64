"""Where a layer meets the screen: the box to preview, and the pixels under a drawn shape."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._frontend import Halo

_ELLIPSE_VERTICES = 16


class Box(NamedTuple):
    """A part of one level of a layer. Each index keeps all the layer's axes."""

    level: int
    image: tuple[slice, ...]  # the image, or the images, that it lies in
    read: tuple[slice, ...]  # the part and its halo
    kept: tuple[slice, ...]  # the part, within `read`
    shown: tuple[slice, ...]  # what the preview holds: the part, or all that napari shows
    placed: tuple[slice, ...]  # the part, within `shown`
    affine: np.ndarray  # from the pixels of `shown` to the world, in the layer's units


class Region(NamedTuple):
    """A polygon in one slice of a layer."""

    place: tuple[Any, ...]  # the index of the slice, and of the rows and columns around it
    shape: tuple[int, ...]  # of those
    vertices: list[list[float]]  # within them


def box_in_view(
    viewer: Any, layer: Any, depth_axis: int | None, halo: Halo, most_values: int, fill: bool
) -> Box:
    """The middle of what is in view, which with its halo holds about `most_values`.

    With `fill`, the preview is to hold the pixels around it too.
    """
    ndim, level = layer.ndim, layer.data_level
    first = viewer.dims.ndim - ndim  # a layer's axes are the last of the viewer's
    displayed = [axis - first for axis in viewer.dims.displayed if axis >= first]
    shape, shrink = layer.level_shapes[level][:ndim], layer.downsample_factors[level][:ndim]

    world = np.array(viewer.dims.point, float)
    world[list(viewer.dims.displayed)] = viewer.scene.camera.center[-len(viewer.dims.displayed) :]
    point = _in_pixels(viewer, layer, world)
    centre = np.clip(np.round(point / shrink), 0, shape - 1).astype(int)

    halos = {ndim - 2: halo.pixels, ndim - 1: halo.pixels}
    if depth_axis is not None:
        halos[depth_axis] = halo.slices
    whole = np.array([centre, centre + 1])
    whole[0, displayed], whole[1, displayed] = 0, shape[displayed]
    visible = whole.copy()
    # napari 0.9 works out the corners as if all layers had the same units.
    if viewer.dims.ndisplay == 2 and np.all(_unit_sizes(viewer, layer)[displayed] == 1):
        visible[:, displayed] = layer.corner_pixels[:, displayed] + [[0], [1]]
    padding = np.array([2 * halos.get(axis, 0) for axis in range(ndim)])
    size = visible[1] - visible[0]
    while math.prod(np.minimum(size + padding, shape).tolist()) > most_values and size.max() > 8:
        size = np.minimum(size, size.max() * 15 // 16)
    start = np.clip(centre - size // 2, visible[0], visible[1] - size)
    stop = start + size
    low, high = np.maximum(start - padding // 2, 0), np.minimum(stop + padding // 2, shape)
    corner, end = (start, stop) if not fill else visible if layer.multiscale else whole

    # A coarse pixel covers `shrink` fine ones, from their corner. Sliders stay where they are.
    step, origin = np.ones(ndim), np.round(np.clip(point, 0, layer.level_shapes[0][:ndim] - 1))
    step[displayed] = shrink[displayed]
    origin[displayed] = ((corner + 0.5) * shrink - 0.5)[displayed]
    affine = np.eye(ndim + 1)
    affine[:-1, -1] = layer.data_to_world(origin)
    for axis, move in enumerate(np.diag(step)):
        affine[:-1, axis] = layer.data_to_world(origin + move) - affine[:-1, -1]

    read = _slices(low, high)
    image = tuple(slice(None) if axis in halos else read[axis] for axis in range(ndim))
    kept, placed = (_slices(start - offset, stop - offset) for offset in (low, corner))
    return Box(level, image, read, kept, _slices(corner, end), placed, affine)


def region_under(viewer: Any, layer: Any, shapes: Any) -> Region | None:
    """The pixels under the shape that was drawn last, in the slice where it was drawn."""
    if shapes is None or not shapes.nshapes:
        return None
    corners = np.array(shapes.data[-1], float)
    if shapes.shape_type[-1] == "ellipse":  # its data are the corners of the box around it
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_VERTICES, endpoint=False)
        radii = (corners[[1, 3]] - corners[0]) / 2
        corners = corners.mean(axis=0) + np.column_stack([np.cos(angles), np.sin(angles)]) @ radii
    world = np.tile(np.array(viewer.dims.point, float), (len(corners), 1))
    world[:, -shapes.ndim :] = [shapes.data_to_world(corner) for corner in corners]
    world[:, -shapes.ndim :] *= _unit_sizes(viewer, shapes)
    points = np.array([_in_pixels(viewer, layer, point) for point in world])
    shape = layer.level_shapes[0][: layer.ndim]
    outer = np.round(points[0]).clip(0, shape - 1).astype(int)[:-2]
    low = np.floor(points.min(axis=0)).clip(0, shape - 1).astype(int)[-2:]
    high = np.ceil(points.max(axis=0) + 1).clip(1, shape).astype(int)[-2:]
    vertices = (points[:, -2:] - low).round(1).tolist()
    return Region((*outer.tolist(), *_slices(low, high)), tuple((high - low).tolist()), vertices)


def _in_pixels(viewer: Any, layer: Any, world: np.ndarray) -> np.ndarray:
    return np.asarray(layer.world_to_data(world[-layer.ndim :] / _unit_sizes(viewer, layer)))


def _unit_sizes(viewer: Any, layer: Any) -> np.ndarray:
    """The layer's unit along each axis, in the viewer's. Other layers may set those."""
    if len(units := viewer.dims.units or ()) < layer.ndim:
        return np.ones(layer.ndim)
    pairs = zip(layer.units, units[-layer.ndim :], strict=True)
    return np.array([(1.0 * own).to(shared).magnitude for own, shared in pairs])


def _slices(start: np.ndarray, stop: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, start.tolist(), stop.tolist()))
