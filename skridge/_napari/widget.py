"""The dock widget: controls, a preview that follows them and the view, and the full run."""

from functools import partial
from typing import Any

import numpy as np
from magicgui import widgets
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFormLayout, QVBoxLayout, QWidget
from vispy.gloo import get_current_canvas

from .._frontend import PRESETS
from . import view
from .jobs import Jobs, Progress
from .request import Request
from .words import NOISE_KINDS, in_words

# How many values take a second or less of one core. Any other preset is faster than these.
PREVIEW_VALUES, _FAST_PREVIEW_VALUES = {"paper": 512**2, "best": 384**2}, 768**2
_PAUSE_MS = 150  # a preview starts once the controls and the view have rested this long


def _make_canvas_current() -> None:
    """Prevent a crash when a layer is removed before the last change has been drawn.

    napari 0.9 then sends its pending OpenGL commands to whichever context Qt used last.
    """
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()


class DenoiseWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer = napari_viewer
        self._preview_layer: Any = None
        self._source: Any = None
        self._estimates: list[tuple[Any, Any]] = []  # the last one, and what it was made for
        self._preview_paused = False
        self._running = False
        self._jobs = Jobs()
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._lay_out()

        self.layer.changed.connect(self._follow_layer)
        for control in self.strength, self.preview:
            control.changed.connect(self._controls_changed)
        for menu in self.preset, self.kind, self.depth:  # magicgui keeps quiet when None is chosen
            menu.native.currentIndexChanged.connect(self._controls_changed)
        self.run.clicked.connect(self._start_run)
        self.cancel.clicked.connect(self._jobs.cancel)
        self._timer.timeout.connect(self._start_preview)
        self._jobs.progressed.connect(self._show_progress)
        self._jobs.idle.connect(self._end_run)
        self._jobs.failed.connect(self._show_failure)
        self.destroyed.connect(self._jobs.cancel)
        QApplication.instance().aboutToQuit.connect(self._jobs.cancel)
        layers, dims, camera = viewer.layers.events, viewer.dims.events, viewer.scene.camera.events
        layers.removing.connect(_make_canvas_current)
        for event in layers.inserted, layers.removed:
            event.connect(self._layers_changed)
        for event in dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom:
            event.connect(self._view_changed)

        if viewer.layers.selection.active in self.layer.choices:
            self.layer.value = viewer.layers.selection.active
        self._follow_layer()

    @property
    def settled(self) -> bool:
        """Whether no work is under way or about to start."""
        return not (self._jobs.busy or self._timer.isActive())

    def _lay_out(self) -> None:
        self.layer = widgets.ComboBox(label="Layer", choices=self._image_layers)
        self.preset = widgets.ComboBox(
            label="Preset",
            choices=PRESETS,
            value="paper",
            tooltip="Trades time for quality. 'paper' is the method as published.",
        )
        self.kind = widgets.ComboBox(
            label="Noise",
            choices=[(label, name) for name, label in NOISE_KINDS.items()],
            tooltip="The kind of noise. Its level is always estimated.",
        )
        self.depth = widgets.ComboBox(
            label="Depth axis",
            choices=self._depth_axes,
            tooltip="The axis along which slices are related: z or time, never channels.",
        )
        self.strength = widgets.FloatSlider(
            label="Strength",
            value=1.0,
            min=0.0,
            max=2.0,
            step=0.05,
            tooltip="Multiplies the estimated noise. Above 1 smooths more; below 1 leaves grain.",
        )
        self.noise = widgets.Label(tooltip="Estimated from the slice, or the volume, in view.")
        self.noise.native.setWordWrap(True)
        self.noise.min_height = 3 * self.fontMetrics().lineSpacing()  # so the buttons stay put
        self.preview = widgets.CheckBox(text="Preview what is in view", value=True)
        self.residual = widgets.CheckBox(text="Also add what was removed")
        self.run = widgets.PushButton(text="Denoise the layer")
        self.progress = widgets.ProgressBar(min=0, max=100, visible=False)
        self.cancel = widgets.PushButton(text="Cancel", visible=False)
        self.code = widgets.TextEdit(tooltip="Paste this into napari's console to repeat the run.")
        self.code.read_only, self.code.max_height = True, 110

        self._form = QWidget()
        rows = QFormLayout(self._form)
        rows.setContentsMargins(0, 0, 0, 0)
        for row in self.layer, self.preset, self.kind, self.depth, self.strength:
            rows.addRow(row.label, row.native)
        layout = QVBoxLayout(self)
        layout.addWidget(self._form)
        layout.addWidget(self.noise.native)
        for action in self.preview, self.residual, self.run, self.progress, self.cancel, self.code:
            layout.addWidget(action.native)
        layout.addStretch()

    def _image_layers(self, _: object) -> list[tuple[str, Any]]:
        images = (x for x in self._viewer.layers if isinstance(x, Image))
        return [(x.name, x) for x in images if x != self._preview_layer]

    def _depth_axes(self, _: object) -> list[tuple[str, int | None]]:
        choices: list[tuple[str, int | None]] = [("none: slice by slice", None)]
        if (layer := self._source) is not None:
            labels = self._viewer.dims.axis_labels[-layer.ndim : -2]
            for axis, label in enumerate(labels):
                name = f"axis {axis}" if label.lstrip("-").isdecimal() else label
                choices.append((f"{name} ({layer.data.shape[axis]} slices)", axis))
        return choices

    def _request(self) -> Request:
        strength = round(self.strength.value, 2)
        return Request(self._source, self.preset.value, self.kind.value, self.depth.value, strength)

    # Following the user

    def _layers_changed(self, event: Any) -> None:
        if event.value != self._preview_layer:
            self.layer.reset_choices()
            self._follow_layer()
        elif event.type == "removed":  # by the user, so it must not come straight back
            self._preview_layer = None
            self._pause_preview()

    def _follow_layer(self) -> None:
        if self._source is None or self._source != self.layer.value:
            for source, act in (self._source, "disconnect"), (self.layer.value, "connect"):
                for name in ("name", "data", *view.LOOKS) if source is not None else ():
                    getattr(getattr(source.events, name), act)(self._source_changed)
            self._source, self._estimates = self.layer.value, []
            self._remove_preview()
            self.depth.value = None  # another layer's axes mean something else
            self.depth.reset_choices()
            self._controls_changed()

    def _source_changed(self, event: Any) -> None:
        if event.type in view.LOOKS:
            if self._preview_layer is not None:
                setattr(self._preview_layer, event.type, getattr(self._source, event.type))
            return
        self._estimates = []
        self._remove_preview()
        self.layer.reset_choices()
        self.depth.reset_choices()
        self._controls_changed()

    def _controls_changed(self) -> None:
        if self._preview_paused:
            self._preview_paused, self.preview.value = False, True
        self.run.enabled = self._source is not None
        self.code.value = "" if self._source is None else self._request().code()
        if not self._estimates:
            self.noise.value = (
                "Open an image." if self._source is None else "Measuring the noise..."
            )
        if not self.preview.value:
            self._remove_preview()
        self._jobs.allow_repeats()
        self._view_changed()

    def _view_changed(self, _: object = None) -> None:
        if not self._running:
            self._jobs.cancel()
            self._timer.start()

    def showEvent(self, event: Any) -> None:
        self._view_changed()

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():  # the dock was closed, not the window minimised
            self._view_changed()

    # The preview

    def _start_preview(self) -> None:
        if self._source is None or not self.isVisible():
            self._remove_preview()
            return
        request, wanted, estimates = self._request(), self.preview.value, self._estimates
        most_values = PREVIEW_VALUES.get(request.preset, _FAST_PREVIEW_VALUES)
        most_values //= 3 if request.layer.rgb else 1
        box = view.box_in_view(self._viewer, request.layer, request.depth_axis, most_values)
        subject = box.level, box.image, request.noise_model, request.depth_axis

        def work(progress: Progress) -> tuple[Any, Any]:
            if not estimates or estimates[0][0] != subject:  # kept even if this job is cancelled
                estimates.clear()
                estimates.append((subject, request.estimate(box)))
            noise = estimates[0][1]
            progress(0)
            return noise, request.preview(box, noise) if wanted else None

        def show(outcome: tuple[Any, Any]) -> None:
            noise, pixels = outcome
            self.noise.value = in_words(noise)
            if pixels is not None:
                self._show_preview(pixels, box.affine)

        self._jobs.start(work, show)

    def _show_failure(self, message: str) -> None:
        """What was shown for other settings must not pass for the result of these."""
        self._remove_preview()
        self.noise.value = message

    def _show_preview(self, pixels: np.ndarray, affine: np.ndarray) -> None:
        if self._preview_layer is not None:
            self._preview_layer.data, self._preview_layer.affine = pixels, affine
            return
        layers = self._viewer.layers
        selected = list(layers.selection)
        looks = view.looks(self._source)
        self._preview_layer = Image(pixels, name="skridge preview", affine=affine, **looks)
        images = [index for index, layer in enumerate(layers) if isinstance(layer, Image)]
        layers.insert(images[-1] + 1, self._preview_layer)  # under points and labels
        layers.selection = selected

    def _pause_preview(self) -> None:
        """Switch it off until a control is next changed."""
        if self.preview.value:
            self.preview.value = False
            self._preview_paused = True

    def _remove_preview(self) -> None:
        layer, self._preview_layer = self._preview_layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    # The full run

    def _start_run(self) -> None:
        request, with_residual = self._request(), self.residual.value

        def work(progress: Progress) -> tuple[list[Any], list[Any]]:
            results = request.run(progress)
            pairs = zip(request.levels(), results, strict=True) if with_residual else ()
            return list(map(request.as_shown, results)), [noisy - clean for noisy, clean in pairs]

        self._timer.stop()
        self._set_running(True)
        self._jobs.allow_repeats()
        self._jobs.start(work, partial(self._add_results, request.layer))

    def _show_progress(self, share_done: float) -> None:
        self.progress.value = round(100 * share_done)

    def _add_results(self, source: Any, outcome: tuple[list[Any], list[Any]]) -> None:
        results, residuals = (x if source.multiscale or not x else x[0] for x in outcome)
        self._pause_preview()  # it would show nothing that the result does not
        like_source = view.twin(source)
        if outcome[1]:
            grey = like_source | {"colormap": "gray", "gamma": 1, "contrast_limits": None}
            layer = self._viewer.add_image(residuals, name=f"{source.name} residual", **grey)
            extreme = max(map(abs, layer.contrast_limits))
            layer.contrast_limits, layer.visible = (-extreme, extreme), False
        self._viewer.add_image(results, name=f"{source.name} denoised", **like_source)
        if source.blending == "additive":  # or its noise would shine through
            source.visible = False

    def _end_run(self) -> None:
        if self._running:
            self._set_running(False)
            self._timer.start()

    def _set_running(self, running: bool) -> None:
        self._running, self.progress.value = running, 0
        self.progress.visible = self.cancel.visible = running
        self.run.visible = self.preview.enabled = self.residual.enabled = not running
        self._form.setEnabled(not running)
