"""CorrelatedNoise, against noise that is made by convolution."""

import pickle

import numpy as np
import pytest
from scipy import ndimage, signal

from skridge import CorrelatedNoise

KERNEL = np.array([[1.0, 2, 0], [0, 3, -1]])


def covariance(model, channels=1, reach=3):
    """The model's covariance in the image's units."""
    sigma = np.broadcast_to(model.sigma, channels)
    return model._covariance(channels, reach) * np.outer(sigma, sigma)[..., None, None]


def measured(noise, reach=3):
    """The same, of noise (images, H, W, C), by averaging products."""
    lags = range(-reach, reach + 1)
    inner = noise[:, reach:-reach, reach:-reach]
    shifted = [
        [np.roll(noise, (-y, -x), (1, 2))[:, reach:-reach, reach:-reach] for x in lags]
        for y in lags
    ]
    products = np.tensordot(inner, np.array(shifted), ((0, 1, 2), (2, 3, 4)))
    return products.transpose(0, 3, 1, 2) / inner[..., 0].size


def test_kernel_gives_the_covariance_of_convolved_noise():
    noise = ndimage.convolve(np.random.default_rng(0).standard_normal((300, 300)), KERNEL)
    expected = measured(noise[None, ..., None])
    np.testing.assert_allclose(covariance(CorrelatedNoise.from_kernel(KERNEL)), expected, atol=0.3)


@pytest.mark.parametrize("shape", [(8, 8), (31, 40), (256, 256)])
def test_spectrum_agrees_with_kernel(shape):
    model = CorrelatedNoise.from_spectrum(np.abs(np.fft.fft2(KERNEL, shape)) ** 2)
    expected = signal.correlate(KERNEL, KERNEL, method="direct")
    np.testing.assert_allclose(model.sigma**2 * model.autocovariance, expected, atol=1e-9)
    assert model.stripes is None


def test_stripes_are_found_in_a_spectrum():
    power = np.full((64, 48), 4.0)
    power[:, 0] += 9 * 48
    model = CorrelatedNoise.from_spectrum(power)
    expected = covariance(CorrelatedNoise(2, stripes=(1.5, 0)))
    np.testing.assert_allclose(covariance(model), expected, atol=1e-9)


def test_spectrum_of_one_sample_of_noise():
    truth = CorrelatedNoise.from_kernel(KERNEL)
    noise = truth.sample(np.zeros((200, 200)), 0)
    model = CorrelatedNoise.from_spectrum(np.abs(np.fft.fft2(noise)) ** 2 / noise.size)
    model._check()
    np.testing.assert_allclose(covariance(model), covariance(truth), atol=0.5)


EACH = [[[0, 1, 0]], [[0.4, 1, 0.4]]]


@pytest.mark.parametrize(
    "parameters",
    [
        {"autocovariance": [[0.4, 0, 0], [0, 1, 0], [0, 0, 0.4]]},
        {"stripes": (0.8, 0.4), "channel_correlation": [[1, 0.5], [0.5, 1]]},
        {"autocovariance": EACH, "channel_correlation": [[1, -0.7], [-0.7, 1]]},
        {"autocovariance": EACH, "stripes": [[0, 0.5], [0, 0]], "components": [[1, 1], [1, -0.5]]},
    ],
)
def test_samples_have_the_covariance_that_the_filter_is_told(parameters):
    model = CorrelatedNoise([1, 1.5], **parameters)
    noise = model.sample(np.zeros((150, 24, 24, 2)), random_state=0)
    np.testing.assert_allclose(measured(noise), covariance(model, 2), atol=0.13)


def test_row_stripes_are_constant_along_rows():
    noise = CorrelatedNoise(2, [[0]], (1, 0)).sample(np.zeros((400, 5)), random_state=0)
    assert np.ptp(noise, axis=1).max() < 1e-9
    assert noise.std() == pytest.approx(2, rel=0.1)


def test_curve():
    curve = [[0, 10, 30], [1, 3, 2]]
    grey = np.array([[-5.0, 5, 20, 99]])
    np.testing.assert_allclose(CorrelatedNoise(2, curve=curve).variance(grey), [[4, 8, 10, 8]])
    colour = np.array([[[0.0, 10]]])
    np.testing.assert_allclose(CorrelatedNoise(1, curve=curve).variance(colour), [[[2, 2]]])
    np.testing.assert_allclose(CorrelatedNoise(1, curve=[curve] * 2).variance(colour), [[[1, 3]]])


def test_model_pickled_without_the_newer_parameters():
    model = CorrelatedNoise(3)
    for name in "autocovariance", "stripes", "components", "curve":
        delattr(model, name)
    assert pickle.loads(pickle.dumps(model)) == CorrelatedNoise(3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"autocovariance": [[0.1, 1, 0.3]]}, "symmetric"),
        ({"autocovariance": [[0.7, 1, 0.7]]}, "positive semi-definite"),
        ({"autocovariance": [[-1]]}, "positive semi-definite"),
        ({"autocovariance": np.ones((2, 2))}, "odd"),
        ({"autocovariance": [0.2, 1, 0.2]}, r"\(h, w\)"),
        ({"autocovariance": [[np.nan]]}, "finite"),
        ({"autocovariance": EACH}, "2 channels"),
        ({"stripes": 1}, "two sigmas"),
        ({"stripes": (1, -1)}, "non-negative"),
        ({"components": np.ones((3, 3))}, "inverted"),
        ({"curve": [[1, 0], [1, 1]]}, "rising"),
        ({"curve": [[0, 1], [1, 2]], "slope": 1}, "give one"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        CorrelatedNoise(1, **parameters)._check((32, 32, 3))


def test_negative_power():
    with pytest.raises(ValueError, match="negative power"):
        CorrelatedNoise.from_spectrum([[1, -0.5], [1, 1]])
