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

import skridge
from skridge import DenoisingWarning, denoise_nl_ridge
from skridge._napari import widget as widget_module
from skridge._napari.request import Request
from skridge._napari.words import NOISE_KINDS
from skridge._noise.names import NOISE_MODELS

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
    assert set(NOISE_KINDS) == {None, *NOISE_MODELS}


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
    assert widget.noise.value.startswith("Uniform noise: sigma")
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


def test_the_preview_follows_noise_that_changes_in_time(viewer, widget):
    sigma = np.geomspace(3, 30, 20)[:, None, None]
    video = add_noise(np.stack([camera(48, 48)] * 20), sigma).astype(np.float32)
    source = viewer.add_image(video)
    widget.preset.value, widget.depth.value = "draft", 0
    viewer.dims.set_current_step(0, 18)
    settle(widget)
    assert widget.noise.value.startswith("Noise that changes in time")
    assert_preview_matches(viewer, source, denoise_nl_ridge(video, preset="draft", depth_axis=0), 3)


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
    widget.kind.value = "gaussian"  # one slice alone is too small to tell its kind
    settle(widget)
    assert viewer.layers[PREVIEW].data.shape[0] == 4
    assert_preview_matches(viewer, source, denoise_nl_ridge(STACK[:4], noise_model="gaussian"))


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
    video = Counted((5000, 64, 64))
    viewer.add_image(video, contrast_limits=(0, 200))
    widget.residual.value = True
    settle(widget)
    run(widget)
    assert all(isinstance(layer.data, da.Array) for layer in viewer.layers[1:])
    assert viewer.layers[-1].data[4321].std().compute() < 1.5
    assert video.read < 40 * 64 * 64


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


def on_screen(viewer):
    """The mean red and green in the middle of the canvas, and their standard deviations."""
    pixels = viewer.screenshot(canvas_only=True, flash=False)[..., :2].astype(float)
    row, column = np.array(pixels.shape[:2]) // 2
    middle = pixels[row - 60 : row + 60, column - 60 : column + 60]
    return middle.mean(axis=(0, 1)), middle.std(axis=(0, 1))


@pytest.mark.parametrize("chosen", [0, 1])
def test_the_other_channels_show_through_the_preview_and_the_result(viewer, widget, chosen):
    widget.preview.value = False
    pixels = add_noise(np.full((2, 2, 64, 64), 100.0), 10)
    colours = {"colormap": ["red", "green"], "contrast_limits": [(0, 255)] * 2}
    channels = viewer.add_image(pixels, channel_axis=1, **colours)
    assert [x.blending for x in channels] == ["translucent_no_depth", "additive"]
    mean, spread = on_screen(viewer)

    def assert_only_the_chosen_is_denoised():
        new_mean, new_spread = on_screen(viewer)
        assert_allclose(new_mean, mean, atol=3)
        assert new_spread[chosen] < spread[chosen] / 3
        assert new_spread[1 - chosen] == pytest.approx(spread[1 - chosen], rel=0.2)

    widget.layer.value, widget.preview.value = channels[chosen], True
    settle(widget)
    assert viewer.layers.index(PREVIEW) == chosen + 1
    assert_only_the_chosen_is_denoised()
    viewer.layers[PREVIEW].visible = False
    assert_allclose(on_screen(viewer)[1], spread)
    viewer.layers[PREVIEW].visible = True
    viewer.dims.set_current_step(0, 1 - viewer.dims.current_step[0])
    assert channels[chosen].visible  # until the new slice's preview is there
    settle(widget)
    assert_only_the_chosen_is_denoised()
    run(widget)
    assert_only_the_chosen_is_denoised()
    widget.strength.value = 1.2  # a preview over the result
    settle(widget)
    assert PREVIEW in viewer.layers
    assert_only_the_chosen_is_denoised()


def test_an_additive_preview_stands_in_for_the_whole_slice(viewer, widget, monkeypatch):
    monkeypatch.setitem(widget_module.PREVIEW_VALUES, "paper", 56**2)
    source = viewer.add_image(NOISY, blending="additive", translate=(3, 4))
    settle(widget)
    preview = viewer.layers[PREVIEW]
    assert (preview.blending, source.visible) == ("additive", False)
    assert_allclose(preview.extent.world, source.extent.world)
    assert 20**2 < np.count_nonzero(preview.data != NOISY) < 56**2
    widget.preview.value = False
    assert source.visible


def test_layers_in_other_units_do_not_move_the_preview(viewer, widget, monkeypatch):
    monkeypatch.setitem(widget_module.PREVIEW_VALUES, "paper", 36**2)
    stack = STACK + 300 * np.arange(12, dtype="f4")[:, None, None]
    source = viewer.add_image(stack, units="um", translate=(2, 0, 0))
    viewer.add_image(stack[::-1], scale=(1000,) * 3, units="nm", visible=False)
    viewer.dims.set_point(0, 7000)
    viewer.scene.camera.center = (30_000, 20_000)
    settle(widget)
    preview = viewer.layers[PREVIEW]
    assert_allclose(preview.extent.world.mean(axis=0), (7, 30, 20), atol=1)
    assert_preview_matches(viewer, source, denoise_nl_ridge(stack), atol=3)


def test_the_first_view_has_the_usual_controls_alone(widget):
    folded = (
        widget.sigma,
        widget.gain,
        widget.region,
        widget.hot_pixels,
        widget.peaks,
        widget.errors,
    )
    assert not any(control.native.isVisible() for control in folded)
    widget.more.click()
    assert all(control.native.isVisible() for control in folded)


@pytest.mark.parametrize(
    ("controls", "keywords"),
    [
        ({"sigma": "1.2e1", "peaks": True}, {"sigma": 12, "preserve_peaks": True}),
        ({"hot_pixels": True}, {"outlier_threshold": 6}),
        ({"gain": "0,5"}, {"noise_model": skridge.PoissonGaussianNoise(a=0.5)}),
    ],
)
def test_what_the_user_knows_and_the_error_map(viewer, widget, controls, keywords):
    pixels = NOISY.copy()
    pixels[20, 30] += 400 * ("hot_pixels" in controls)
    source = viewer.add_image(pixels, name="a")
    widget.preset.value, widget.errors.value = "draft", True
    for name, value in controls.items():
        getattr(widget, name).value = value
    settle(widget)
    denoiser = skridge.NLRidgeDenoiser(preset="draft", **keywords)
    assert_preview_matches(viewer, source, denoiser.transform(pixels), atol=0.5)
    run(widget)
    exec(widget.code.value, names := {"viewer": viewer})
    for result in viewer.layers["a denoised"].data, names["clean"]:
        assert_array_equal(result, denoiser.transform(pixels))
    for error in viewer.layers["a error"].data, names["error"]:
        assert_array_equal(error, skridge.estimate_error(denoiser, pixels))


@pytest.mark.parametrize("shape_type", ["rectangle", "ellipse"])
def test_a_drawn_shape_is_the_flat_region(viewer, widget, shape_type):
    """Only a patch of the second slice is flat, and any other region would be refused."""
    clean = np.kron(add_noise(np.full((2, 10, 10), 100.0), 60, 1), np.ones((8, 8)))
    clean[1, 8:52, 28:72] = 100
    viewer.add_image(add_noise(clean, 5), name="a", scale=(1, 2, 2), translate=(0, 100, 0))
    widget.preset.value, widget.region.value = "draft", viewer.add_shapes(ndim=3)
    settle(widget)
    assert "region" not in widget.code.value
    corners = [(1, 120, 60), (1, 120, 140), (1, 200, 140), (1, 200, 60)]
    widget.region.value.add(np.array(corners), shape_type=shape_type)
    settle(widget)
    assert float(widget.noise.value.split()[-1][:-1]) == pytest.approx(5, rel=0.1)
    widget.preview.value = False
    run(widget)
    assert rms(viewer.layers["a denoised"].data, clean) < 3
    assert_array_equal(viewer.layers["a denoised"].data, repeated(widget, viewer))


def test_messages_name_controls_and_only_those_that_there_are(viewer, widget, said):
    viewer.add_image(add_noise(np.zeros((128, 128)), 10))
    widget.sigma.value = "3"
    settle(widget)
    (warning,) = said
    assert 'Raise "Known sigma".' in warning and "diagnose" not in warning
    widget.gain.value = "2"
    settle(widget)
    assert widget.noise.value == 'Give only one of "Known sigma", "Known gain" and "Flat region".'
    said.clear()
