"""Noise measured on a flat region, or between repeated exposures."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from pictures import astronaut, camera, rms
from scipy import ndimage

from skridge import (
    CameraNoise,
    CorrelatedNoise,
    DenoisingWarning,
    GaussianNoise,
    PoissonGaussianNoise,
    RicianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
    estimate_noise,
)

SHAPE, CORNER = (128, 128), np.s_[:48, :48]
CLOTH = 150 + ndimage.gaussian_filter(np.random.default_rng(9).normal(0, 90, SHAPE), 0.7)
CLOTH[CORNER] = 130 + 0.3 * np.arange(48)
SCENE = camera(*SHAPE).astype(float)
BAYER = np.tile([[0, 1], [1, 2]], (64, 64))
BINOMIAL = np.array([1, 4, 6, 4, 1])
MODELS = {
    "white": GaussianNoise(15),
    "photons": PoissonGaussianNoise(2, 10),
    "grain": CorrelatedNoise.from_kernel(np.outer(BINOMIAL, BINOMIAL) / 5),
    "streaks": CorrelatedNoise.from_kernel(np.full((1, 5), 6)),
    "stripes": CorrelatedNoise(10, stripes=(0.7, 0)),
}
NOISY = MODELS["white"].sample(CLOTH, 0)
TWICE = MODELS["white"].sample(np.stack([CLOTH, CLOTH]), 0)


def loss(noisy, clean, found, true):
    """The RMS error under the model that was found, over that under the true one."""
    results = (denoise_nl_ridge(noisy, noise_model=m, preset="draft") for m in (found, true))
    return np.divide(*(rms(result - clean) for result in results))


class TestRegion:
    @pytest.mark.parametrize("name", MODELS)
    def test_is_as_good_as_the_true_model(self, name):
        noisy = MODELS[name].sample(CLOTH, 0)
        assert loss(noisy, CLOTH, estimate_noise(noisy, region=CORNER), MODELS[name]) < 1.04

    def test_photon_noise_takes_its_slope_from_the_rest(self):
        clean = SCENE.copy()
        clean[CORNER] = 20
        found = estimate_noise(MODELS["photons"].sample(clean, 0), region=CORNER)
        np.testing.assert_allclose(found.variance(np.array([20, 200])), [50, 410], rtol=0.2)

    def test_pieces_at_two_levels_give_the_slope(self):
        clean, mask = CLOTH.copy(), np.zeros(SHAPE, bool)
        clean[CORNER], clean[-48:, -48:], mask[CORNER], mask[-48:, -48:] = 20, 400, True, True
        found = estimate_noise(MODELS["photons"].sample(clean, 0), region=mask)
        assert found.a == pytest.approx(2, rel=0.1)

    def test_rician_background(self):
        clean = CLOTH.copy()
        clean[CORNER] = 0
        found = estimate_noise(RicianNoise(20).sample(clean, 0), "rician", region=CORNER)
        assert found.sigma == pytest.approx(20, rel=0.04)

    def test_every_way_to_pass_it(self, device):
        mask = np.zeros(SHAPE, bool)
        mask[CORNER] = True
        expected = estimate_noise(NOISY, region=CORNER).sigma
        assert expected == pytest.approx(15, rel=0.04)
        for image in NOISY, da.from_array(NOISY, chunks=40), device.array(NOISY), [NOISY, NOISY]:
            assert estimate_noise(image, region=mask).sigma == pytest.approx(expected, rel=1e-4)

    def test_channels_first_and_depth(self):
        noisy = GaussianNoise([5, 10, 20]).sample(np.dstack([CLOTH] * 3), 0).transpose(2, 0, 1)
        found = estimate_noise(noisy, region=CORNER, channel_axis=0)
        np.testing.assert_allclose(found.sigma, [5, 10, 20], rtol=0.05)
        found = estimate_noise(noisy, region=np.s_[1:2, :48, :48], depth_axis=0)
        assert found.sigma == pytest.approx(10, rel=0.05)

    def test_masked_and_hot_pixels_are_left_out(self):
        gaps = np.random.default_rng(1).random(SHAPE) < 0.2
        spoilt = np.where(gaps, 1e6, NOISY)
        spoilt[10, 11:13] = 400
        found = estimate_noise(np.ma.MaskedArray(spoilt, gaps), region=CORNER)
        assert found.sigma == pytest.approx(15, rel=0.05)

    def test_mosaic(self):
        sigmas = np.array([5, 10, 20])
        noisy = GaussianNoise(sigmas[BAYER]).sample(CLOTH + 60 * BAYER, 0)
        found = estimate_noise(noisy, "gaussian", mosaic="RGGB", region=np.s_[1:48, 3:48])
        np.testing.assert_allclose(found.sigma, sigmas, rtol=0.08)

    def test_completes_a_camera(self):
        offset = np.random.default_rng(1).normal(30, 20, SHAPE)
        noisy = CameraNoise(2, offset, 9).sample(CLOTH, 0)
        found = estimate_noise(noisy, CameraNoise(None, offset, 9), region=CORNER)
        assert found.gain == pytest.approx(2, rel=0.08)

    @pytest.mark.parametrize(
        ("region", "message"),
        [
            (np.s_[:10, :10], "too small"),
            (np.s_[500:, :], "too small"),
            (np.zeros(SHAPE, bool), "too small"),
            (np.ones((5, 5), bool), "shape"),
            (np.s_[::2, :], "step"),
            (np.s_[60:100, 60:100], "structure"),
            (np.s_[20:70, 20:70], "structure"),
        ],
    )
    def test_refusals(self, region, message):
        with pytest.raises(ValueError, match=message):
            estimate_noise(NOISY, region=region)

    def test_edges_and_stars_are_structure(self):
        star = 200 * np.exp(-np.sum((np.indices(SHAPE) - 20) ** 2, axis=0) / 5)
        for detail in star, 100.0 * (np.arange(128) > 20):
            with pytest.raises(ValueError, match="structure"):
                estimate_noise(NOISY + detail, region=CORNER)

    def test_saturated_area_and_wrong_type(self):
        with pytest.raises(ValueError, match="no noise"):
            estimate_noise(np.minimum(NOISY, 20), region=CORNER)
        with pytest.raises(TypeError, match="boolean mask"):
            estimate_noise(NOISY, region=(0, 0, 48, 48))


class TestRepeats:
    @pytest.mark.parametrize(
        "true",
        [
            *MODELS.values(),
            SpeckleNoise(8),
            GaussianNoise(np.linspace(5, 30, 128) * np.ones(SHAPE)),
        ],
        ids=[*MODELS, "speckle", "map"],
    )
    def test_is_as_good_as_the_true_model_under_flicker(self, true):
        clean = (CLOTH + SCENE) / 2
        frames = [true.sample(clean, 0), true.sample(1.04 * clean, 1)]
        found = estimate_noise(frames, repeat_axis=0)
        assert type(found) is type(true) and loss(frames[0], clean, found, true) < 1.04

    def test_every_way_to_pass_them(self, device):
        expected = estimate_noise(TWICE, repeat_axis=0).sigma
        assert expected == pytest.approx(15, rel=0.02)
        for frames, axis in [
            (np.moveaxis(TWICE, 0, -1), -1),
            (xr.DataArray(TWICE, dims=["shot", "y", "x"]), "shot"),
            (da.from_array(TWICE, chunks=50), 0),
            (device.array(TWICE), 0),
            (TWICE[[0, 0, 1]], 0),
        ]:
            assert estimate_noise(frames, repeat_axis=axis).sigma == pytest.approx(expected, 1e-4)

    def test_colour_with_shared_noise(self):
        true = CorrelatedNoise([5, 10, 20], channel_correlation=0.6 + 0.4 * np.eye(3))
        frames = true.sample(np.stack([astronaut(96, 96)] * 3), 0).transpose(3, 0, 1, 2)
        found = estimate_noise(frames, repeat_axis=1, channel_axis=0)
        np.testing.assert_allclose(found.sigma, true.sigma, rtol=0.03)
        np.testing.assert_allclose(found.channel_correlation, true.channel_correlation, atol=0.03)

    def test_volume_with_gaps_and_padding(self):
        frames = MODELS["white"].sample(np.stack([[CLOTH, SCENE]] * 2), 0)
        frames[..., :30] = 0
        gaps = np.random.default_rng(1).random(frames.shape) < 0.1
        found = estimate_noise(np.ma.MaskedArray(frames, gaps), repeat_axis=0, depth_axis=1)
        assert found.sigma == pytest.approx(15, rel=0.03)

    def test_mosaic(self):
        frames = MODELS["photons"].sample(np.stack([SCENE * (1 + BAYER) + CLOTH / 9] * 3), 0)
        found = estimate_noise(frames, mosaic="RGGB", repeat_axis=0)
        assert found.a == pytest.approx(2, rel=0.05)

    def test_an_alpha_channel_has_no_noise(self):
        frames = np.stack([TWICE, TWICE[:, ::-1], 0 * TWICE + 255], axis=-1)
        np.testing.assert_allclose(estimate_noise(frames, repeat_axis=0).sigma, [15, 15, 0], 0.02)

    def test_sparse_counts(self):
        counts = np.random.default_rng(0).poisson(SCENE / 1000, (4, *SHAPE))
        found = estimate_noise(counts, repeat_axis=0)
        assert found.variance(np.array([0.15])) == pytest.approx(0.15, rel=0.1)

    @pytest.mark.parametrize("shift", [(0, 0.4), (1, 0), (5, 20)])
    def test_a_scene_that_moved(self, shift):
        frames = np.stack([CLOTH, ndimage.shift(CLOTH, shift, mode="wrap")])
        with pytest.warns(DenoisingWarning, match="scene moved.*single frames"):
            estimate_noise(MODELS["white"].sample(frames, 0), "gaussian", repeat_axis=0)

    def test_an_object_that_moved_is_left_out(self):
        frames = TWICE.copy()
        frames[1, 60:75, 60:75] += 80
        with pytest.warns(DenoisingWarning, match="scene moved.*left out"):
            assert estimate_noise(frames, repeat_axis=0).sigma == pytest.approx(15, rel=0.03)

    @pytest.mark.parametrize(
        ("frames", "options", "message"),
        [
            (TWICE[:1], {}, "one frame"),
            (TWICE[0], {}, "one frame"),
            ([TWICE[0], TWICE[1, 1:]], {}, "one shape"),
            (TWICE[[0, 0]], {}, "identical"),
            (TWICE[:, :8, :8], {}, "too few"),
            (TWICE, {"depth_axis": 0}, "same axis"),
            (TWICE, {"region": CORNER}, "not both"),
        ],
    )
    def test_refusals(self, frames, options, message):
        with pytest.raises(ValueError, match=message):
            estimate_noise(frames, repeat_axis=0, **options)
