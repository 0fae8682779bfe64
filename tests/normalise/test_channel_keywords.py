"""`separate_channels` and `chroma_strength`."""

import numpy as np
import pytest
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, gain, rms
from scipy import ndimage

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser, denoise_nl_ridge

CLEAN = astronaut(56, 56)
NOISY = add_noise(CLEAN, 15)


def chroma(image):
    return image - image.mean(axis=-1, keepdims=True)


@pytest.mark.parametrize("noise", [{"sigma": 15}, {}, {"noise_model": "poisson-gaussian"}], ids=str)
@pytest.mark.parametrize("count", [2, 6])
def test_separate_channels_equal_separate_calls(noise, count):
    y = add_noise(np.tile(CLEAN, 2)[..., :count], 15)
    result = denoise_nl_ridge(y, channel_axis=-1, separate_channels=True, preset="fast", **noise)
    for c in 0, count - 1:
        assert_allclose(result[..., c], denoise_nl_ridge(y[..., c], preset="fast", **noise))


@pytest.mark.parametrize("wrap", ["chunks", "mask"])
def test_separate_channels_in_other_containers(wrap):
    y = np.ma.masked_greater(NOISY, 240)
    if wrap == "chunks":
        y = optional("dask.array").from_array(y)
    result = denoise_nl_ridge(y, separate_channels=True, preset="draft")
    result = result.compute() if wrap == "chunks" else result
    assert_array_equal(result.mask, NOISY > 240)
    assert gain(result.filled(0), NOISY * ~result.mask, CLEAN * ~result.mask) > 3


@pytest.mark.parametrize("family", [NLRidgeDenoiser, NLBayesDenoiser, BM3DDenoiser])
def test_chroma_alone_leaves_the_luminance(family):
    result = family(15, strength=0, chroma_strength=1).transform(NOISY)
    assert_allclose(result.mean(axis=-1), NOISY.mean(axis=-1))
    assert gain(chroma(result), chroma(NOISY), chroma(CLEAN)) > 8


def test_each_part_gets_its_own_strength():
    def run(**strengths):
        return denoise_nl_ridge(NOISY, 15, preset="draft", **strengths)

    mixed = run(strength=0.6, chroma_strength=1)
    assert_allclose(chroma(mixed), chroma(run()), atol=1e-9)
    assert rms(mixed.mean(axis=-1), run(strength=0.6).mean(axis=-1)) < 1
    assert_allclose(run(chroma_strength=1), run())
    assert_allclose(chroma(run(chroma_strength=0)), chroma(NOISY), atol=1e-9)


def test_chroma_strength_with_gaps_on_every_library(device):
    y = NOISY[:24, :28].copy()
    y[5, 5, 1] = np.nan
    denoiser = NLRidgeDenoiser(15, preset="draft", strength=0, chroma_strength=1)
    assert_allclose(device.run(denoiser, y), denoiser.transform(y), atol=1)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (NOISY[..., 0], {}, "chroma_strength is for RGB"),
        (NOISY[..., 0], {"mosaic": "RGGB"}, "chroma_strength is for RGB"),
        (NOISY, {"separate_channels": True}, "separate_channels"),
    ],
)
def test_chroma_strength_is_for_rgb(image, options, message):
    with pytest.raises(ValueError, match=message):
        denoise_nl_ridge(image, 15, chroma_strength=2, **options)


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
def test_two_stains_in_one_cell_gain_no_correlation(preset):
    texture = ndimage.gaussian_filter(add_noise(np.zeros((160, 160, 2)), seed=1), (1.5, 1.5, 0))
    cell = np.pad(np.ones((140, 140)), 10)[..., None]
    clean = 20 + cell * (60 + texture / texture.std())
    result = denoise_nl_ridge(add_noise(clean, 5), 5, preset=preset)
    found, true = (np.corrcoef(x[24:-24, 24:-24].reshape(-1, 2).T)[0, 1] for x in (result, clean))
    assert abs(found - true) < 0.3
