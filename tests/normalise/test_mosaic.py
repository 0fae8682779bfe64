"""Colour filter mosaics: their patterns, noise and colours, with each other feature."""

import pickle
import warnings

import numpy as np
import pytest
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, checkerboard, gain, rms
from raw_files import RGGB, X_TRANS, chart, expose, under
from skimage import data

import skridge
from skridge import DenoisingWarning, PoissonGaussianNoise, denoise_nl_ridge, estimate_noise

NOISE = PoissonGaussianNoise(4e-3, 4e-5)
QUAD = np.kron(RGGB, np.ones((2, 2), int))
patterns = pytest.mark.parametrize("pattern", [RGGB, X_TRANS], ids=["Bayer", "X-Trans"])


def linear(picture):
    return (picture / 255) ** 2.2 * (0.5, 1, 0.6)


def scene(pattern=RGGB, size=96, noise=NOISE):
    clean = under(pattern, linear(astronaut(size, size)))
    return clean, noise.sample(clean, 0)


def by_colour(pattern, values, shape):
    return under(pattern, np.broadcast_to(values, (*shape, 3)))


def quick(image, mosaic=RGGB, **options):
    options = {"noise_model": None if "sigma" in options else NOISE, "preset": "fast"} | options
    return denoise_nl_ridge(image, mosaic=mosaic, **options)


@pytest.mark.parametrize(
    "name, pattern",
    [
        ("RGGB", RGGB),
        ("bggr", 2 - RGGB),
        ("GRBG", RGGB[:, ::-1]),
        ("GB/RG", RGGB[::-1].tolist()),
        ("X-Trans", X_TRANS),
        ("xtrans", np.tile(X_TRANS, (8, 8))[:47, :45]),
        ("RRGGRRGGGGBBGGBB", QUAD),
    ],
)
def test_names_and_arrays_mean_the_same(name, pattern):
    image, sigma = add_noise(np.zeros((24, 24))), [5, 10, 20]
    assert_array_equal(quick(image, name, sigma=sigma), quick(image, pattern, sigma=sigma))


@pytest.mark.parametrize(
    "mosaic",
    [
        "RGB",
        "RGBG",
        "RGGX",
        "bayer",
        "",
        "RG/G",
        [0, 1, 1, 2],
        [[0, 1], [1]],
        [[0.5]],
        [[-1]],
        True,
    ],
)
def test_pattern_that_is_not_understood_shows_valid_ones(mosaic):
    with pytest.raises(ValueError, match=r"mosaic must be .*'RGGB', 'BGGR'.*X-Trans"):
        quick(np.zeros((8, 8)), mosaic)


def test_what_cannot_go_with_a_mosaic():
    with pytest.raises(ValueError, match="has 3 channels"):
        quick(astronaut())
    with pytest.raises(ValueError, match="2 values, but the mosaic has 3 colours"):
        quick(scene()[1], sigma=[1, 2])
    with pytest.raises(ValueError, match="cannot be estimated on a mosaic"):
        quick(scene()[1], noise_model="correlated")


@pytest.mark.parametrize("pattern", [RGGB, X_TRANS, QUAD, np.array([[0, 1, 2]])])
def test_estimated_noise_does_about_as_well_as_the_true(pattern):
    clean, noisy = scene(pattern, 192)
    given = quick(noisy, pattern)
    assert gain(given, noisy, clean) > 4
    assert gain(quick(noisy, pattern, noise_model=None), given, clean) > -0.3


@patterns
def test_sample_of_a_large_mosaic_keeps_the_phase(pattern):
    clean = under(pattern, chart(1101, 1203))
    found = estimate_noise(NOISE.sample(clean, 0), mosaic=pattern)
    levels = np.array([[0.1, 0.3]])
    assert_allclose(found.variance(levels), NOISE.variance(levels), rtol=0.08)


@pytest.mark.parametrize("kind", ["textured", "padded and hot", "saturated", "sparse counts"])
def test_estimate_on_awkward_mosaics(kind):
    light = under(RGGB, linear(data.coffee()[100:300, 250:450]))
    a, b, levels = 10, 900 - 10 * 2048, np.array([[2200, 4000]])
    noisy = expose(light * (4 if kind == "saturated" else 1), 2048, 8191, 10, 900)
    if kind == "padded and hot":
        noisy[:45], noisy[60::37, ::41] = 0, 8191
    elif kind == "sparse counts":
        a, b, levels = 1, 0, np.array([[0.2, 1]])
        noisy = np.random.default_rng(0).poisson(2 * light)
    found = estimate_noise(noisy, mosaic="RGGB")
    assert_allclose(np.sqrt(found.variance(levels) / (a * levels + b)), 1, atol=0.2)


def test_gaussian_and_partly_known_noise():
    clean = under(RGGB, 1000 * chart())
    noisy = add_noise(clean)
    assert estimate_noise(noisy, "gaussian", mosaic=RGGB).sigma == pytest.approx(10, rel=0.06)
    assert estimate_noise(noisy, PoissonGaussianNoise(0), mosaic=RGGB).b == pytest.approx(100, 0.15)
    assert_allclose(quick(clean, noise_model=None), clean, atol=1e-6)


def test_white_balanced_colours_get_their_own_noise():
    clean, noisy = scene(size=256)
    gains = by_colour(RGGB, [2.5, 1, 1.6], clean.shape)
    found = estimate_noise(noisy * gains, mosaic="RGGB")
    assert_allclose(np.divide(found.a, found.a[1]), [2.5, 1, 1.6], rtol=0.3)
    assert gain(quick(noisy * gains, noise_model=found) / gains, quick(noisy), clean) > -0.4


@patterns
@pytest.mark.parametrize("name", ["NLRidgeDenoiser", "NLBayesDenoiser", "BM3DDenoiser"])
def test_deep_shadows_keep_their_colour(pattern, name):
    colours, levels = by_colour(pattern, [0, 1, 2], (96, 96)), np.array([0.002, 0.006, 0.001])
    noisy = NOISE.sample(levels[colours], 0)
    result = getattr(skridge, name)(noise_model=NOISE, mosaic=pattern).transform(noisy)
    assert gain(result, noisy, levels[colours]) > 12
    assert max(abs((result - noisy)[colours == c].mean()) for c in range(3)) < 1.5e-4


def test_two_greens_stay_alike():
    # A difference between them is what a demosaicer turns into mazes.
    result = quick(NOISE.sample(under(RGGB, np.broadcast_to([0.1, 0.2, 0.1], (96, 96, 3))), 0))
    assert rms(result[::2, 1::2], result[1::2, ::2]) < 0.15 * np.sqrt(2 * 0.2 * NOISE.a)


def test_long_pattern_gains_on_being_taken_as_grey():
    clean, noisy = scene(X_TRANS)
    with pytest.warns(DenoisingWarning):
        assert gain(quick(noisy, X_TRANS), quick(noisy, None), clean) > 0.4


@patterns
def test_every_array_library_agrees(device, pattern):
    _, noisy = scene(pattern, 26)
    noisy[3, 4] = np.nan
    model = PoissonGaussianNoise([4e-3, 5e-3, 6e-3], 4e-5)
    sizes = {"patch_size": 4, "window_size": 9, "group_size": 8, "outlier_threshold": 6}
    denoiser = skridge.NLRidgeDenoiser(noise_model=model, mosaic=pattern, **sizes)
    assert_allclose(device.run(denoiser, noisy), denoiser.transform(noisy), atol=3e-3)


@patterns
@pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")  # not every sigma is the true one
@pytest.mark.parametrize("kind", ["by colour", "estimated", "map"])
def test_chunks_at_odd_places_give_the_same(pattern, kind):
    da = optional("dask.array")
    noisy = NOISE.sample(under(pattern, linear(data.astronaut()[100:148, :500])), 0)
    options = {
        "by colour": {"sigma": [0.01, 0.03, 0.02], "outlier_threshold": 5},
        "estimated": {"noise_model": None},
        "map": {"sigma": np.sqrt(NOISE.variance(np.abs(noisy)))},
    }[kind] | {"preset": "paper", "window_size": 15, "patch_size": 5, "group_size": 12}
    result = quick(da.from_array(noisy, (48, (167, 166, 167))), pattern, **options)
    assert_allclose(result.compute(), quick(noisy, pattern, **options), atol=1e-3)


@patterns
def test_missing_and_hot_pixels(pattern):
    clean = under(pattern, chart(96, 96))
    noisy = NOISE.sample(clean, 0)
    chance = np.random.default_rng(1).random(clean.shape)
    missing, hot = chance < 0.05, chance > 0.998
    damaged = np.ma.MaskedArray(np.where(missing, 1e9, noisy + 3 * hot), missing)
    result = quick(damaged, pattern, outlier_threshold=6)
    assert_array_equal(result.mask, missing)
    assert gain(result[~missing], quick(noisy, pattern)[~missing], clean[~missing]) > -1


def test_wrong_noise_is_still_noticed():
    with pytest.warns(DenoisingWarning):
        quick(NOISE.sample(under(RGGB, chart(192, 192)), 0), sigma=[0.006] * 3)


def test_burst_is_better_than_its_frames():
    clean = np.array([under(RGGB, linear(astronaut(72, 72)[t : t + 64, :64])) for t in range(6)])
    noisy = NOISE.sample(clean[..., None], 0)[..., 0]
    assert gain(quick(noisy, depth_axis=0, noise_model=None), quick(noisy), clean) > 0.8


@pytest.mark.filterwarnings("ignore:Noise is left")  # its sigmas are not the true ones
def test_own_model_and_a_colour_without_noise():
    class Own(skridge.NoiseModel):
        def variance(self, signal):
            return NOISE.variance(signal)

    clean, noisy = scene(X_TRANS)
    own = quick(noisy, X_TRANS, noise_model=Own(), preset="paper")
    assert gain(own, quick(noisy, X_TRANS, preset="paper"), clean) > -0.8
    assert_array_equal(quick(noisy, sigma=[0, 0.02, 0.02])[::2, ::2], noisy[::2, ::2])


@patterns
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 5), (13, 7)])
def test_tiny_mosaics_keep_their_flat_colours(pattern, shape):
    flat = by_colour(pattern, [100.0, 300.0, 200.0], shape)
    assert_allclose(quick(flat, pattern, sigma=1), flat, atol=1)


def test_estimator_fits_scores_and_pickles():
    clean, noisy = scene(size=128)
    model = PoissonGaussianNoise([4e-3] * 3, None)
    denoiser = skridge.NLRidgeDenoiser(noise_model=model, mosaic=RGGB, preset="fast", data_range=1)
    denoiser = pickle.loads(pickle.dumps(denoiser.fit(noisy)))
    assert len(denoiser.noise_model_.b) == 3
    denoiser = denoiser.set_params(noise_model=PoissonGaussianNoise([4e-3] * 3, 4e-5))
    assert denoiser.score(noisy) == pytest.approx(denoiser.score(noisy, clean), abs=0.6)


@pytest.mark.parametrize("pattern, name", [(RGGB, "Bayer"), (X_TRANS, "X-Trans")])
@pytest.mark.parametrize("corner", [0, 1])
def test_mosaic_that_was_not_declared_is_noticed(pattern, name, corner):
    with pytest.warns(DenoisingWarning, match=f"looks like a raw {name} mosaic"):
        quick(scene(pattern, 128)[1][corner:], None)


@pytest.mark.parametrize("sigma", [0, 10])
def test_other_patterns_are_not_taken_for_mosaics(sigma):
    rows, columns = np.indices((128, 128))
    pictures = [checkerboard(128, square) for square in (1, 2, 3, 5, 8)]
    pictures += [99.0 * (rows % 2), 99.0 * (columns % 3), 50.0 * (rows % 2 + columns % 2)]
    pictures += [99.0 * ((rows % n == 0) | (columns % n == 0)) for n in (3, 4, 8)]
    pictures += [image[:128, 200:328] for image in (data.camera(), data.brick(), data.text())]
    for picture in pictures:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            denoise_nl_ridge(add_noise(picture, sigma), 10, preset="fast", n_iter=0)
        assert not [warning for warning in caught if "mosaic" in str(warning.message)]
