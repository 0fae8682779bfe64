"""Ill-conditioned groups, and scenes that invite specks."""

import numpy as np
import pytest
import sweep
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, camera, rms

from skridge import (
    BM3DDenoiser,
    CorrelatedNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
    estimate_noise,
)
from skridge._noise.anscombe import Anscombe

pytestmark = pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")
rng = np.random.default_rng
PRESETS = [{"preset": name} for name in ("paper", "draft", "fast", "best")]


@pytest.fixture(params=[*PRESETS, NLBayesDenoiser, BM3DDenoiser], ids=str)
def denoiser(request):
    return NLRidgeDenoiser(**request.param) if isinstance(request.param, dict) else request.param()


def test_stars_under_blurred_noise(denoiser):
    """That noise has no power at some frequencies, and the contrast is at float32's limit."""
    model = CorrelatedNoise.from_kernel(np.outer([1, 2, 1], [1, 2, 1]) / 6)
    for seed in range(3):
        clean = 38 * sweep.stars(rng(seed), (48, 48))
        y = model.sample(clean, seed)
        assert rms(denoiser.set_params(noise_model=model).transform(y), clean) < 0.8


@pytest.mark.parametrize("height", [1e5, 1e8, 1e11])
def test_one_very_bright_pixel(denoiser, height):
    clean = np.zeros((32, 32))
    clean[12, 20] = height
    for seed in range(3):
        result = denoiser.set_params(sigma=1).transform(add_noise(clean, 1, seed))
        assert np.abs(result - clean).max() < 5
        assert rms(result, clean) < 0.6


def test_bm3d_keeps_a_bright_pixel_of_an_unusual_colour():
    clean = np.zeros((32, 32, 3))
    clean[:, 16:], clean[12, 8] = 30, (116, 92, 92)  # 20 sigma from grey
    assert np.abs(BM3DDenoiser(1).transform(add_noise(clean, 1)) - clean).max() < 8


def test_dark_points_that_hold_photons_are_stabilised_as_they_are():
    counts = np.full((9, 9, 1), 30.0)
    counts[4, 4] = 6
    assert_allclose(Anscombe(1, 0).forward(counts), 2 * np.sqrt(counts + 3 / 8))


def test_noise_is_found_where_no_block_fits_between_edges():
    clean = np.kron(1e3 * rng(0).random((12, 12)), np.ones((5, 5)))
    assert estimate_noise(add_noise(clean, 2), "gaussian").sigma == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("sigma", [1e-11, 1e-15])
def test_a_tiny_sigma_returns_the_input(denoiser, sigma):
    y = add_noise(camera(40, 40))
    assert_allclose(denoiser.set_params(sigma=sigma).transform(y), y, rtol=0, atol=1e-6)


@pytest.mark.parametrize("preset", ["fast", "best"])
@pytest.mark.parametrize("read_noise", [2, 3, 4])
def test_read_noise_leaves_no_black_specks(preset, read_noise):
    model = PoissonGaussianNoise(1, read_noise**2)
    y = model.sample(np.full((112, 112), 0.5), 0)
    result = denoise_nl_ridge(y, noise_model=model, preset=preset)
    assert result.min() > 0.5 - read_noise
    assert result.mean() == pytest.approx(y.mean(), abs=0.05 * read_noise)


def test_true_dark_points_and_padding_stay_under_photon_noise():
    y = PoissonGaussianNoise(1, -100).sample(np.full((48, 48), 300.0), 0)
    y[20, 20], y[:, :8] = 101, 0
    result = denoise_nl_ridge(y, noise_model=PoissonGaussianNoise(1, -100), preset="fast")
    assert result[20, 20] < 135
    assert_array_equal(result[:, :8], 0)


@pytest.mark.parametrize("side", [1, 2])
def test_speckle_keeps_a_bright_target(denoiser, side):
    y = SpeckleNoise(16).sample(np.full((40, 40), 100.0), 0)
    target = np.s_[20 : 20 + side, 20 : 20 + side]
    y[target] = 1e6
    result = denoiser.set_params(noise_model=SpeckleNoise(16)).transform(y)
    assert_allclose(result[target], 1e6, rtol=0.01)


def test_speckle_leaves_no_glow_beside_a_bright_area():
    clean = np.where(np.arange(64) < 32, 1.0, 1000) + np.zeros((64, 1))
    result = denoise_nl_ridge(SpeckleNoise(2).sample(clean, 0), noise_model=SpeckleNoise(2))
    assert result[:, 31].mean() < 1.6


ROWS, COLUMNS = np.indices((48, 48))
GAPS = np.where(np.isin(ROWS, [22, 24]) & (ROWS == COLUMNS), np.nan, 0)


@pytest.mark.parametrize(
    "clean",
    [
        1000.0 * (COLUMNS + 0.3 * ROWS > 18.5),
        1000.0 * (ROWS == COLUMNS) + GAPS,
        1e5 * np.exp(-((ROWS - 44) ** 2 + (COLUMNS - 45) ** 2) / 8),
        1e4 * np.exp(-((ROWS - 23) ** 2 + (COLUMNS - 23) ** 2) / 2) + GAPS,
    ],
    ids=["edge at the border", "line with gaps", "slope into a corner", "star with gaps"],
)
def test_structure_beside_the_unknown_is_no_outlier(clean):
    y = add_noise(clean, 3)
    assert_array_equal(denoise_nl_ridge(y, 3, outlier_threshold=5), denoise_nl_ridge(y, 3))


@pytest.mark.parametrize("shape", [(19, 127), (40, 48), (51, 79)])
def test_a_small_x_trans_star_field_improves(shape):
    for seed in range(4):
        clean = 100 + 300 * sweep.stars(rng(seed), shape)
        y = rng(seed).poisson(clean)
        assert rms(denoise_nl_ridge(y, mosaic="X-Trans", preset="fast"), clean) < rms(y, clean)


def test_a_narrow_mosaic_is_refused_as_that():
    with pytest.raises(ValueError, match="mosaic is too narrow"):
        denoise_nl_ridge(add_noise(np.zeros((4, 100))), mosaic="X-Trans")
