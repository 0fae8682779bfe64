"""With no parameter: the noise goes, the texture stays, and doubt is said."""

import warnings

import numpy as np
import pytest
from pictures import rms
from scipy import ndimage
from skimage import data

from skridge import (
    CorrelatedNoise,
    DenoisingWarning,
    GaussianNoise,
    PoissonGaussianNoise,
    denoise_nl_ridge,
    estimate_noise,
)
from skridge._estimation import network, periodogram
from skridge._estimation.kind import Evidence

SCENE = data.camera()[40:200, 170:330].astype(float)


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def grain(shape, width, seed=0):
    noise = ndimage.gaussian_filter(normal(shape, seed), width, axes=(0, 1))
    return noise / noise.std()


def denoise(image, *args, **options):
    return denoise_nl_ridge(image, *args, preset="fast", n_threads=1, **options)


def test_the_periodogram_is_the_spectrum():
    kernel = np.array([[1, 2, 0], [0, 3, 1.0]])
    model = CorrelatedNoise.from_kernel(kernel)
    noise = model.sample(np.zeros((512, 512, 1)), 0)
    (blocks,) = periodogram.channel_sets(periodogram.cut([noise])[0])
    measured = blocks.power.sum(axis=0).mean(axis=1)[0] * blocks.mixing.item() ** 2
    true = np.abs(np.fft.rfft2(kernel, (16, 16))).ravel() ** 2
    np.testing.assert_allclose(measured[1:], true[1:], rtol=0.2, atol=0.03 * true.max())


def test_the_network_is_small():
    assert network.WEIGHTS.stat().st_size <= 100_000


def textures():
    height = ndimage.gaussian_filter(normal((192, 192)), 1.5)
    relief = np.gradient(np.abs(height))[0]
    return {
        "grass": data.grass()[:192, :192],
        "gravel": data.gravel()[200:392, :192],
        "leather": 128 + 90 * np.tanh(relief / relief.std()),
        "fine gravel": data.gravel()[::2, ::2],
    }


@pytest.mark.parametrize("name", textures())
def test_a_clean_texture_is_left_alone(name):
    image = np.round(textures()[name] * 1.0)
    with warnings.catch_warnings(action="ignore", category=DenoisingWarning):
        assert rms(denoise(image), image) < 2.55  # 40 dB


def test_a_demosaiced_image_of_high_gain():
    clean = ndimage.zoom(data.coffee()[100:132, 200:232] / 2 + 60, (5, 5, 1))
    rows, columns = np.indices(clean.shape[:2])
    sites = (rows % 2 + columns % 2)[..., None] == np.arange(3)
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    noise = ndimage.convolve(25 * normal(clean.shape) * sites, tent) / ndimage.convolve(
        sites * 1, tent
    )
    assert rms(denoise(clean + noise), clean) < 0.25 * rms(noise)


def test_speckle_in_logarithms_that_rises_towards_coarse_scales():
    clean = 90 + 60 * ndimage.gaussian_filter(1.0 * (np.indices((192, 192))[0] % 96 > 60), 2)
    waves = ndimage.gaussian_filter(normal((2, 192, 192)), (0, 0.4, 0.4))
    speckle = np.log(np.square(waves).sum(axis=0))
    noisy = clean + 22 * (speckle - speckle.mean()) + 5 * grain(clean.shape, 1.5, seed=1)
    blind, white = (denoise_nl_ridge(noisy, noise_model=name) for name in (None, "gaussian"))
    assert rms(blind, clean) < 0.9 * rms(white, clean)


@pytest.mark.parametrize("model", [GaussianNoise(8), GaussianNoise(30), PoissonGaussianNoise(2, 9)])
@pytest.mark.parametrize("name", ["camera", "moon", "cell", "astronaut", "grass"])
def test_plain_noise_draws_no_doubt(name, model):
    noisy = model.sample(getattr(data, name)()[100:292, 150:342], 0)
    with warnings.catch_warnings(action="error"):
        assert type(estimate_noise(noisy)) is not CorrelatedNoise


def test_where_texture_and_noise_look_alike_the_user_is_told():
    """Grain on a texture of its own scale. Each case must come out right, or with the warning."""
    warned = 0
    for seed, sigma in enumerate([4, 6, 8, 10, 13, 16, 20, 25]):
        field = grain((160, 160), 1.1, seed + 10)
        clean = 120 + 40 * np.tanh(0.6 * field + 0.3)
        kernel = ndimage.gaussian_filter(np.pad([[1.0]], 4), 0.9)
        truth = CorrelatedNoise.from_kernel(sigma * kernel / np.linalg.norm(kernel))
        noisy = truth.sample(clean, seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = estimate_noise(noisy)
        if caught:
            warned += 1
            assert all(word in str(caught[0].message) for word in ("region", "repeat_axis"))
        else:
            with warnings.catch_warnings(action="ignore"):
                blind, informed = (denoise(noisy, noise_model=own) for own in (model, truth))
            assert rms(blind, clean) < np.sqrt(2) * rms(informed, clean)
    assert warned


def test_a_spectrum_that_might_be_texture_is_not_acted_on(monkeypatch):
    noisy = SCENE + 10 * grain(SCENE.shape, 0.8)
    assert type(estimate_noise(noisy)) is CorrelatedNoise
    monkeypatch.setattr(Evidence, "_loss_if_texture", lambda self: 10.0)
    with pytest.warns(DenoisingWarning, match="only white noise is removed"):
        assert type(estimate_noise(noisy)) is not CorrelatedNoise
    assert estimate_noise(noisy, "correlated").autocovariance is not None


@pytest.mark.parametrize("scale", [1e-160, 1e160])
@pytest.mark.parametrize("width", [0, 0.8])
def test_extreme_scales(scale, width):
    clean = SCENE[:96, :96]
    noisy = clean + 10 * grain(clean.shape, width)
    expected = rms(denoise(noisy), clean)
    assert rms(denoise(noisy * scale) / scale, clean) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("values", [(-9999, -32768), (9999, 1e30), (-1e30, -9999, 65535)])
def test_several_no_data_values(values):
    which = np.random.default_rng(1).integers(30, size=SCENE.shape)
    gaps = which < len(values)
    noisy = np.where(gaps, np.take(values, which, mode="clip"), SCENE + 10 * normal(SCENE.shape))
    result = denoise(noisy)
    np.testing.assert_array_equal(result[gaps], noisy[gaps])
    np.testing.assert_allclose(result[~gaps], denoise(np.where(gaps, np.nan, noisy))[~gaps])


def test_zero_marks_the_holes_of_a_depth_map():
    holes = normal(SCENE.shape, 1) > 1.6
    noisy = np.where(holes, 0, 600 + 4 * SCENE + 10 * normal(SCENE.shape))
    np.testing.assert_allclose(
        denoise(noisy), np.nan_to_num(denoise(np.where(holes, np.nan, noisy)))
    )


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_stronger_than_the_white_noise(axis):
    white = 10 * normal(SCENE.shape)
    noisy = SCENE + white + np.expand_dims(15 * normal(160, 1), axis)
    assert rms(denoise(noisy), SCENE) < 0.4 * rms(noisy, SCENE)


def test_rician_noise_that_varies_with_position():
    sigma = np.linspace(6, 24, 160) + np.zeros((160, 1))
    noisy = np.hypot(SCENE + 30 + sigma * normal(SCENE.shape), sigma * normal(SCENE.shape, 1))
    assert np.mean(np.abs(np.log(estimate_noise(noisy, "rician").sigma / sigma))) < 0.12


@pytest.mark.parametrize("read_noise", [0, 0.3, 1.2])
def test_single_photons_above_read_noise(read_noise):
    counts = np.random.default_rng(0).poisson(SCENE / 2000)
    model = estimate_noise(100 + 9 * counts + read_noise * normal(SCENE.shape, 1))
    assert model.a == pytest.approx(9, rel=0.03)
    assert model.a * 100 + model.b == pytest.approx(read_noise**2, abs=0.3)
