"""Denoising with no noise parameter, against denoising with the true ones."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import (
    BM3DDenoiser,
    CorrelatedNoise,
    GaussianNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    estimate_noise,
)

GREY = data.camera()[60:188, 150:278].astype(float)
COLOUR = data.astronaut()[20:148, 130:258].astype(float)


def psnr(result, clean):
    return peak_signal_noise_ratio(clean, result, data_range=255)


@pytest.mark.parametrize("truth", [GaussianNoise(20), PoissonGaussianNoise(3, 25)], ids=repr)
def test_as_good_as_the_true_parameters(truth):
    noisy = truth.sample(GREY, random_state=0)
    informed = NLRidgeDenoiser(noise_model=truth, preset="fast").transform(noisy)
    assert psnr(NLRidgeDenoiser(preset="fast").transform(noisy), GREY) > psnr(informed, GREY) - 0.1


@pytest.mark.parametrize("denoiser", [NLRidgeDenoiser, NLBayesDenoiser, BM3DDenoiser])
@pytest.mark.parametrize("photons", [False, True])
def test_every_denoiser_removes_correlated_noise(denoiser, photons):
    clean = GREY + 2 if photons else COLOUR
    grain = np.random.default_rng(0).standard_normal(clean.shape)
    grain = ndimage.gaussian_filter(grain, 0.7, axes=(0, 1))
    noisy = clean + (np.sqrt(clean) if photons else 12) * grain / grain.std()
    model = estimate_noise(noisy)
    assert type(model) is CorrelatedNoise
    assert psnr(denoiser(noise_model=model).transform(noisy), clean) > psnr(noisy, clean) + 1


@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_clean_photograph_is_hardly_changed(clean):
    assert np.std(NLRidgeDenoiser(preset="fast").transform(clean) - clean) < 2
