"""The uncertainty that comes with an image, as its map of sigma."""

import numpy as np
import pytest
from astropy import nddata, units
from numpy.testing import assert_allclose
from pictures import camera

from skridge import DenoisingWarning, GaussianNoise, NLRidgeDenoiser

SIGMA = np.where(np.random.default_rng(1).random((64, 64)) < 0.1, 15.0, 3.0)
NOISY = GaussianNoise(SIGMA).sample(camera(64, 64).astype(float), 0)


def denoiser(sigma=None, **options):
    return NLRidgeDenoiser(sigma, preset="draft", **options)


def ccd(uncertainty, image=NOISY, **options):
    return nddata.NDData(image, uncertainty, unit="m", **options)


@pytest.mark.parametrize(
    "uncertainty",
    [
        nddata.StdDevUncertainty(SIGMA),
        nddata.StdDevUncertainty(100 * SIGMA, unit=units.cm),
        nddata.VarianceUncertainty(SIGMA**2),
        nddata.InverseVariance(SIGMA**-2),
    ],
    ids=["sigma", "other unit", "variance", "inverse"],
)
def test_is_used_even_after_fit(uncertainty):
    with pytest.warns(UserWarning, match="uncertainty was used.*noisy input") as caught:
        result = denoiser().fit_transform(ccd(uncertainty))
    assert_allclose(result.data, denoiser(SIGMA).transform(NOISY), atol=1e-3)
    assert result.uncertainty is None
    assert [warning.filename for warning in caught] == [__file__]


def test_each_image_has_its_own():
    images, sigmas = np.stack([NOISY, 3 * NOISY.T]), np.stack([SIGMA, 3 * SIGMA.T])
    mask = np.zeros(images.shape, bool)
    mask[1, 5, 5] = True
    singly = [
        ccd(nddata.StdDevUncertainty(s), y, mask=m)
        for y, s, m in zip(images, sigmas, mask, strict=True)
    ]
    with pytest.warns(UserWarning, match="was used"):
        stack = denoiser().transform(ccd(nddata.StdDevUncertainty(sigmas), images, mask=mask))
        listed = denoiser().transform(singly)
        volume = denoiser(depth_axis=0).transform(ccd(nddata.StdDevUncertainty(sigmas), images))
    assert_allclose(stack.data, [image.data for image in listed])
    assert_allclose(stack.data[0], denoiser(SIGMA).transform(NOISY))
    assert_allclose(volume.data, denoiser(sigmas, depth_axis=0).transform(images))


def test_zeros_and_gaps_in_it_are_filled():
    plane, filled = SIGMA.copy(), SIGMA.copy()
    plane[3, 3:6], filled[3, 3:6] = (0, np.nan, np.inf), (3, 15, 15)
    with pytest.warns(UserWarning, match="was used"):
        result = denoiser().transform(ccd(nddata.StdDevUncertainty(plane)))
    assert_allclose(result.data, denoiser(filled).transform(NOISY))


@pytest.mark.parametrize(
    ("plane", "message"),
    [
        (SIGMA / 5, "contradicts"),
        (SIGMA * 10, "contradicts"),
        (SIGMA[1:], "shape"),
        (0 * SIGMA, "no positive"),
    ],
)
def test_a_wrong_one_gives_way_to_an_estimate(plane, message):
    with pytest.warns(UserWarning) as caught:
        result = denoiser().transform(ccd(nddata.StdDevUncertainty(plane)))
    assert message in str(caught.pop(DenoisingWarning).message)
    assert_allclose(result.data, denoiser().transform(NOISY))
