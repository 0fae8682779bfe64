"""The widget in a real viewer, driven as a user would. `make test-napari` runs these."""

import threading
import time
import warnings

import dask.array as da
import napari
import numpy as np
import pytest
import xarray as xr
import zarr
from napari.utils.notifications import notification_manager
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera, rms
from qtpy.QtWidgets import QApplication

from skridge import DenoisingWarning, _settings, denoise_nl_ridge
from skridge._napari import widget as widget_module
from skridge._napari.request import Request
from skridge._napari.words import NOISE_KINDS

PREVIEW = "skridge preview"
NOISY = add_noise(camera(96, 80), 10).astype(np.float32)
STACK = np.stack([add_noise(camera(48, 40), 10, seed) for seed in range(12)]).astype(np.float32)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while True:
        QApplication.processEvents()
        if condition():
            return
        assert time.monotonic() < deadline, "the widget hangs"
        time.sleep(0.005)


def settle(widget):
    wait_until(lambda: widget.settled)


def run(widget):
    widget.run.native.click()
    settle(widget)


def repeated(widget, viewer):
    """What the line of Python gives in the console."""
    exec(widget.code.value, names := {"viewer": viewer})
    return names["clean"]


def assert_preview_matches(viewer, layer, expected, atol=1.5):
    """The preview shows, at its place in the world, about what the full run gives there."""
    preview = viewer.layers[PREVIEW]
    start = np.round(layer.world_to_data(preview.data_to_world([0] * layer.ndim))).astype(int)
    part = expected[tuple(map(slice, start, start + preview.data.shape[: layer.ndim]))]
    assert part.shape == preview.data.shape
    assert rms(preview.data.astype(float), part) < atol
    last = np.subtract(preview.data.shape[: layer.ndim], 1)
    assert_allclose(preview.data_to_world(last), layer.data_to_world(start + last), atol=1e-6)


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    viewer.window.resize(1100, 600)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    window.layers.clear()
    window.dims.ndisplay = 2
    return window


@pytest.fixture
def said():
    """The notifications shown so far. A test that expects some empties the list."""
    messages = []

    def record(notification):
        messages.append(f"{notification.severity}: {notification.message}")

    notification_manager.notification_ready.connect(record)
    with notification_manager:  # errors in Qt's slots too
        yield messages
    notification_manager.notification_ready.disconnect(record)
    assert messages == []


@pytest.fixture
def widget(viewer, said):
    dock, widget = viewer.window.add_plugin_dock_widget("skridge")
    settle(widget)
    yield widget
    settle(widget)
    if widget.parent() is not None:
        viewer.window.remove_dock_widget(dock)
    settle(widget)


def test_the_menu_offers_it_and_it_starts_empty(viewer, widget):
    assert "Denoise (skridge)" in [item.text() for item in viewer.window.plugins_menu.actions()]
    viewer.add_labels(np.zeros((8, 8), int))
    assert widget.layer.value is None and not widget.run.enabled
    assert widget.noise.value == "Open an image."


def test_it_offers_every_kind_of_noise():
    assert set(NOISE_KINDS) == {None, *_settings.NOISE_MODELS}


def test_a_run_adds_layers_that_lie_and_look_like_the_source(viewer, widget):
    source = viewer.add_image(
        NOISY, name="Bob's", scale=(2, 0.5), translate=(7, -3), rotate=10, units="um",
        colormap="magma", contrast_limits=(20, 200), gamma=0.8, blending="additive",
    )  # fmt: skip
    widget.preset.value, widget.residual.value = "fast", True
    run(widget)
    assert [x.name for x in viewer.layers] == ["Bob's", "Bob's residual", "Bob's denoised"]
    _, residual, result = viewer.layers
    assert_array_equal(result.data, denoise_nl_ridge(NOISY, preset="fast"))
    assert_array_equal(result.data, repeated(widget, viewer))
    assert_array_equal(residual.data, NOISY - result.data)
    for layer in residual, result:
        assert_allclose(layer.data_to_world((5, 9)), source.data_to_world((5, 9)))
        assert_array_equal([layer.scale, layer.translate], [(2, 0.5), (7, -3)])
        assert layer.units == source.units
    assert (result.colormap.name, result.contrast_limits, result.gamma) == ("magma", [20, 200], 0.8)
    assert residual.contrast_limits[0] == -residual.contrast_limits[1]
    assert not source.visible


def test_the_preview_follows_the_controls_the_looks_and_the_slider(viewer, widget):
    stack = np.stack([NOISY, 3 * NOISY[::-1]])
    source = viewer.add_image(stack, scale=(5, 2, 0.5), translate=(10, 7, -3))
    settle(widget)
    assert viewer.layers.selection.active is source and len(widget.layer.choices) == 1
    assert widget.noise.value.startswith("Uniform noise: deviation")
    assert float(widget.noise.value.split()[-1][:-1]) == pytest.approx(10, rel=0.1)
    assert_preview_matches(viewer, source, denoise_nl_ridge(stack), atol=0.2)

    source.colormap, source.contrast_limits = "green", (5, 99)
    widget.preset.value = "best"
    viewer.dims.set_current_step(0, 1)
    settle(widget)
    preview = viewer.layers[PREVIEW]
    assert (preview.colormap.name, preview.contrast_limits) == ("green", [5, 99])
    assert float(widget.noise.value.split()[-1][:-1]) == pytest.approx(30, rel=0.1)
    assert_allclose(preview.data[0], denoise_nl_ridge(stack[1], preset="best"), atol=1)
    assert preview.data_to_world((0, 0, 0))[0] == viewer.dims.point[0] == 15


def test_the_preview_follows_the_camera_and_is_bounded(viewer, widget, monkeypatch):
    monkeypatch.setitem(widget_module.PREVIEW_VALUES, "paper", 56**2)
    source = viewer.add_image(NOISY, translate=(100, 0))
    viewer.scene.camera.center = (170, 30)
    settle(widget)
    preview = viewer.layers[PREVIEW]
    assert 20**2 < preview.data.size < 56**2
    assert_allclose(preview.extent.world.mean(axis=0), (170, 30), atol=1)
    assert_preview_matches(viewer, source, denoise_nl_ridge(NOISY))
    viewer.scene.camera.zoom = 60
    settle(widget)
    assert 0 < preview.data.size < 20**2


@pytest.mark.parametrize("lazily", [np.asarray, zarr.array], ids=["memory", "zarr"])
def test_depth_kind_and_strength(viewer, widget, lazily):
    source = viewer.add_image(lazily(STACK), axis_labels=("time", "y", "x"))
    assert widget.depth.native.itemText(1) == "time (12 slices)"
    widget.depth.value, widget.kind.value, widget.strength.value = 0, "gaussian", 0.8
    settle(widget)
    expected = denoise_nl_ridge(STACK, depth_axis=0, noise_model="gaussian", strength=0.8)
    assert_preview_matches(viewer, source, expected)
    run(widget)
    for result in viewer.layers[-1].data, repeated(widget, viewer):
        assert_allclose(result, expected, atol=0.05)
    for menu, keyword in (widget.depth, "depth_axis"), (widget.kind, "noise_model"):
        menu.native.setCurrentIndex(0)
        assert keyword not in widget.code.value


def test_every_kind_of_noise_is_previewed_and_put_in_words(viewer, widget, said, monkeypatch):
    monkeypatch.setitem(widget_module.PREVIEW_VALUES, "paper", 56**2)
    counts = np.random.default_rng(0).poisson(camera(96, 80) + 5).astype(np.float32)
    source = viewer.add_image(counts)
    for kind in NOISE_KINDS:
        widget.kind.value = kind
        settle(widget)
        with warnings.catch_warnings(action="ignore"):
            assert_preview_matches(viewer, source, denoise_nl_ridge(counts, noise_model=kind), 3)
        assert "nan" not in widget.noise.value and len(widget.noise.value) < 90
    said[:] = [message for message in said if not message.startswith("warning")]


def test_warnings_are_notifications_that_panning_does_not_repeat(viewer, widget, said, monkeypatch):
    def doubtful(request, box, noise):
        warnings.warn(f"{box.read[0].start} looks wrong", DenoisingWarning, stacklevel=1)
        return NOISY

    monkeypatch.setattr(Request, "preview", doubtful)
    viewer.add_image(NOISY)
    settle(widget)
    viewer.scene.camera.zoom = 40
    settle(widget)
    assert said == ["warning: skridge: 0 looks wrong"]
    said.clear()


@pytest.mark.parametrize("view", [{"order": (1, 0, 2)}, {"ndisplay": 3}], ids=str)
def test_the_preview_of_other_views(viewer, widget, view):
    source = viewer.add_image(STACK[:4])
    viewer.dims.update(view)
    settle(widget)
    assert viewer.layers[PREVIEW].data.shape[0] == 4
    assert_preview_matches(viewer, source, denoise_nl_ridge(STACK[:4]))


@pytest.mark.parametrize("channels", [3, 4])
def test_a_photograph_stays_one(viewer, widget, channels):
    photo = np.full((48, 56, channels), 255, np.uint8)
    photo[..., :3] = add_noise(astronaut(48, 56), 10).clip(0, 255)
    viewer.add_image(photo, rgb=True)
    run(widget)
    result = viewer.layers[-1]
    assert result.rgb and result.dtype == np.uint8
    assert_allclose(result.data, denoise_nl_ridge(photo[..., :3]).clip(0, 255), atol=0.5)
    assert_array_equal(result.data, repeated(widget, viewer))


class Counted:
    """An array on disk, as a reader gives it, that counts the pixels read."""

    def __init__(self, shape):
        self.shape, self.ndim, self.size = shape, len(shape), np.prod(shape)
        self.dtype, self.read = np.dtype("float32"), 0

    def __getitem__(self, index):
        shape = np.broadcast_to(0, self.shape)[index].shape
        self.read += np.prod(shape)
        return np.random.default_rng(0).normal(100, 5, shape).astype(self.dtype)


def test_a_huge_layer_is_hardly_read(viewer, widget):
    film = Counted((5000, 64, 64))
    viewer.add_image(film, contrast_limits=(0, 200))
    widget.residual.value = True
    settle(widget)
    run(widget)
    assert all(isinstance(layer.data, da.Array) for layer in viewer.layers[1:])
    assert viewer.layers[-1].data[4321].std().compute() < 1.5
    assert film.read < 40 * 64 * 64


@pytest.mark.parametrize(
    "lazily",
    [lambda x: da.from_array(x, 24), zarr.array, lambda x: xr.DataArray(x).chunk(24)],
    ids=["dask", "zarr", "xarray"],
)
def test_lazy_layers_stay_lazy(viewer, widget, lazily):
    viewer.add_image(lazily(STACK[:2]))
    run(widget)
    for result in viewer.layers[-1].data, repeated(widget, viewer):
        assert isinstance(result, da.Array)
        assert_allclose(result, denoise_nl_ridge(STACK[:2]), atol=0.05)


def test_multiscale_layers_stay_so(viewer, widget):
    levels = [NOISY, NOISY.reshape(48, 2, 40, 2).mean(axis=(1, 3))]
    source = viewer.add_image(levels, multiscale=True, scale=(3, 3))
    viewer.scene.camera.zoom, source.locked_data_level = 1, 1
    settle(widget)
    preview = viewer.layers[PREVIEW]
    assert_allclose(preview.data, denoise_nl_ridge(levels[1]), atol=0.5)
    assert_allclose(preview.data_to_world((0, 39)), (1.5, 3 * 78.5))
    run(widget)
    assert viewer.layers[-1].multiscale
    for results in viewer.layers[-1].data, repeated(widget, viewer):
        for result, level in zip(results, levels, strict=True):
            assert isinstance(result, da.Array)
            assert_allclose(result, denoise_nl_ridge(level), atol=0.05)


def test_progress_and_cancel(viewer, widget, monkeypatch):
    pressed, shares, original = threading.Event(), [], Request.run

    def held_halfway(request, progress):
        def report(share):
            shares.append(share)
            progress(share)
            assert share < 0.3 or pressed.wait(120)

        return original(request, report)

    monkeypatch.setattr(Request, "run", held_halfway)
    viewer.add_image(STACK, name="stack")
    widget.preview.value = False
    widget.run.native.click()
    wait_until(lambda: widget.progress.value >= 30)  # so Qt's thread is free meanwhile
    assert widget.cancel.visible and not widget.run.visible
    widget.cancel.native.click()
    pressed.set()
    settle(widget)
    assert [x.name for x in viewer.layers] == ["stack"] and max(shares) < 0.6
    assert widget.run.visible and not widget.cancel.visible


def test_errors_are_notifications_and_the_widget_goes_on(viewer, widget, said):
    source = viewer.add_image(NOISY[:2, :2])
    run(widget)
    assert len(viewer.layers) == 1 and widget.run.visible
    assert said[0] == f"error: skridge: {widget.noise.value}" and "noise" in said[0]
    said.clear()
    source.data = NOISY
    run(widget)
    assert viewer.layers[-1].data.shape == NOISY.shape


def test_the_preview_leaves_when_it_is_not_wanted(viewer, widget):
    first, second = viewer.add_image(NOISY, name="a"), viewer.add_image(NOISY[:50], name="b")
    settle(widget)
    viewer.layers.remove(PREVIEW)
    viewer.scene.camera.zoom = 2
    settle(widget)
    assert PREVIEW not in viewer.layers and not widget.preview.value

    second.name = "renamed"
    viewer.layers.remove(first)
    settle(widget)
    assert viewer.layers[PREVIEW].data.shape == (50, 80)
    assert widget.layer.current_choice == "renamed" and "'renamed'" in widget.code.value

    viewer.window.remove_dock_widget(widget)
    settle(widget)
    assert list(viewer.layers) == [second]
