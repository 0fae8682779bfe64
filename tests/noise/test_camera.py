"""A calibrated camera, and the other models that take maps."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import astronaut, camera, rms
from sklearn import clone

from skridge import (
    BM3DDenoiser,
    CameraNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    RicianNoise,
    denoise_nl_ridge,
    diagnose,
    estimate_noise,
)

SHAPE = 64, 72
SCENE = camera(*SHAPE).astype(float)
CLEAN = 100 + SCENE / 2
BAYER = np.tile([[0, 1], [1, 2]], (32, 36))
RAMP = np.linspace(1, 4, 72) * np.ones(SHAPE)


def sensor(shape=SHAPE):
    rng = np.random.default_rng(5)
    return CameraNoise(
        rng.normal(2, 0.1, shape), rng.normal(100, 12, shape), rng.lognormal(2, 0.5, shape)
    )


SENSOR = sensor()
FRAME = SENSOR.sample(CLEAN, 0)


def frames(level, count=30, model=SENSOR):
    return model.sample(level * np.ones((count, *model.offset.shape)), int(np.mean(level)))


def denoise(image, model=SENSOR, **options):
    return denoise_nl_ridge(image, noise_model=model, preset="fast", **options)


def by_hand(image, model=SENSOR):
    """Textbook flat-field correction, and the noise that it leaves."""
    gain, offset = model.gain.mean(), model.offset.mean()
    b = model.read_variance * (gain / model.gain) ** 2 - gain * offset
    return (image - model.offset) / model.gain * gain + offset, PoissonGaussianNoise(gain, b)


ERROR = rms(denoise(*by_hand(FRAME)) - CLEAN)


class TestCamera:
    def test_samples_have_the_stated_moments(self):
        drawn = frames(SENSOR.offset.mean() + 50 * SENSOR.gain.mean(), 400)
        assert rms(drawn.mean(axis=0) - SENSOR.offset - 50 * SENSOR.gain) < 0.8
        ratio = drawn.var(axis=0) / SENSOR.variance(drawn.mean(axis=0))
        assert ratio.mean() == pytest.approx(1, abs=0.01) and ratio.std() < 0.08

    @pytest.mark.parametrize("family", [NLRidgeDenoiser, NLBayesDenoiser, BM3DDenoiser])
    def test_is_flat_field_correction(self, family):
        corrected, noise = by_hand(FRAME)
        result = family(noise_model=SENSOR).transform(FRAME)
        assert rms(result - family(noise_model=noise).transform(corrected)) < 0.01
        assert rms(result - CLEAN) < 0.4 * rms(FRAME - CLEAN)

    def test_numbers_are_poisson_gaussian_noise(self):
        frame = CameraNoise(2, 100, 9).sample(CLEAN, 0)
        assert_array_equal(
            denoise(frame, CameraNoise(2, 100, 9)), denoise(frame, PoissonGaussianNoise(2, -191))
        )

    @pytest.mark.parametrize("missing", ["gain", "read_variance"])
    def test_what_is_missing_is_estimated(self, missing):
        partial = clone(SENSOR).set_params(**{missing: None})
        assert rms(denoise(FRAME, partial) - CLEAN) < 1.1 * ERROR
        fitted = NLRidgeDenoiser(noise_model=partial, preset="fast").fit(FRAME)
        assert_array_equal(fitted.noise_model_.offset, SENSOR.offset)
        assert_array_equal(
            pickle.loads(pickle.dumps(fitted)).transform(FRAME), denoise(FRAME, partial)
        )

    def test_by_name(self):
        frame = CameraNoise(2, 100, 9).sample(100 + camera(128, 128), 0)
        found, line = (estimate_noise(frame, name) for name in ("camera", "poisson-gaussian"))
        assert_allclose(found.variance(frame), line.variance(frame), rtol=1e-4)

    def test_colour_in_either_order(self):
        model, clean = sensor((*SHAPE, 3)), 100 + astronaut(*SHAPE) / 2
        frame = model.sample(clean, 0)
        result = denoise(frame, model)
        assert rms(result - clean) < 0.4 * rms(frame - clean)
        first = CameraNoise(*(x.transpose(2, 0, 1) for x in vars(model).values()))
        assert_allclose(
            denoise(frame.transpose(2, 0, 1), first, channel_axis=0).transpose(1, 2, 0), result
        )

    def test_video_and_mask(self):
        video = SENSOR.sample(np.stack([CLEAN] * 6), 0)
        gaps = np.random.default_rng(1).random(video.shape) < 0.02
        result = denoise(np.ma.MaskedArray(video, gaps), depth_axis=0)
        assert rms((result - CLEAN).compressed()) < 0.7 * ERROR
        assert_array_equal(result.data[gaps], video[gaps])

    @pytest.mark.parametrize("gain", [SENSOR.gain, [2, 2, 2], None])
    def test_mosaic_with_hot_pixels(self, gain):
        clean, model = CLEAN + 80 * BAYER, clone(SENSOR).set_params(gain=2)
        model.read_variance[10::15, 9::15] = 1e6
        frame = model.set_params(gain=2 if np.ndim(gain) < 2 else gain).sample(clean, 0)
        result = denoise(frame, model.set_params(gain=gain), mosaic="RGGB")
        assert (
            rms(result - clean) < 1.8 * ERROR and np.abs(result - clean)[10::15, 9::15].max() < 40
        )

    @pytest.mark.parametrize("depth_axis", [None, 0])
    def test_dask_and_other_libraries(self, device, depth_axis):
        model = clone(SENSOR)
        model.gain[30:34, 34:38] = 0
        video = model.sample(np.stack([CLEAN[:, :]] * 2), 0).astype(np.float32)
        expected = denoise(video, model, depth_axis=depth_axis)
        lazy = denoise(da.from_array(video, chunks=(1, 32, 36)), model, depth_axis=depth_axis)
        assert lazy.chunksize == (1, 32, 36) and rms(lazy.compute() - expected) < 0.2
        assert (
            rms(device.host(denoise(device.array(video), model, depth_axis=depth_axis)) - expected)
            < 0.3
        )

    def test_maps_are_not_copied_for_each_frame(self):
        model, peaks = sensor((256, 256)), []
        for count in 2, 40:
            video = da.zeros((count, 256, 256), chunks=(1, 128, 256))
            tracemalloc.start()
            denoise(video, model)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert peaks[1] < peaks[0] + 5 * model.gain.nbytes

    def test_score_and_diagnose(self):
        denoiser = NLRidgeDenoiser(noise_model=SENSOR, preset="fast", data_range=255)
        assert denoiser.score(FRAME) == pytest.approx(denoiser.score(FRAME, CLEAN), abs=1)
        found = diagnose(FRAME, denoiser.transform(FRAME), SENSOR)
        assert found.problems == [] and found.removed < 1.2

    def test_nodata_values_stay(self):
        gaps = np.random.default_rng(1).random(SHAPE) < 0.02
        result = denoise(np.where(gaps, -9999, FRAME))
        assert np.all(result[gaps] == -9999) and rms((result - CLEAN)[~gaps]) < 1.05 * ERROR

    def test_wrong_shape(self):
        with pytest.raises(ValueError, match=r"gain has shape \(64, 72\).*60x72"):
            denoise(FRAME[:60])


class TestFromFrames:
    def test_finds_the_maps(self):
        flicker = 1 + 0.03 * np.sin(np.arange(30))[:, None, None]
        found = CameraNoise.from_frames(frames(0, 100), [frames(1000 * flicker), frames(6000)])
        assert rms(found.gain / SENSOR.gain - 1) < 0.02 and rms(found.offset - SENSOR.offset) < 0.4
        assert rms(found.read_variance / SENSOR.read_variance - 1) < 0.16
        assert rms(denoise(FRAME, found) - CLEAN) < 1.03 * ERROR

    def test_darks_alone(self):
        assert CameraNoise.from_frames(list(frames(0))).gain is None
        assert CameraNoise.from_frames(frames(0, 1)).read_variance is None

    @pytest.mark.parametrize("with_flats", [True, False])
    def test_hot_and_dead_pixels_are_repaired(self, with_flats):
        def spoilt(images):
            images = images.copy()
            images[..., 10, 10], images[..., 40, 20:22] = 65535, 3000
            if with_flats:
                images[..., 50] = 100
            return images.round().astype(np.uint16)

        found = CameraNoise.from_frames(
            spoilt(frames(0)), spoilt(frames(3000)) if with_flats else None
        )
        result = denoise(spoilt(FRAME), found)
        assert rms(result - CLEAN) < 1.15 * ERROR and np.abs(result - CLEAN).max() < 50

    def test_a_mosaic_keeps_its_colours(self):
        found = CameraNoise.from_frames(frames(0), frames(1000.0 * (1 + BAYER)))
        assert rms(found.gain / SENSOR.gain - 1) < 0.02

    @pytest.mark.parametrize(
        ("darks", "flats", "message"),
        [
            (FRAME, None, r"darks must be a stack.*\(64, 72\)"),
            ([], None, "darks must be a stack"),
            (frames(0), frames(900)[:, 1:], r"flats have frames of shape \(63, 72\)"),
            (frames(0), frames(900, 1), "two frames"),
            (frames(0), frames(1), "hardly brighter"),
            (frames(0), frames(4000).clip(0, 4095), "saturated"),
            (frames(0), [frames(900), 3000 + frames(0)], "saturated"),
        ],
    )
    def test_refusals(self, darks, flats, message):
        with pytest.raises(ValueError, match=message):
            CameraNoise.from_frames(darks, flats)


@pytest.mark.parametrize(
    ("kind", "values"),
    [(PoissonGaussianNoise, (0.5, 20.0)), (RicianNoise, (8.0,))],
    ids=["photons", "rician"],
)
class TestMaps:
    def test_a_constant_map_is_a_number(self, kind, values):
        noisy, mapped = kind(*values).sample(SCENE, 0), kind(*(np.full(SHAPE, x) for x in values))
        expected = denoise_nl_ridge(noisy, noise_model=kind(*values))
        assert rms(denoise_nl_ridge(noisy, noise_model=mapped) - expected) < 0.3

    def test_a_map_beats_its_mean(self, kind, values):
        mapped = kind(*(x * RAMP**2 / 4 for x in values))
        noisy = mapped.sample(SCENE, 0)
        uniform = denoise(noisy, kind(*(np.mean(x) for x in vars(mapped).values())))
        assert rms(denoise(noisy, mapped) - SCENE) < 0.9 * rms(uniform - SCENE)

    @pytest.mark.parametrize(
        "options", [{"outlier_threshold": 5}, {"mosaic": "RGGB"}, {"depth_axis": 0}], ids=str
    )
    def test_dask_and_other_libraries(self, kind, values, device, options):
        mapped = kind(*(x * RAMP for x in values))
        noisy = mapped.sample(np.stack([SCENE] * 2), 0).astype(np.float32)
        expected = denoise(noisy, mapped, **options)
        assert rms(expected - SCENE) < 0.6 * rms(noisy - SCENE)
        lazy = denoise(da.from_array(noisy, chunks=(1, 64, 40)), mapped, **options)
        assert rms(lazy.compute() - expected) < 0.3
        assert rms(device.host(denoise(device.array(noisy), mapped, **options)) - expected) < 0.5


def test_a_number_is_estimated_beside_a_map():
    read = 20 * np.tile(RAMP, (2, 2))[:, :128]
    noisy = PoissonGaussianNoise(2, read).sample(camera(128, 128), 0)
    assert estimate_noise(noisy, PoissonGaussianNoise(b=read)).a == pytest.approx(2, rel=0.15)
