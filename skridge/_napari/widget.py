"""The dock widget: a preview that follows the controls and the view, and the full run."""

from functools import partial
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication
from vispy.gloo import get_current_canvas

import skridge

from .. import _frontend
from .._frontend import Progress
from . import layers, view
from .controls import Controls
from .jobs import Jobs
from .words import in_words, worded

# How many values take a second or less of one core. Any other preset is faster than these.
PREVIEW_VALUES, _FAST_PREVIEW_VALUES = {"paper": 512**2, "best": 384**2}, 768**2
_PAUSE_MS = 150  # a preview starts once the controls and the view have rested this long


def _make_canvas_current() -> None:
    """Prevent a crash when a layer is removed before the last change has been drawn.

    napari 0.9 then sends its pending OpenGL commands to whichever context Qt used last.
    """
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()


def _reconnect(old: Any, new: Any, events: Any, callback: Any) -> None:
    for name in events:
        if old is not None:
            getattr(old.events, name).disconnect(callback)
        if new is not None:
            getattr(new.events, name).connect(callback)


class DenoiseWidget(Controls):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(viewer := napari_viewer)
        self._shapes: Any = None
        self._estimates: list[tuple[Any, Any]] = []  # the last one, and what it was made for
        self._preview_paused = False
        self._running = False
        self._jobs = Jobs()
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE_MS)

        self.layer.changed.connect(self._follow_layer)
        numbers = self.strength, self.sigma, self.gain
        for control in *numbers, self.hot_pixels, self.peaks, self.errors, self.preview:
            control.changed.connect(self._controls_changed)
        for menu in self.preset, self.kind, self.depth:  # magicgui keeps quiet when None is chosen
            menu.native.currentIndexChanged.connect(self._controls_changed)
        self.region.native.currentIndexChanged.connect(self._follow_shapes)
        self.run.clicked.connect(self._start_run)
        self.cancel.clicked.connect(self._jobs.cancel)
        self._timer.timeout.connect(self._start_preview)
        self._jobs.progressed.connect(self._show_progress)
        self._jobs.idle.connect(self._end_run)
        self._jobs.failed.connect(self._show_failure)
        self.destroyed.connect(self._jobs.cancel)
        QApplication.instance().aboutToQuit.connect(self._jobs.cancel)
        dims, camera = viewer.dims.events, viewer.scene.camera.events
        viewer.layers.events.removing.connect(_make_canvas_current)
        for event in viewer.layers.events.inserted, viewer.layers.events.removed:
            event.connect(self._layers_changed)
        for event in dims.point, dims.order, dims.ndisplay:
            event.connect(self._slice_changed)
        for event in camera.center, camera.zoom:
            event.connect(self._camera_moved)

        if viewer.layers.selection.active in self.layer.choices:
            self.layer.value = viewer.layers.selection.active
        self._follow_layer()

    @property
    def settled(self) -> bool:
        """Whether no work is under way or about to start."""
        return not (self._jobs.busy or self._timer.isActive())

    # Following the user

    def _layers_changed(self, event: Any) -> None:
        if event.value != self._preview.layer:
            self.layer.reset_choices()
            self.region.reset_choices()
            self._follow_layer()
            self._follow_shapes()
        elif event.type == "removed":  # by the user, so it must not come straight back
            self._preview.remove()
            self._pause_preview()

    def _follow_layer(self) -> None:
        if self._source is None or self._source != self.layer.value:
            names = "name", "data", *layers.LOOKS, *layers.BLENDING
            _reconnect(self._source, self.layer.value, names, self._source_changed)
            shapes = {x and x.data.shape for x in (self._source, self.layer.value)}
            self._source, self._estimates = self.layer.value, []
            self._preview.remove()
            if len(shapes) > 1:  # or it is likely another channel, with the same axes
                self.depth.value = None
            self.depth.reset_choices()
            self._controls_changed()

    def _follow_shapes(self) -> None:
        if self._shapes is not self.region.value:
            _reconnect(self._shapes, self.region.value, ["data"], self._controls_changed)
            self._shapes = self.region.value
            self._controls_changed()

    def _source_changed(self, event: Any) -> None:
        if event.type in layers.LOOKS:
            if self._preview.layer is not None:
                setattr(self._preview.layer, event.type, getattr(self._source, event.type))
            return
        self._preview.remove()
        if event.type in layers.BLENDING:
            self._view_changed()
            return
        self._estimates = []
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
            self._preview.remove()
        self._jobs.allow_repeats()
        self._view_changed()

    def _slice_changed(self) -> None:
        self._preview.step_aside()
        self._view_changed()

    def _camera_moved(self) -> None:
        if self._source is not None and self._source.multiscale:
            self._preview.step_aside()
        self._view_changed()

    def _view_changed(self) -> None:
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
            self._preview.remove()
            return
        request, wanted, estimates = self._request(), self.preview.value, self._estimates
        most_values = PREVIEW_VALUES.get(request.preset, _FAST_PREVIEW_VALUES)
        most_values //= 3 if request.layer.rgb else 1
        halo, fill = _frontend.halo(skridge.NLRidgeDenoiser()), layers.shows_through(request.layer)
        box = view.box_in_view(
            self._viewer, request.layer, request.depth_axis, halo, most_values, fill
        )
        subject = request.subject(box)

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
                self._preview.show(request.layer, pixels, box.affine)

        self._jobs.start(work, show, partial(worded, request=request))

    def _show_failure(self, message: str) -> None:
        """What was shown for other settings must not pass for the result of these."""
        self._preview.remove()
        self.noise.value = message

    def _pause_preview(self) -> None:
        """Switch it off until a control is next changed."""
        if self.preview.value:
            self.preview.value = False
            self._preview_paused = True

    # The full run

    def _start_run(self) -> None:
        request, with_residual = self._request(), self.residual.value

        def work(progress: Progress) -> tuple[list[Any], ...]:
            results, errors = request.run(progress)
            pairs = zip(request.levels(), results, strict=True) if with_residual else ()
            residuals = [noisy - clean for noisy, clean in pairs]
            return list(map(request.as_shown, results)), residuals, errors

        self._timer.stop()
        self._set_running(True)
        self._jobs.allow_repeats()
        self._jobs.start(
            work, partial(self._add_results, request.layer), partial(worded, request=request)
        )

    def _show_progress(self, share_done: float) -> None:
        self.progress.value = round(100 * share_done)

    def _add_results(self, source: Any, outcome: tuple[list[Any], ...]) -> None:
        self._pause_preview()  # it would show nothing that the result does not
        layers.add_results(self._viewer.layers, source, *outcome)

    def _end_run(self) -> None:
        if self._running:
            self._set_running(False)
            self._timer.start()

    def _set_running(self, running: bool) -> None:
        self._running, self.progress.value = running, 0
        self.progress.visible = self.cancel.visible = running
        self.run.visible = self.preview.enabled = self.residual.enabled = not running
        self._form.setEnabled(not running)
