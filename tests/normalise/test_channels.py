"""Colour photographs and unrelated channels, with no flag to tell them apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera, gain, rms
from skimage import data

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser

UNRELATED = np.dstack([camera(), data.coins()[20:116, 20:116], data.brick()[:96, :96]])


def separately(denoiser, y, sigmas):
    return np.dstack(
        [denoiser.set_params(sigma=s).transform(y[..., c]) for c, s in enumerate(sigmas)]
    )


@pytest.mark.parametrize(
    "denoiser",
    [
        *(NLRidgeDenoiser(preset=p) for p in ("paper", "draft", "fast", "best")),
        NLBayesDenoiser(),
        BM3DDenoiser(),
    ],
)
@pytest.mark.parametrize("sigmas", [[25, 25, 25], [10, 20, 40]])
def test_a_photograph_gains_from_its_other_channels(denoiser, sigmas):
    clean = astronaut()
    y = add_noise(clean, np.array(sigmas))
    jointly = denoiser.set_params(sigma=sigmas).transform(y)
    assert gain(jointly, separately(denoiser, y, sigmas), clean) > 1


@pytest.mark.parametrize("sigmas", [[25, 25, 25], [5, 15, 40]])
def test_unrelated_channels_do_as_well_as_alone(sigmas):
    y = add_noise(UNRELATED, np.array(sigmas))
    assert (
        rms(NLRidgeDenoiser(sigmas).transform(y), separately(NLRidgeDenoiser(), y, sigmas)) < 0.02
    )


def test_a_photograph_and_an_unrelated_channel_are_told_apart():
    y = add_noise(np.dstack([UNRELATED[..., 1], astronaut()]), 20)
    denoiser = NLRidgeDenoiser(20)
    apart = np.dstack([denoiser.transform(y[..., 0]), denoiser.transform(y[..., 1:])])
    assert rms(denoiser.transform(y), apart) < 0.1


def test_grey_stored_as_colour_does_as_well_as_grey():
    y = add_noise(camera(), 20)
    denoiser = NLRidgeDenoiser(20)
    assert rms(denoiser.transform(np.dstack([y] * 3)), denoiser.transform(y)[..., None]) < 0.02


def test_many_channels_on_any_axis():
    clean = camera(32, 40)[..., None] * np.linspace(0.5, 1, 9)
    y = add_noise(clean)
    last = NLRidgeDenoiser(10, channel_axis=-1).transform(y)
    assert gain(last, y, clean) > 9
    for axis in 0, 1, -2:
        moved = NLRidgeDenoiser(10, channel_axis=axis).transform(np.moveaxis(y, -1, axis))
        assert_allclose(np.moveaxis(moved, axis, -1), last, atol=1e-3)


def test_a_channel_without_noise_is_kept():
    y = add_noise(np.dstack([astronaut(40, 40), np.full((40, 40), 255)]), np.array([9, 9, 9, 0]))
    result = NLRidgeDenoiser([9, 9, 9, 0]).transform(y)
    assert_array_equal(result[..., 3], 255)
    assert rms(result[..., :3], NLRidgeDenoiser(9).transform(y[..., :3])) < 0.05
