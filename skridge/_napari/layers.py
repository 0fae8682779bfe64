"""The layers that the plugin adds. Each takes its source's place, so other channels still show."""

from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from napari.layers import Image

LOOKS = "colormap", "contrast_limits", "gamma", "interpolation2d"
BLENDING = "blending", "opacity"
_GEOMETRY = "scale", "translate", "rotate", "shear", "affine", "multiscale"
_FIXED = "rgb", "units", "axis_labels", "rendering", "interpolation3d"

_sources: WeakKeyDictionary[Any, ref[Any]] = WeakKeyDictionary()  # of each result


def shows_through(layer: Any) -> bool:
    """Whether a copy of the layer, laid over it, would not hide it."""
    return (
        layer.blending not in ("opaque", "translucent", "translucent_no_depth") or layer.opacity < 1
    )


def add_results(
    layers: Any, source: Any, results: list[Any], residuals: list[Any], errors: list[Any]
) -> None:
    """Each has an array for every level, or none if it was not asked for."""
    place, result = _place_above(layers, source), _twin(source, results, "denoised")
    for layer in _versions(layers, source) if shows_through(source) else ():
        layer.visible = False  # or its noise would shine through
    if errors:
        layers.append(_hidden(source, errors, "error", signed=False))
    if residuals:
        layers.insert(place, _hidden(source, residuals, "residual", signed=True))
    layers.insert(place + bool(residuals), result)
    _sources[result] = ref(source)


def _hidden(source: Any, levels: list[Any], name: str, signed: bool) -> Image:
    """A layer that is looked at alone, and so does not blend."""
    alone = {"blending": "translucent", "opacity": 1, "gamma": 1, "contrast_limits": None}
    layer = _twin(source, levels, name, colormap="gray" if signed else "inferno", **alone)
    extreme = max(map(abs, layer.contrast_limits))
    layer.contrast_limits, layer.visible = (-extreme * signed, extreme), False
    return layer


class Preview:
    """The preview's layer. It hides those of its source that would otherwise show through it."""

    def __init__(self, layers: Any) -> None:
        self.layer: Any = None
        self._layers = layers
        self._source: Any = None
        self._hidden: list[Any] = []
        self._is_stale = False

    def show(self, source: Any, pixels: np.ndarray, affine: np.ndarray) -> None:
        if self.layer is None:
            selected, self._source = list(self._layers.selection), source
            looks = {name: getattr(source, name) for name in (*LOOKS, *BLENDING, *_FIXED)}
            self.layer = Image(pixels, name="skridge preview", affine=affine, **looks)
            self.layer.events.visible.connect(self._swap)
            self._layers.insert(_place_above(self._layers, source), self.layer)
            self._layers.selection = selected
        else:
            self.layer.data, self.layer.affine = pixels, affine
        if self._is_stale:
            self._is_stale, self.layer.visible = False, True
        self._swap()

    def step_aside(self) -> None:
        """Give the hidden layers back until the next `show`, since the view has left this one."""
        if self._hidden:
            self._is_stale, self.layer.visible = True, False

    def remove(self) -> None:
        layer, self.layer, self._is_stale = self.layer, None, False
        self._swap()
        if layer is not None and layer in self._layers:
            self._layers.remove(layer)

    def _swap(self, _: object = None) -> None:
        if self.layer is not None and self.layer.visible and shows_through(self._source):
            for layer in _versions(self._layers, self._source):
                if layer.visible:
                    layer.visible = False
                    self._hidden.append(layer)
        else:
            while self._hidden:
                self._hidden.pop().visible = True


def _twin(source: Any, levels: list[Any], name: str, **others: Any) -> Image:
    """A layer in the same place, which shows the same values in the same way."""
    like_source = {x: getattr(source, x) for x in (*LOOKS, *BLENDING, *_GEOMETRY, *_FIXED)}
    data = levels if source.multiscale else levels[0]
    return Image(data, name=f"{source.name} {name}", **like_source | others)


def _versions(layers: Any, source: Any) -> list[Any]:
    """The source and its results so far, from the bottom."""
    return [x for x in layers if x is source or (x in _sources and _sources[x]() is source)]


def _place_above(layers: Any, source: Any) -> int:
    versions = _versions(layers, source)
    return layers.index(versions[-1]) + 1 if versions else len(layers)
