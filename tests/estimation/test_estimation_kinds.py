"""Spectra, stripes and maps, found through the public interface, and what might fool them."""

import io

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from skridge import (
    CorrelatedNoise,
    GaussianNoise,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    RicianNoise,
    SpeckleNoise,
    denoise_nl_ridge,
    estimate_noise,
)

PICTURE = data.camera()[30:222, 200:392].astype(float)
ROWS, COLUMNS = np.indices(PICTURE.shape)
SLOPING = 5 + 15 * COLUMNS / 191


def normal(shape=PICTURE.shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def near_lags(model):
    """The covariance of a pixel with its eight neighbours."""
    return model.sigma**2 * model._covariance(1, 1)[0, 0]


def error(result, clean):
    return np.sqrt(np.mean((result - clean) ** 2))


@pytest.mark.parametrize(
    "kernel",
    [np.outer([1, 2, 1], [1, 2, 1]), np.ones((1, 4)), np.eye(3), np.eye(3)[::-1], [[1, -1]]],
    ids=["grain", "streaks", "falling", "rising", "high-pass"],
)
def test_autocovariance(kernel):
    kernel = 15 * np.divide(kernel, np.linalg.norm(kernel))
    model = estimate_noise(PICTURE + ndimage.convolve(normal(), kernel))
    assert type(model) is CorrelatedNoise
    expected = near_lags(CorrelatedNoise.from_kernel(kernel))
    np.testing.assert_allclose(near_lags(model), expected, atol=0.25 * 15**2)


def test_scale_of_a_given_autocovariance():
    truth = CorrelatedNoise.from_kernel(np.full((2, 2), 6))
    given = CorrelatedNoise(autocovariance=truth.autocovariance)
    model = estimate_noise(truth.sample(PICTURE, 0), given)
    assert model.sigma == pytest.approx(12, rel=0.12)
    np.testing.assert_array_equal(model.autocovariance, truth.autocovariance)


def test_colour_components_have_their_own_spectra():
    clean = data.astronaut()[:192, 100:292].astype(float)
    coarse = ndimage.gaussian_filter(normal((192, 192, 3)), 1.5, axes=(0, 1))
    noise = 8 * normal()[..., None] + 40 * (coarse - coarse.mean(axis=2, keepdims=True))
    model = estimate_noise(clean + noise)
    covariance = model._covariance(3, 1) * np.outer(model.sigma, model.sigma)[..., None, None]
    for colour, neighbours in ([1, 1, 1], 0), ([1, 0, -1], 0.89):
        lags = np.einsum("c,d,cdyx->yx", colour, colour, covariance)
        assert lags[1, 2] / lags[1, 1] == pytest.approx(neighbours, abs=0.25)


def test_components_are_filtered_apart_without_edges_to_relate_the_channels():
    opponent = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]).T / np.sqrt([3, 2, 6])
    lags = np.zeros((3, 3, 3))
    lags[0, 1, 1], lags[1:] = 1, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]) / 4
    model = CorrelatedNoise(10, lags, components=opponent)
    noisy = model.sample(np.zeros((64, 64, 3)), 0)
    parts = zip(np.moveaxis(noisy @ opponent, -1, 0), lags, strict=True)
    apart = [denoise_nl_ridge(x, noise_model=CorrelatedNoise(10, own)) for x, own in parts]
    assert denoise_nl_ridge(noisy, noise_model=model).std() < 1.15 * np.std(apart)


@pytest.mark.parametrize("quality", [75, 95])
def test_compressed_photograph(quality):
    clean = ndimage.zoom(data.chelsea()[60:156, 120:216].astype(float), (2, 2, 1))
    grain = ndimage.gaussian_filter(normal(clean.shape), 0.7, axes=(0, 1))
    file = io.BytesIO()
    pixels = np.clip(clean + 20 * grain, 0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    noisy = np.asarray(Image.open(file))
    assert error(denoise_nl_ridge(noisy, preset="fast"), clean) < 0.75 * error(noisy, clean)


@pytest.mark.parametrize(("rows", "columns"), [(6, 0), (0, 3), (20, 8)])
def test_stripes(rows, columns):
    offsets = rows * normal((192, 1), 1) + columns * normal((1, 192), 2)
    model = estimate_noise(PICTURE + 10 * normal() + offsets)
    assert model.sigma == pytest.approx(10, rel=0.1)
    assert model.sigma * np.array(model.stripes) == pytest.approx([rows, columns], rel=0.3)


def test_stripes_under_photon_noise():
    counts = np.random.default_rng(1).poisson(PICTURE)
    model = estimate_noise(counts + 6 * normal((192, 1)))
    assert model.slope == pytest.approx(1, rel=0.2)
    assert model.stripes[0] > 0


@pytest.mark.parametrize(
    "pattern",
    [
        -40.0 * (ROWS % 4 == 0),
        -40.0 * (ROWS % 13 == 0),
        -40.0 * (ROWS * 0.137 % 1 < 0.2),
        -40.0 * (normal((192, 1)) > 1.3),
        20 * np.sin(1.3 * ROWS) * np.sin(1.1 * COLUMNS),
        20 * np.sin(0.9 * ROWS + 0.5 * COLUMNS),
    ],
    ids=["ruled closely", "ruled", "ruled off the grid", "a few lines", "weave", "twill"],
)
def test_ruled_lines_and_fabric_are_not_noise(pattern):
    model = estimate_noise(PICTURE / 4 + pattern + 5 * normal(seed=1))
    assert type(model) is GaussianNoise
    assert model.sigma == pytest.approx(5, rel=0.15)


def crowd(name):
    field = ndimage.gaussian_filter(normal(seed=1), 1.5)
    shapes = {"stars": normal(seed=1) > 1.5, "walls": np.abs(field) < 0.04, "cells": field > 0.06}
    image = ndimage.gaussian_filter(1.0 * shapes[name], 1.2)
    return 10 + 200 * image / image.max()


@pytest.mark.parametrize("name", ["stars", "walls", "cells"])
@pytest.mark.parametrize("truth", [GaussianNoise(12), PoissonGaussianNoise(2, 0)], ids=repr)
def test_a_crowd_is_not_coarse_noise(name, truth):
    clean = crowd(name)
    noisy = truth.sample(clean, 0)
    blind, informed = (denoise_nl_ridge(noisy, noise_model=m) for m in (None, truth))
    assert error(blind, clean) < 1.15 * error(informed, clean)


def test_coarse_and_white_noise_in_a_dark_frame():
    coarse = ndimage.gaussian_filter(normal(seed=1), 1.2)
    noisy = 10 * coarse / coarse.std() + 5 * normal()
    assert denoise_nl_ridge(noisy).std() < 0.5 * noisy.std()


@pytest.mark.parametrize("name", [None, "local"])
def test_noise_that_varies_with_position(name):
    model = estimate_noise(PICTURE + SLOPING * normal(), name)
    assert type(model) is GaussianNoise
    assert np.mean(np.abs(np.log(model.sigma / SLOPING))) < 0.1


def test_map_of_a_large_colour_image_is_placed_by_its_sample():
    sigma = np.linspace(4, 16, 1500)[:, None, None] * [1, 2, 1] + np.zeros((1, 64, 1))
    model = estimate_noise(sigma * normal(sigma.shape), "local")
    assert np.mean(np.abs(np.log(model.sigma / sigma))) < 0.07


def test_map_of_a_lazy_image():
    noisy = (PICTURE + SLOPING * normal())[:96]
    lazy = da.from_array(noisy, chunks=(96, 100))
    assert isinstance(estimate_noise(lazy).sigma, da.Array)
    expected = denoise_nl_ridge(lazy, estimate_noise(noisy).sigma, preset="fast")
    np.testing.assert_allclose(denoise_nl_ridge(lazy, preset="fast"), expected, atol=1e-2)


def test_map_of_a_volume():
    volume = np.stack([PICTURE[:64] + SLOPING[:64] * normal((64, 192), seed) for seed in range(3)])
    model = estimate_noise(volume, depth_axis=0)
    assert np.mean(np.abs(np.log(model.sigma / SLOPING[:64]))) < 0.1


def test_fitted_map_does_not_fix_the_size():
    noisy = PICTURE + SLOPING * normal()
    denoiser = NLRidgeDenoiser(preset="fast").fit(noisy)
    assert denoiser.noise_model_.sigma.shape == PICTURE.shape
    expected = denoise_nl_ridge(noisy[:64], preset="fast")
    np.testing.assert_array_equal(denoiser.transform(noisy[:64]), expected)
    with pytest.raises(ValueError, match="different sizes"):
        estimate_noise([noisy, noisy[:64]], "local")


@pytest.mark.parametrize("width", [10, 40])
def test_nearly_clean_bars(width):
    frame = 16 + 0.6 * normal((192, 192 + 2 * width), seed=1)
    frame[:, width:-width] = PICTURE + 12 * normal()
    assert estimate_noise(frame).sigma == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize("bars", [((0, 30), (0, 0)), ((14, 20), (25, 25))])
def test_bars_do_not_hide_correlated_noise(bars):
    truth = CorrelatedNoise.from_kernel(np.full((2, 2), 7) + np.diag([4, 0]))
    frame = np.pad(truth.sample(PICTURE, 0), bars, constant_values=np.nan)
    model = estimate_noise(np.where(np.isnan(frame), 16 + 0.4 * normal(frame.shape), frame))
    np.testing.assert_allclose(near_lags(model), near_lags(truth), atol=0.25 * truth.sigma**2)


def test_loud_background():
    radius = np.hypot(ROWS - 80, COLUMNS - 110)
    model = estimate_noise(np.where(radius < 36, PICTURE + 8 * normal(), 150 * normal(seed=1)))
    assert np.median(model.sigma[radius < 24]) == pytest.approx(8, rel=0.2)
    assert np.median(model.sigma[radius > 60]) == pytest.approx(150, rel=0.1)


@pytest.mark.parametrize(("marker", "share"), [(-9999, 0.1), (3e38, 0.01), (65535, 0.03)])
def test_no_data_markers(marker, share):
    gaps = np.random.default_rng(1).random(PICTURE.shape) < share
    model = estimate_noise(np.where(gaps, marker, PICTURE + 10 * normal()))
    assert model.sigma == pytest.approx(10, rel=0.1)


def test_hot_pixels_on_a_flat_sky_are_not_photons():
    hot = (normal(seed=1) > 2.6) * np.random.default_rng(2).uniform(150, 3000, PICTURE.shape)
    assert estimate_noise(100 + 10 * normal() + hot).sigma == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("padding", [0, 100])
def test_ripple_of_splines(padding):
    image = ndimage.rotate(np.pad(PICTURE + 10 * normal(), 60, constant_values=padding), 10)
    variance = estimate_noise(image[40:-40, 40:-40]).variance(image[40:-40, 40:-40])
    assert np.sqrt(variance[100:-100, 100:-100].mean()) == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("background", [2, 20])
def test_frames_of_a_film_get_one_kind(background):
    spots = np.zeros((96, 96))
    spots[10::37, 20::41] = 300 * background
    clean = background + ndimage.gaussian_filter(spots, 2.5)
    models = [
        estimate_noise(frame) for frame in np.random.default_rng(0).poisson(clean, (8, 96, 96))
    ]
    assert {type(model) for model in models} == {PoissonGaussianNoise}
    assert [model.a for model in models] == pytest.approx([1] * 8, rel=0.5)


@pytest.mark.parametrize("mean", [0.01, 0.1])
def test_sparse_counts(mean):
    model = estimate_noise(np.random.default_rng(0).poisson(PICTURE * mean / PICTURE.mean()))
    assert model.a == pytest.approx(1, rel=0.1)
    assert abs(model.b) < 0.2 * mean


def test_sparse_counts_with_a_gain():
    model = estimate_noise(PoissonGaussianNoise(4321.1, 0).sample(PICTURE + 0.3, 0))
    assert model.a == pytest.approx(4321.1, rel=0.1)


@pytest.mark.parametrize("sigma", [5, 40])
def test_rician_sigma(sigma):
    model = estimate_noise(RicianNoise(sigma).sample(np.pad(PICTURE, 30), 0), "rician")
    assert model.sigma == pytest.approx(sigma, rel=0.06)


@pytest.mark.parametrize("looks", [1, 4, 30])
def test_speckle_is_found_unaided(looks):
    model = estimate_noise(SpeckleNoise(looks).sample(10 ** (PICTURE / 128), 0))
    assert type(model) is SpeckleNoise
    assert model.looks == pytest.approx(looks, rel=0.12)


def test_speckle_in_decibels_is_refused():
    with pytest.raises(ValueError, match="decibels"):
        estimate_noise(10 * np.log10(SpeckleNoise(4).sample(PICTURE / 300 + 0.01, 0)), "speckle")


def test_many_bands_predict_each_others_texture():
    textures = 30 * normal((48, 48, 3))
    sigma = np.linspace(1, 4, 40)
    cube = textures @ normal((3, 40), seed=1) + sigma * normal((48, 48, 40), seed=2)
    ratio = estimate_noise(cube, channel_axis=-1).sigma / sigma
    assert np.median(ratio) == pytest.approx(1, abs=0.1)
