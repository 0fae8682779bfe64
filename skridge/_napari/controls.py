"""The widget's controls, and where they lie."""

import math
from typing import Any

from magicgui import widgets
from napari.layers import Image, Shapes
from qtpy.QtCore import QLocale, Qt
from qtpy.QtGui import QDoubleValidator
from qtpy.QtWidgets import QFormLayout, QToolButton, QVBoxLayout, QWidget

from .._frontend import PRESETS
from . import layers, view
from .request import Request
from .words import LABELS, NOISE_KINDS

_HOT_PIXEL_THRESHOLD = 6


class Controls(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._preview = layers.Preview(viewer.layers)
        self._source: Any = None
        self._form = QWidget()
        settings = QVBoxLayout(self._form)
        settings.setContentsMargins(0, 0, 0, 0)
        for part in self._usual_settings(), *self._folded_settings():
            settings.addWidget(part)

        self.noise = widgets.Label(tooltip="The noise of the slice, or the volume, in view.")
        self.noise.native.setWordWrap(True)
        self.noise.min_height = 3 * self.fontMetrics().lineSpacing()  # so the buttons stay put
        self.preview = widgets.CheckBox(text="Preview what is in view", value=True)
        self.residual = widgets.CheckBox(text="Also add what was removed")
        self.run = widgets.PushButton(text="Denoise the layer")
        self.progress = widgets.ProgressBar(min=0, max=100, visible=False)
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.code = widgets.TextEdit(tooltip="Paste this into napari's console to repeat the run.")
        self.code.read_only, self.code.max_height = True, 110

        layout = QVBoxLayout(self)
        layout.addWidget(self._form)
        layout.addWidget(self.noise.native)
        for action in self.preview, self.residual, self.run, self.progress, self.cancel, self.code:
            layout.addWidget(action.native)
        layout.addStretch()

    def _request(self) -> Request:
        return Request(
            self._source,
            preset=self.preset.value,
            noise_model=self.kind.value,
            depth_axis=self.depth.value,
            strength=round(self.strength.value, 2),
            outlier_threshold=_HOT_PIXEL_THRESHOLD if self.hot_pixels.value else None,
            preserve_peaks=self.peaks.value,
            sigma=_number(self.sigma.value),
            gain=_number(self.gain.value),
            region=view.region_under(self._viewer, self._source, self.region.value),
            with_errors=self.errors.value,
        )

    def _usual_settings(self) -> QWidget:
        self.layer = widgets.ComboBox(label="Layer", choices=self._image_layers)
        self.preset = widgets.ComboBox(
            label=LABELS["preset"],
            choices=PRESETS,
            value="paper",
            tooltip="From the fastest to the cleanest.",
        )
        self.kind = widgets.ComboBox(
            label=LABELS["noise_model"],
            choices=[(label, name) for name, label in NOISE_KINDS.items()],
            tooltip="The kind of noise. Its level is estimated, unless you give it below.",
        )
        self.depth = widgets.ComboBox(
            label=LABELS["depth_axis"],
            choices=self._depth_axes,
            tooltip="The axis along which slices are related: z or time, never channels.",
        )
        self.strength = widgets.FloatSlider(
            label=LABELS["strength"],
            value=1.0,
            min=0.0,
            max=2.0,
            step=0.05,
            tooltip="Multiplies the noise's level. Above 1 smooths more; below 1 leaves grain.",
        )
        return _rows(self.layer, self.preset, self.kind, self.depth, self.strength)

    def _folded_settings(self) -> tuple[QWidget, QWidget]:
        """A button, and what it unfolds."""
        self.sigma = _number_box(LABELS["sigma"], "Standard deviation, in the layer's values.")
        self.gain = _number_box(LABELS["gain"], "The layer's values for one photon.")
        self.region = widgets.ComboBox(
            label=LABELS["region"],
            choices=self._shapes_layers,
            tooltip="A shapes layer. The noise is measured in its last shape: draw that over an "
            "area with no detail.",
        )
        self.hot_pixels = widgets.CheckBox(
            text=LABELS["outlier_threshold"],
            tooltip=f"Replaces single pixels that stand out by {_HOT_PIXEL_THRESHOLD} sigma.",
        )
        self.peaks = widgets.CheckBox(
            text=LABELS["preserve_peaks"],
            tooltip="Keeps the height, flux and place of spots and transients, for measuring them.",
        )
        self.errors = widgets.CheckBox(
            text="Also add the error map",
            tooltip="The standard error of each pixel. The run takes six times as long.",
        )
        folded = _rows(self.sigma, self.gain, self.region, self.hot_pixels, self.peaks, self.errors)
        folded.hide()
        self.more = button = QToolButton(text="More", checkable=True)
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        button.setArrowType(Qt.ArrowType.RightArrow)
        button.toggled.connect(folded.setVisible)
        button.toggled.connect(self._turn_arrow)
        return button, folded

    def _turn_arrow(self, is_open: bool) -> None:
        self.more.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)

    def _image_layers(self, _: object) -> list[tuple[str, Any]]:
        images = (x for x in self._viewer.layers if isinstance(x, Image))
        return [(x.name, x) for x in images if x != self._preview.layer]

    def _shapes_layers(self, _: object) -> list[tuple[str, Any]]:
        found = [(x.name, x) for x in self._viewer.layers if isinstance(x, Shapes)]
        return [("none" if found else "none: add a shapes layer", None), *found]

    def _depth_axes(self, _: object) -> list[tuple[str, int | None]]:
        choices: list[tuple[str, int | None]] = [("none: slice by slice", None)]
        if (layer := self._source) is not None:
            labels = self._viewer.dims.axis_labels[-layer.ndim : -2]
            for axis, label in enumerate(labels):
                name = f"axis {axis}" if label.lstrip("-").isdecimal() else label
                choices.append((f"{name} ({layer.data.shape[axis]} slices)", axis))
        return choices


def _rows(*controls: Any) -> QWidget:
    rows = QFormLayout(form := QWidget())
    rows.setContentsMargins(0, 0, 0, 0)
    for control in controls:
        label = () if isinstance(control, widgets.CheckBox) else (control.label,)
        rows.addRow(*label, control.native)
    return form


def _number_box(label: str, tooltip: str) -> Any:
    """Not a spin box, whose fixed decimals could not hold a sigma of 1e-9."""
    box = widgets.LineEdit(label=label, tooltip=tooltip)
    validator = QDoubleValidator(box.native, bottom=0)
    validator.setLocale(QLocale.c())
    box.native.setValidator(validator)
    box.native.setPlaceholderText("estimate")
    return box


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:  # empty, or not yet typed in full
        return None
    return value if 0 < value < math.inf else None
