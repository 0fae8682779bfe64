"""Videos as they are shot: shaken, duplicated, with a fixed pattern, and with changing noise."""

import re
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, camera, gain, pan, rms
from scipy import ndimage
from skimage import data

from skridge import (
    BM3DDenoiser,
    CameraNoise,
    CorrelatedNoise,
    DenoisingWarning,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    estimate_error,
    estimate_noise,
)
from skridge._estimation import motion
from skridge._input import sampling
from skridge._method.alignment import Alignment
from skridge._presets import depth

pytestmark = pytest.mark.filterwarnings("error::skridge.DenoisingWarning")
SCENE = data.camera()[60:300, 160:400].astype(float)
CORNERS = np.array([[0, 14], [12, 2], [22, 20], [4, 0], [16, 10], [8, 24]])


def frames_at(corners, side=64, scene=SCENE):
    return np.stack([scene[top : top + side, left : left + side] for top, left in corners + 30])


def fast(sigma=None, **options):
    return NLRidgeDenoiser(sigma, **{"depth_axis": 0, "preset": "fast"} | options)


def unfollowed(denoiser, y, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(motion, "track", lambda frames: np.zeros((len(frames), 2), int))
        return denoiser.transform(y)


SHAKEN = frames_at(CORNERS)
Y = add_noise(SHAKEN, 20)
STILL = pan(10, 64, 0)


@pytest.mark.parametrize("wraps", [False, True])
def test_the_canvas_holds_the_scene_still_and_gives_every_pixel_back(wraps):
    alignment = Alignment(CORNERS, (4, 4) if wraps else (22, 24), (wraps, wraps), (1, 1))
    canvas = alignment.to_canvas(SHAKEN)
    assert np.all(canvas[:, 22:64, 24:64] == SCENE[52:94, 54:94])
    assert_array_equal(alignment.to_frames(alignment.to_canvas(Y), (64, 64)), Y)


def test_motion_is_found_through_gaps_hot_pixels_and_any_scale():
    y, generator = Y.copy(), np.random.default_rng(1)
    y[generator.random(y.shape) < 0.05] = np.nan
    y[:, 30, 30] = 1e5
    for scale in 1e-30, 1, 1e30:
        assert_array_equal(motion.track(scale * y), CORNERS)


@pytest.mark.parametrize("case", ["still", "slow pan", "noise", "subject"])
def test_motion_is_followed_only_where_it_helps(case):
    clean = {"slow pan": pan(10, 64, 2), "noise": 0 * STILL}.get(case, STILL.copy())
    if case == "subject":
        for t, frame in enumerate(clean):
            frame[20:44, 4 * t : 4 * t + 24] = 3 * data.gravel()[:24, :24].astype(float)
    assert not motion.track(add_noise(clean, 10)).any()


def test_a_subject_that_fills_the_middle_is_not_followed(monkeypatch):
    monkeypatch.setattr("skridge._input.sampling._MIDDLE_VALUES", 0)
    clean = np.stack([SCENE[:160, :160]] * len(CORNERS))
    clean[:, 48:112, 48:112] = SHAKEN
    assert fast(10, preset="draft")._run(add_noise(clean)).plans[0].video is None


@pytest.mark.parametrize(
    "denoiser",
    [
        *(fast(20, preset=preset) for preset in ("paper", "draft", "fast", "best")),
        fast(20, constraint="convex"),
        fast(np.linspace(19, 21, 64) * np.ones((64, 1))),
        fast(),
        NLBayesDenoiser(20, depth_axis=0),
        BM3DDenoiser(20, depth_axis=0),
    ],
    ids=range(9),
)
def test_a_shaken_burst_gains_from_its_other_frames(denoiser, monkeypatch):
    assert gain(denoiser.transform(Y), unfollowed(denoiser, Y, monkeypatch), SHAKEN) > 0.7


@pytest.mark.parametrize("mosaic", [None, "RGGB"])
def test_colour_and_raw_bursts(mosaic, monkeypatch):
    clean = frames_at(2 * CORNERS[:4], 96, data.astronaut()[40:, 120:].astype(float))
    if mosaic:
        colours = np.tile([[0, 1], [1, 2]], (48, 48))
        clean = np.take_along_axis(clean, colours[None, ..., None], 3)[..., 0]
    y, denoiser = add_noise(clean, 15), fast(15, mosaic=mosaic)
    assert gain(denoiser.transform(y), unfollowed(denoiser, y, monkeypatch), clean) > 0.5


def test_separate_channels_do_not_share_their_motion():
    denoiser = fast(20, channel_axis=-1, separate_channels=True, preset="draft")
    one, two = (denoiser.transform(np.stack([Y, x], axis=-1))[..., 0] for x in (Y, Y[::-1]))
    assert_allclose(one, two, atol=1e-3)


@pytest.mark.parametrize("sigma", [8, 25])
def test_a_shake_of_under_a_pixel_is_told_from_a_drift(sigma):
    shake = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 2))
    for shifts, kind in (shake, "burst"), (np.outer(range(8), [0.1, 0.3]), "video"):
        clean = np.stack([ndimage.shift(camera(), shift)[8:-8, 8:-8] for shift in shifts])
        assert depth.kind(add_noise(clean / sigma, 1), 8) == kind


def test_devices_agree_with_the_compiled_kernels(device, monkeypatch):
    y = add_noise(frames_at(CORNERS[:3] // 2, 48), 10)[[0, 0, 1, 2]].astype("f4")
    denoiser = fast(10, preset="draft")
    result = device.run(denoiser, y)
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    expected, (plan,) = denoiser._run(y)
    assert plan.video.alignment and plan.video.duplicates.any()
    assert rms(result, expected) < 0.2


SMALL = {"patch_size": 4, "group_size": (8, 16), "window_size": 5, "stride": 3, "n_iter": 1}
SMALL |= {"patch_depth": 2, "window_depth": 3}


@pytest.mark.parametrize("chunks", [(13, -1, -1), (-1, 48, 48)])
def test_chunks_agree_with_the_whole(chunks):
    y = add_noise(frames_at(np.tile(CORNERS // 2, (3, 1)), 96), 20).repeat([1, 3, 2] * 6, axis=0)
    denoiser = fast(20, **SMALL)
    chunked = denoiser.transform(da.from_array(y, chunks)).compute()
    assert max(map(rms, chunked - denoiser.transform(y))) < 0.05


def test_a_long_pan_needs_whole_frames_in_its_chunks(monkeypatch):
    clean = np.stack([data.camera()[130:178, 9 * t + 130 : 9 * t + 310] for t in range(14)])
    y, denoiser = add_noise(clean, 20), fast(20, **SMALL)
    whole = denoiser.transform(y)
    assert gain(whole, unfollowed(denoiser, y, monkeypatch), clean) > 0.7
    assert rms(denoiser.transform(da.from_array(y, (7, -1, -1))), whole) < 0.05
    with pytest.warns(DenoisingWarning, match="motion cannot be followed across chunks"):
        chunked = denoiser.transform(da.from_array(y, (-1, -1, 90)))
    assert gain(chunked.compute(), whole, clean) > -0.3


def test_each_video_of_a_stack_has_its_own_motion():
    y, denoiser = np.stack([Y, Y[[0, 0, 3, 3, 1, 1]]]), fast(20, depth_axis=1, preset="draft")
    each = [fast(20, preset="draft").transform(one) for one in y]
    assert rms(denoiser.transform(y), each) < 0.01
    assert rms(denoiser.transform(da.from_array(y, (1, 3, -1, -1))), each) < 0.01


def test_chunks_in_memory_agree_with_the_whole(monkeypatch):
    y, denoiser = add_noise(frames_at(CORNERS[:3], 160), 20), fast(20, **SMALL)
    whole = denoiser.transform(y)
    monkeypatch.setattr("skridge._run.chunks._LEAST_SIDE", 64)
    monkeypatch.setattr("skridge._run.chunks._LEAST_HALOS", 0)
    assert rms(denoiser.transform(y), whole) < 0.05


@pytest.mark.parametrize("copies", [2, [1, 1, 4, 1, 2, 1]], ids=str)
def test_duplicates_are_one_measurement(copies):
    sigma = np.linspace(18, 22, 6)[:, None, None]
    expected, shares = fast(sigma).transform(Y).repeat(copies, axis=0), []
    result = fast(sigma.repeat(copies, axis=0))._run(Y.repeat(copies, axis=0), shares.append)
    assert abs(gain(result.denoised, expected, SHAKEN.repeat(copies, axis=0))) < 0.1
    assert shares[-2] == pytest.approx(1, abs=0.02)


def test_copies_of_one_frame_are_that_image():
    y, flat = Y[[0] * 4], fast(20, depth_axis=None, data_range=255)
    assert rms(fast(20, data_range=255).transform(y), flat.transform(Y[0])) < 0.01
    errors = estimate_error(fast(20), y, n_probes=1), estimate_error(flat, Y[0], n_probes=1)
    assert errors[0].mean() == pytest.approx(errors[1].mean(), rel=0.1)


def test_frames_that_share_only_their_middles_are_both_kept(monkeypatch):
    monkeypatch.setattr("skridge._input.sampling._MIDDLE_VALUES", 0)
    y = add_noise(pan(4, 96, 0), 10)[[0, 0, 1, 2]]
    y[1, :12] += 100
    assert np.diff(fast(10).transform(y)[:2, :12], axis=0).mean() == pytest.approx(100, abs=3)


GRAIN = CorrelatedNoise.from_kernel(np.outer([1, 2.5, 1], [1, 2.5, 1]) * 15 / 8.25)


@pytest.mark.parametrize("speed", [0, 1])
def test_grain_is_measured_between_frames(speed):
    texture = ndimage.gaussian_filter(data.gravel().astype(float), 0.7)
    clean = frames_at(np.outer(range(10), [0, speed]), 80, texture)
    y = GRAIN.sample(clean[..., None], 0)[..., 0]
    result, (plan,) = fast()._run(y)
    assert gain(result, fast(noise_model=GRAIN).transform(y), clean) > -0.3
    assert plan.noise == estimate_noise(y, depth_axis=0)
    assert plan.noise.sample(0 * clean[..., None], 1).std() == pytest.approx(15, rel=0.06)


def test_frames_settle_what_one_frame_leaves_in_doubt(monkeypatch):
    monkeypatch.setattr("skridge._estimation.kind._HARMFUL", -1)  # no spectrum is ever risked
    y = GRAIN.sample(STILL[..., None], 0)[..., 0]
    with pytest.warns(DenoisingWarning, match="only white noise is removed"):
        estimate_noise(y)
    found = estimate_noise(y, depth_axis=0)
    assert found.sample(0 * y[..., None], 1).std() == pytest.approx(15, rel=0.1)


def test_the_middles_of_a_long_video_fit_a_small_worker():
    video = da.zeros((300, 2000, 2000, 3))
    assert sampling.middles(video).nbytes < 70e6


def test_grain_that_grows_with_the_brightness():
    clean = pan(10, 96, 0)
    y = clean + np.sqrt(clean / 120) * GRAIN.sample(0 * clean[..., None], 0)[..., 0]
    dark, bright = estimate_noise(y, depth_axis=0).variance(np.array([[30.0, 180.0]]))[0]
    assert 2.5 < bright / dark < 10


def test_noise_that_slices_share_is_not_measured_between_them():
    noise = ndimage.gaussian_filter(add_noise(0 * STILL, 1), (1.2, 0.8, 0.8))
    y = 100 + 15 * noise / noise.std()
    assert estimate_noise(y, depth_axis=0).sample(0 * y[..., None], 1).std() > 12


@pytest.mark.parametrize("axis", [1, 2])
def test_stripes_that_stay_go_with_no_parameter(axis):
    clean = pan(10, 96, 1)
    plain, stripes = add_noise(clean, 8), add_noise(np.zeros((96, 1)), 5, seed=1)
    y = plain + (stripes if axis == 1 else stripes.T)
    result = fast().transform(y)
    assert rms((result - clean).mean(axis=(0, 3 - axis))) < (3.2, 1.5)[axis - 1]  # rows do not move
    assert rms(fast().transform(da.from_array(y, (5, -1, -1))), result) < 0.3


@pytest.mark.filterwarnings("ignore:Noise cannot be told from texture")
def test_a_scene_of_lines_is_no_fixed_pattern():
    clean = np.stack([data.brick()[:96, :96] + 30.0 * (np.arange(96) % 6 < 2)] * 6)
    y = add_noise(clean, 8)
    assert gain(fast().transform(y), fast(8).transform(y), clean) > -0.3


@pytest.mark.parametrize("speed", [0, 2])
def test_a_cameras_offset_is_estimated_from_the_video(speed):
    clean, offset = 100 + pan(12, 64, speed), add_noise(np.full((64, 64), 100.0), 10, seed=1)
    y = CameraNoise(0.5, offset, 16).sample(clean[..., None], 0)[..., 0]
    result = fast(noise_model="camera").transform(y)
    assert gain(result, fast(noise_model=PoissonGaussianNoise(0.5, -34)).transform(y), clean) > 2.5
    model = estimate_noise(y, "camera", depth_axis=0)
    assert np.corrcoef(model.offset.ravel(), offset.ravel())[0, 1] > 0.75
    assert rms(fast(noise_model=model).transform(y), result) < 0.01


def test_a_cameras_offset_has_the_axes_of_the_video():
    y = add_noise(np.stack([STILL[:4, :32, :40]] * 3), 5) + add_noise(
        np.zeros((3, 1, 32, 40)), 9, 1
    )
    denoiser = fast(noise_model="camera", channel_axis=0, depth_axis=1).fit(y)
    assert denoiser.noise_model_.offset.shape == (3, 32, 40)
    assert rms(denoiser.transform(y[:, :2]), STILL[:2, :32, :40]) < 6


SIGMAS = {"step": [5] * 6 + [15] * 4, "ramp": np.geomspace(5, 20, 10), "flash": [8] * 9 + [24]}


@pytest.mark.parametrize("change", SIGMAS)
def test_noise_is_followed_in_time(change):
    clean, sigma = pan(10, 64, 1), np.reshape(SIGMAS[change], (-1, 1, 1))
    y = add_noise(clean, sigma)
    result = fast().transform(y)
    assert gain(result, fast(sigma).transform(y), clean) > -0.4
    assert rms(fast().transform(da.from_array(y, (5, -1, -1))), result) < 0.3


@pytest.mark.parametrize("model", [PoissonGaussianNoise(1, 0), GRAIN], ids=["photons", "grain"])
def test_a_change_of_gain(model):
    clean = pan(12, 80, 1)
    noise = model.sample(clean[..., None], 0)[..., 0] - clean
    y = clean + noise * np.repeat([0.5, 1.2], 6)[:, None, None]
    halves = np.concatenate([fast().transform(half) for half in (y[:6], y[6:])])
    assert gain(fast().transform(y), halves, clean) > -0.4


def test_bleaching_changes_no_model():
    clean = pan(10, 80, 0) * np.geomspace(1, 0.25, 10)[:, None, None]
    y = np.random.default_rng(0).poisson(clean).astype(float)
    assert fast(preset="draft")._run(y).plans[0].noise == estimate_noise(y, depth_axis=0)


def test_frames_that_registration_smoothed_unequally():
    shifts = np.random.default_rng(1).uniform(0.3, 0.7, (12, 2)) * (np.arange(12) % 3 > 0)[:, None]
    clean, y = (
        np.stack(
            [ndimage.shift(x, by, order=1)[2:, 2:] for x, by in zip(frames, shifts, strict=True)]
        )
        for frames in (pan(12, 80, 0), add_noise(pan(12, 80, 0), 15))
    )
    with warnings.catch_warnings(action="ignore"):
        told = fast(15).transform(y)
    assert gain(fast().transform(y), told, clean) > -0.7


def test_the_command_names_noise_that_changes(run):
    np.save("video.npy", add_noise(STILL, np.geomspace(5, 20, 10)[:, None, None]))
    out, err = run("denoise video.npy -o clean.npy --depth-axis 0 --preset draft")
    assert re.search("changing in time.* noise, .* from ", " ".join(out + err))


def test_blank_and_missing_frames():
    y = np.ma.masked_array(np.concatenate([Y, 0 * Y[:2], Y[:2]]))
    y[-2:] = np.ma.masked
    result = fast().transform(y)
    assert_array_equal(result.mask, y.mask)
    assert gain(result[:6], fast(20).transform(Y), SHAKEN) > -0.7
