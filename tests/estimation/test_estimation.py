"""The noise estimates, on images whose noise is known."""

import json

import numpy as np
import pytest
from pictures import checkerboard
from scipy import ndimage
from skimage import data, draw
from sklearn.datasets import load_digits

from skridge._estimation import complete
from skridge._noise.correlated import CorrelatedNoise
from skridge._noise.models import GaussianNoise, PoissonGaussianNoise

PHOTOGRAPHS = ["camera", "coins", "brick", "gravel", "moon", "page", "chelsea", "coffee"]


def load(name):
    return getattr(data, name)()[:320, :320].astype(float)


def estimate(image, model=None):
    return complete(model, [np.atleast_3d(image).astype(float)])


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def photons(clean, a, b=0.0):
    return a * np.random.default_rng(0).poisson(clean / a) + np.sqrt(b) * normal(clean.shape, 1)


def grain(shape, width=0.8):
    noise = ndimage.gaussian_filter(normal(shape), width, axes=(0, 1))
    return noise / noise.std()


def deviation(model, image):
    return np.sqrt(np.maximum(model.variance(image), 0).mean())


def micrograph():
    spots = ndimage.gaussian_filter(normal((256, 256)), 6)
    return 3 + 150 * np.maximum(spots / spots.max() - 0.2, 0)


@pytest.mark.parametrize("name", PHOTOGRAPHS)
@pytest.mark.parametrize("sigma", [15, 50])
def test_white_noise_is_not_confused_with_texture(name, sigma):
    clean = load(name)
    model = estimate(clean + sigma * normal(clean.shape))
    assert type(model) is GaussianNoise
    assert model.sigma == pytest.approx(np.full(clean.shape[2:], sigma), rel=0.08)


@pytest.mark.parametrize("name", ["camera", "brick", "moon", "astronaut"])
def test_weak_white_noise(name):
    clean = load(name)
    model = estimate(clean + 5 * normal(clean.shape))
    assert type(model) is GaussianNoise
    assert np.mean(model.sigma) == pytest.approx(5, rel=0.1)


def test_each_channel_has_its_own_level():
    clean = load("astronaut")
    model = estimate(clean + [0, 15, 40] * normal(clean.shape))
    assert model.sigma[0] < 2
    assert model.sigma[1:] == pytest.approx([15, 40], rel=0.05)


@pytest.mark.parametrize(("a", "b"), [(0.5, 4), (4, 100), (8, 0), (64, 0), (500, 0)])
def test_photon_noise(a, b):
    clean = load("camera")
    model = estimate(photons(clean, a, b))
    assert type(model) is PoissonGaussianNoise
    levels = np.array([[50.0, 200.0]])
    assert model.variance(levels) == pytest.approx(a * levels + b, rel=0.1)


def test_dark_offset_makes_b_negative():
    model = estimate(np.round(photons(micrograph(), 4, 0.25) + 100))
    assert model.a == pytest.approx(4, rel=0.1)
    assert -model.b / model.a == pytest.approx(100, abs=0.5)


def test_smear_along_the_scan_lines_is_made_up_for():
    clean = micrograph() + 10
    noise = ndimage.convolve1d(photons(clean, 4) - clean, [0.94, 0.06], axis=1)
    # The finest frequencies alone would give 3.2.
    assert estimate(clean + noise).a == pytest.approx(3.8, rel=0.08)


def test_blurred_photon_noise():
    noisy = ndimage.gaussian_filter(photons(micrograph(), 2), 0.6)
    model = estimate(noisy)
    assert type(model) is CorrelatedNoise
    dark, bright = model.variance(np.array([[10.0, 60.0]]))[0]
    assert 3 < bright / dark < 9


def test_only_missing_parameters_are_estimated():
    noisy = photons(load("camera"), 2, 100)
    given = PoissonGaussianNoise(a=2)
    model = estimate(noisy, given)
    assert (model.a, given.b) == (2, None)
    assert model.b == pytest.approx(100, rel=0.15)
    model = estimate(noisy, PoissonGaussianNoise(b=100))
    assert model.b == 100
    assert model.a == pytest.approx(2, rel=0.1)


def test_a_named_kind_is_kept():
    noisy = load("camera") + 10 * normal((320, 320))
    for kind in GaussianNoise, PoissonGaussianNoise, CorrelatedNoise:
        model = estimate(noisy, kind())
        assert type(model) is kind
        assert deviation(model, noisy) == pytest.approx(10, rel=0.2)
    assert type(estimate(photons(load("camera"), 4), GaussianNoise())) is GaussianNoise


@pytest.mark.parametrize("name", ["camera", "moon", "astronaut", "coffee"])
def test_correlated_noise_is_read_at_its_coarse_level(name):
    clean = load(name)
    model = estimate(clean + 8 * grain(clean.shape))
    assert type(model) is CorrelatedNoise
    assert 10 < deviation(model, clean) < 24


def test_correlated_noise_in_unrelated_channels():
    clean = np.dstack([load(name)[:256, :256] for name in ("camera", "coins", "brick")])
    model = estimate(clean + [6, 10, 20] * grain(clean.shape))
    assert np.divide(model.sigma, [6, 10, 20]) == pytest.approx([1.5] * 3, rel=0.25)
    assert model.channel_correlation is None


def test_grey_picture_stored_as_rgb():
    noisy = np.dstack([load("camera") + 15 * normal((320, 320))] * 3)
    model = estimate(noisy)
    assert deviation(model, noisy) == pytest.approx(15, rel=0.1)
    assert np.min(model.channel_correlation) > 0.99
    model._check(noisy.shape)


@pytest.mark.parametrize("name", [*PHOTOGRAPHS, "grass", "astronaut", "immunohistochemistry"])
def test_clean_photographs_have_little_noise(name):
    clean = load(name)
    assert deviation(estimate(clean), clean) < 0.15 * clean.std()


def drawings():
    rows, columns = np.indices((128, 128))
    lines = np.zeros((128, 128))
    for start in range(4, 124, 15):
        lines[draw.line(start, 0, 127 - start // 2, 127)] = 255
    return {
        "zeros": np.zeros((32, 32)),
        "constant": np.full((32, 32, 3), 255.0),
        "ramp": 0.7 * rows + 1.1 * columns,
        "waves": 100 * np.sin(rows / 5) * np.cos(columns / 7),
        "checkerboard": checkerboard(64, 8),
        "fine checkerboard": 255.0 * ((rows + columns) % 2),
        "stripes": 255.0 * ((rows + columns) % 3 == 0),
        "bright lines": lines,
        "dark lines": 255 - lines,
        "horse": 255.0 * data.horse(),
        "phantom": 255 * data.shepp_logan_phantom(),
        "blobs": 255.0 * data.binary_blobs(128, rng=0),
    }


@pytest.mark.parametrize("name", drawings())
def test_drawings_have_no_noise(name):
    image = drawings()[name]
    assert deviation(estimate(image), image) < 0.3


@pytest.mark.parametrize("value", [0, 120, 255])
@pytest.mark.parametrize("width", [5, 16, 70])
def test_bars_are_ignored(value, width):
    noisy = checkerboard(64, 8) + 10 * normal((64, 64))
    model = estimate(np.pad(noisy, width, constant_values=value))
    assert model.sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("sigma", [2, 10, 25])
def test_clipping_and_rounding(sigma):
    clean = 1.5 * load("camera") - 40
    model = estimate(np.clip(np.round(clean + sigma * normal(clean.shape)), 0, 255))
    assert type(model) is GaussianNoise
    assert model.sigma == pytest.approx(sigma, rel=0.25 if sigma == 2 else 0.08)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3])
def test_missing_pixels(share):
    noisy = load("camera") + 10 * normal((320, 320))
    noisy[np.random.default_rng(1).random(noisy.shape) < share] = np.nan
    noisy[50:150, 100:] = np.nan
    assert estimate(noisy).sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("missing", [False, True])
def test_hot_pixels(missing):
    noisy = checkerboard(64, 8) + 10 * normal((64, 64))
    noisy[20, 20], noisy[40, 7] = 1e7, -3e38
    noisy[20, 50] = np.nan if missing else 60
    assert estimate(noisy).sigma == pytest.approx(10, rel=0.1)


def noisy_images():
    clean = load("astronaut")[:160, :160]
    noise = 10 * normal(clean.shape)
    return [clean + noise, photons(clean, 3), clean + 8 * grain(clean.shape)]


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9), (0.01, -7)])
def test_estimate_follows_scale_and_offset(kind, scale, offset):
    image = noisy_images()[kind]
    moved = scale * image + offset
    expected = estimate(image).variance(image)
    np.testing.assert_allclose(
        estimate(moved).variance(moved) / scale**2, expected, atol=1e-3 * expected.mean()
    )


@pytest.mark.parametrize("kind", range(3))
def test_estimate_is_repeatable_and_plain(kind):
    image = noisy_images()[kind]
    before = image.copy()
    parameters = complete(None, [image]).get_params()
    assert json.loads(json.dumps(parameters)) == estimate(image).get_params()
    np.testing.assert_array_equal(image, before)


def test_many_tiny_images():
    digits = load_digits().images[..., None]
    assert complete(None, list(digits + 4 * normal(digits.shape))).sigma == pytest.approx(4, 0.1)
    assert deviation(complete(None, list(digits)), digits[0]) < 1


@pytest.mark.parametrize("size", [16, 24, 40])
def test_small_images(size):
    models = [estimate(100 + 10 * normal((size, size), seed)) for seed in range(20)]
    assert [model.sigma for model in models] == pytest.approx([10] * 20, rel=0.25)


@pytest.mark.parametrize(
    "image", [np.ones((1, 1)), normal((5, 5)), normal((1, 200)), np.full((64, 64), np.nan)]
)
def test_too_little_to_judge(image):
    with pytest.raises(ValueError, match="sigma"):
        estimate(image)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sigma": -1}, "sigma"),
        ({"sigma": [1, 2]}, "2 channels"),
        ({"sigma": 1, "channel_correlation": np.eye(2)}, "2 channels"),
        ({"sigma": 1, "channel_correlation": np.ones((3, 3))}, "positive definite"),
        ({"sigma": 1, "channel_correlation": 0.5}, "matrix"),
    ],
)
def test_correlated_noise_checks_its_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        CorrelatedNoise(**parameters)._check((32, 32, 3))


@pytest.mark.parametrize("square", [16, 32])
@pytest.mark.parametrize("sigma", [2, 10])
@pytest.mark.parametrize("border", [0, 30])
def test_sharp_edges_are_not_correlated_noise(square, sigma, border):
    model = estimate(np.pad(checkerboard(64, square) + sigma * normal((64, 64)), border))
    assert model.sigma == pytest.approx(sigma, rel=0.15)


def test_stars_show_whether_the_noise_grows():
    sky = np.zeros((200, 200))
    sky[tuple(np.random.default_rng(0).integers(0, 200, (2, 30)))] = 5e4
    sky = 100 + ndimage.gaussian_filter(sky, 2.5)
    assert estimate(photons(sky, 1)).a == pytest.approx(1, rel=0.3)
    assert type(estimate(sky + 10 * normal(sky.shape))) is GaussianNoise
