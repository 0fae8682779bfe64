"""Volumes and films."""

import dask.array as da
import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, blobs, camera, gain, pan, rms
from skimage import data
from sklearn.model_selection import GridSearchCV

from skridge import (
    BM3DDenoiser,
    CorrelatedNoise,
    GaussianNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    denoise_nl_ridge,
    estimate_noise,
)
from skridge._presets import depth

VOLUME = blobs()
Y = add_noise(VOLUME, 20)
UNRELATED = np.stack(
    [picture()[100:148, 100:148] for picture in (data.camera, data.brick, data.coins, data.gravel)]
).astype(float)


def deep(image, sigma=20, **options):
    return denoise_nl_ridge(image, sigma, **{"depth_axis": 0, "preset": "fast"} | options)


def test_both_steps_are_the_papers(backend):
    y = add_noise(VOLUME[:7, :15, :17], 20)
    sizes = {"patch_size": (4, 3), "group_size": (12, 20), "window_size": 7, "stride": 2}
    sizes |= {"patch_depth": 3, "window_depth": 5}
    _, exact = naive.two_steps(y, lambda x: 400 + 0 * x, naive.ridge("affine"), **sizes)
    assert rms(backend.run(NLRidgeDenoiser(20, depth_axis=0, **sizes), y), exact) < 0.01


@pytest.mark.parametrize("sigma", [8, 25])
@pytest.mark.parametrize(
    ("clean", "kind"),
    [(VOLUME, "volume"), (pan(), "video"), (pan(speed=0), "still"), (UNRELATED, None)],
    ids=["volume", "video", "still", "unrelated"],
)
def test_the_kind_of_depth_is_found(clean, kind, sigma):
    assert depth.kind(add_noise(clean / sigma, 1), len(clean)) == kind


@pytest.mark.parametrize(
    "denoiser",
    [
        *(NLRidgeDenoiser(preset=preset) for preset in ("paper", "draft", "fast", "best")),
        NLRidgeDenoiser(constraint="linear"),
        NLRidgeDenoiser(constraint="convex", preset="fast"),
        NLBayesDenoiser(),
        BM3DDenoiser(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("clean", [VOLUME[:12, :32, :32], pan(8, 32)], ids=["volume", "video"])
def test_depth_beats_slice_by_slice(denoiser, clean):
    y = add_noise(clean, 20)
    results = (denoiser.set_params(sigma=20, depth_axis=axis).transform(y) for axis in (0, None))
    assert gain(*results, clean) > 1


@pytest.mark.parametrize(
    "model",
    [
        PoissonGaussianNoise(3, 20),
        GaussianNoise(np.linspace(8, 30, 40) + np.zeros((40, 1))),
        CorrelatedNoise.from_kernel([[12, 12]]),
    ],
    ids=["photons", "map", "correlated"],
)
@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_every_kind_of_noise(model, preset):
    y = model.sample(VOLUME[..., None], 0)[..., 0]
    results = (deep(y, None, noise_model=model, preset=preset, depth_axis=a) for a in (0, None))
    assert gain(*results, VOLUME) > 1


def test_devices_agree_with_the_compiled_kernels(device, monkeypatch):
    y, denoiser = Y[:8, :20, :20].astype("f4"), NLRidgeDenoiser(20, depth_axis=0, preset="fast")
    result = device.run(denoiser, y)
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    assert rms(result, denoiser.transform(y)) < 0.2


def test_any_axis_may_be_depth():
    expected = deep(Y)
    for axis in 1, 2, -1:
        assert_array_equal(
            np.moveaxis(deep(np.moveaxis(Y, 0, axis), depth_axis=axis), axis, 0), expected
        )
    assert_allclose(deep(np.stack([Y, Y[::-1]], axis=1))[:, 0], expected, atol=0.02)
    assert_allclose(deep(Y.reshape(1, -1), image_shape=Y.shape).reshape(Y.shape), expected)


def test_a_short_last_axis_of_depth_is_not_taken_for_channels():
    y = Y[:3]
    assert_array_equal(np.moveaxis(deep(np.moveaxis(y, 0, -1), depth_axis=-1), -1, 0), deep(y))


def test_colour_films():
    clean = np.stack([astronaut(40, 56)[:, 2 * t : 2 * t + 40] for t in range(8)])
    y = add_noise(clean, 20)
    assert gain(deep(y), deep(y, depth_axis=None), clean) > 1.5
    first = deep(np.moveaxis(y, -1, 0), channel_axis=0, depth_axis=1)
    assert_allclose(np.moveaxis(first, 0, -1), deep(y), atol=0.02)


@pytest.mark.parametrize("shape", [(16, 40, 40), (40, 40), (16, 1, 1), (1, 40, 40)])
def test_sigma_may_broadcast_to_the_volume(shape):
    sigma = np.random.default_rng(0).uniform(15, 25, shape)
    y, full = add_noise(VOLUME, sigma), np.broadcast_to(sigma, VOLUME.shape)
    assert_allclose(deep(y, sigma), deep(y, full), atol=0.05)
    last = deep(np.moveaxis(y, 0, -1), np.moveaxis(full, 0, -1), depth_axis=-1)
    assert_allclose(np.moveaxis(last, -1, 0), deep(y, full), atol=0.05)


def test_missing_voxels_and_slices():
    y = np.ma.masked_where(np.random.default_rng(0).random(Y.shape) < 0.05, Y)
    y[5] = np.ma.masked
    result = deep(y)
    assert_array_equal(result.mask, y.mask)
    assert gain(result.compressed(), deep(Y)[~y.mask], VOLUME[~y.mask]) > -1.5


def test_noise_is_estimated_once_and_scores_work():
    assert estimate_noise(Y, depth_axis=0).sigma == pytest.approx(20, rel=0.05)
    denoiser = NLRidgeDenoiser(preset="fast", depth_axis=0, data_range=255)
    result, (plan,) = denoiser._run(Y)
    assert abs(gain(result, deep(Y, data_range=255), VOLUME)) < 0.15
    assert plan.noise == estimate_noise(Y, depth_axis=0)
    denoiser.set_params(sigma=20)
    assert denoiser.score(Y) == pytest.approx(denoiser.score(Y, VOLUME), abs=1)
    search = GridSearchCV(denoiser, {"window_depth": [1, 7]}, cv=[([0], [0])])
    assert search.set_params(estimator__patch_depth=1).fit([Y], [VOLUME]).best_index_ == 1


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
def test_depth_does_no_harm(preset):
    y = add_noise(UNRELATED, 20)
    assert gain(deep(y, preset=preset), deep(y, preset=preset, depth_axis=None), UNRELATED) > -0.05
    cut = np.concatenate([pan(5, 32), np.stack([UNRELATED[1, :32, :32]] * 5)])
    y = add_noise(cut, 20)
    results = deep(y, preset=preset), deep(y, preset=preset, depth_axis=None)
    assert all(gain(results[0][t], results[1][t], cut[t]) > 0 for t in (4, 5))


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
@pytest.mark.parametrize("speed", [0, 2])
def test_an_event_stays_in_its_frame(preset, speed):
    clean, spot = pan(11, 40, speed), np.hypot(*np.indices((40, 40)) - 20) < 3
    clean[5, spot] += 120
    error = (deep(add_noise(clean, 15), 15, preset=preset) - clean)[:, spot].mean(axis=1)
    assert abs(error[5]) < 0.1 * 120
    assert abs(error[[4, 6]]).max() < 0.06 * 120


def test_one_slice_or_two():
    y = add_noise(camera(40, 40), 20)
    assert_array_equal(deep(y[None])[0], deep(y, depth_axis=None))
    unrelated = UNRELATED[:2]
    for clean in pan(2), VOLUME[:2], unrelated:
        y = add_noise(clean, 20)
        joint, alone = (deep(y, depth_axis=axis, data_range=255) for axis in (0, None))
        assert gain(joint, alone, clean) > (-0.05 if clean is unrelated else 0.3)
    assert gain(deep(Y[:, :3, :5]), Y[:, :3, :5], VOLUME[:, :3, :5]) > 0


@pytest.mark.parametrize("chunks", [(14, -1, -1), (-1, 24, 30), (20, 24, 24)])
def test_chunks_leave_no_seam(chunks):
    y = add_noise(blobs((44, 48, 48)), 20)
    sizes = {"patch_size": 4, "group_size": (12, 24), "window_size": 5, "stride": 3}
    denoiser = NLRidgeDenoiser(depth_axis=0, patch_depth=3, window_depth=5, **sizes)
    lazy = denoiser.transform(da.from_array(y, chunks))
    difference = (lazy.compute() - denoiser.transform(y)) ** 2
    assert max(difference.mean(axis=axes).max() for axes in [(0, 1), (0, 2), (1, 2)]) < 0.1**2


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (Y, {"depth_axis": 3}),
        (Y, {"depth_axis": -4}),
        (Y[0], {"depth_axis": 0}),
        (Y, {"depth_axis": 0, "channel_axis": 1}),
        (Y[..., None], {"depth_axis": 3, "channel_axis": -1}),
        (Y, {"depth_axis": None, "patch_depth": 2}),
    ],
)
def test_a_bad_depth_axis_is_named(image, options):
    with pytest.raises(ValueError, match="depth_axis"):
        deep(image, **options)


def test_a_map_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match=r"sigma has shape \(16, 40, 39\)"):
        deep(Y, np.ones((16, 40, 39)))
