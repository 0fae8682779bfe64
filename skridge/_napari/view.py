"""Where a layer meets the screen: the box to preview, and how to lay a result over its source."""

import math
from typing import Any, NamedTuple

import numpy as np

# Patches reach beyond what is shown: this far within a slice, and across slices.
_MARGIN, _DEPTH_MARGIN = 12, 4

LOOKS = "colormap", "contrast_limits", "gamma", "interpolation2d"
_GEOMETRY = "scale", "translate", "rotate", "shear", "affine"
_RENDERING = "blending", "opacity", "rendering", "interpolation3d"


class Box(NamedTuple):
    """A part of one level of a layer. Each index keeps all the layer's axes."""

    level: int
    image: tuple[slice, ...]  # the image, or the images, that it lies in
    read: tuple[slice, ...]  # the part and its margins
    kept: tuple[slice, ...]  # the part, within `read`
    affine: np.ndarray  # from the part's pixels to napari's world


def box_in_view(viewer: Any, layer: Any, depth_axis: int | None, most_values: int) -> Box:
    """The middle of what is in view, which with its margins holds about `most_values`."""
    ndim, level = layer.ndim, layer.data_level
    first = viewer.dims.ndim - ndim  # a layer's axes are the last of the viewer's
    displayed = [axis - first for axis in viewer.dims.displayed if axis >= first]
    shape, shrink = layer.level_shapes[level][:ndim], layer.downsample_factors[level][:ndim]

    world = np.array(viewer.dims.point, float)
    world[list(viewer.dims.displayed)] = viewer.scene.camera.center[-len(viewer.dims.displayed) :]
    point = np.asarray(layer.world_to_data(world))
    centre = np.clip(np.round(point / shrink), 0, shape - 1).astype(int)

    margins = {ndim - 2: _MARGIN, ndim - 1: _MARGIN}
    if depth_axis is not None:
        margins[depth_axis] = _DEPTH_MARGIN
    start, stop = centre.copy(), centre + 1
    if viewer.dims.ndisplay == 2:
        start[displayed], stop[displayed] = layer.corner_pixels[:, displayed] + [[0], [1]]
    else:
        start[displayed], stop[displayed] = 0, shape[displayed]
    padding = np.array([2 * margins.get(axis, 0) for axis in range(ndim)])
    size = stop - start
    while math.prod(np.minimum(size + padding, shape).tolist()) > most_values and size.max() > 8:
        size = np.minimum(size, size.max() * 15 // 16)
    start = np.clip(centre - size // 2, start, stop - size)
    stop = start + size
    low, high = np.maximum(start - padding // 2, 0), np.minimum(stop + padding // 2, shape)

    # A coarse pixel covers `shrink` fine ones, from their corner. Sliders stay where they are.
    step, origin = np.ones(ndim), np.round(np.clip(point, 0, layer.level_shapes[0][:ndim] - 1))
    step[displayed], origin[displayed] = (
        shrink[displayed],
        ((start + 0.5) * shrink - 0.5)[displayed],
    )
    affine = np.eye(ndim + 1)
    affine[:-1, -1] = corner = np.asarray(layer.data_to_world(origin))
    for axis, move in enumerate(np.diag(step)):
        affine[:-1, axis] = layer.data_to_world(origin + move) - corner

    read = tuple(map(slice, low.tolist(), high.tolist()))
    image = tuple(slice(None) if axis in margins else read[axis] for axis in range(ndim))
    kept = tuple(map(slice, (start - low).tolist(), (stop - low).tolist()))
    return Box(level, image, read, kept, affine)


def looks(layer: Any) -> dict[str, Any]:
    """The arguments of ``add_image`` that show the same values in the same way."""
    return {name: getattr(layer, name) for name in (*LOOKS, "rgb", "units", "axis_labels")}


def twin(layer: Any) -> dict[str, Any]:
    """As `looks`, and in the same place."""
    names = *_GEOMETRY, *_RENDERING, "multiscale"
    return looks(layer) | {name: getattr(layer, name) for name in names}
