"""The light that the presets "fast" and "best" give back to faint compact sources."""

import numpy as np
import pytest
from conftest import optional
from pictures import add_noise, camera, gain, rms, star_field
from scipy import ndimage

from skridge import CorrelatedNoise, NLRidgeDenoiser, PoissonNoise, denoise_nl_ridge
from skridge._corrections import point_sources

pytestmark = pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")

STARS, DISTANCE = star_field(peak=70)
NOISY = add_noise(STARS)


def kept(result, clean=STARS):
    return np.sum(result[DISTANCE < 2.5] - 100, axis=0) / np.sum(
        clean[DISTANCE < 2.5] - 100, axis=0
    )


@pytest.mark.parametrize(("preset", "least"), [("fast", 0.8), ("best", 0.85)])
def test_stars_of_seven_sigma_keep_their_light(preset, least):
    assert least < kept(denoise_nl_ridge(NOISY, 10, preset=preset)) < 1.05


def test_dark_spots_too():
    assert 0.8 < kept(200 - denoise_nl_ridge(200 - NOISY, 10, preset="fast")) < 1.05


def test_each_colour_keeps_its_share():
    clean = 100 + (STARS - 100)[..., None] * [0.9, 0.7, 0.5]
    assert np.all(kept(denoise_nl_ridge(add_noise(clean), 10, preset="fast"), clean) > 0.8)


@pytest.mark.parametrize(
    "model", [PoissonNoise(), CorrelatedNoise.from_kernel([[0, 1, 0], [1, 7, 1], [0, 1, 0]])]
)
def test_under_other_noise(model):
    clean, _ = star_field(peak=100)
    result = denoise_nl_ridge(model.sample(clean, 0), noise_model=model, preset="fast")
    assert 0.8 < kept(result, clean) < 1.05


def test_with_a_map_and_gaps():
    noisy = np.where((DISTANCE > 3) & (add_noise(0 * STARS, 1, seed=1) > 2), np.nan, NOISY)
    assert 0.8 < kept(denoise_nl_ridge(noisy, np.full(STARS.shape, 10), preset="fast")) < 1.05


def test_noise_alone_is_hardly_ever_taken_for_a_source():
    noise = add_noise(np.zeros((1, 1, 1, 512, 512)), 1)
    residual = noise.copy()
    point_sources.restore(noise, residual, None, None)
    assert np.count_nonzero(np.abs(noise - residual) > 1) < 10 and rms(residual, noise) < 0.02


def test_a_photograph_loses_nothing(monkeypatch):
    clean = camera(160, 160)
    result = denoise_nl_ridge(add_noise(clean, 20), 20, preset="fast")
    monkeypatch.setattr(point_sources, "restore", lambda *arguments: None)
    assert gain(result, denoise_nl_ridge(add_noise(clean, 20), 20, preset="fast"), clean) > -0.005


def test_every_library_and_stacks(device):
    stack = np.stack([NOISY[:40, :48], NOISY[40:80, :48]])
    denoiser = NLRidgeDenoiser(10, preset="fast")
    assert rms(device.run(denoiser, stack), np.stack(denoiser.transform(list(stack)))) < 0.1


@pytest.mark.parametrize("clean", [STARS, camera(160, 160)], ids=["stars", "photograph"])
def test_a_device_has_room_for_every_source(clean):
    torch, y = optional("torch"), add_noise(clean)[None, None, None] / 10
    residual = y - ndimage.gaussian_filter(y, 1.5)
    on_device = torch.tensor(residual)
    point_sources.restore(y, residual, None, None)
    point_sources.restore(torch.tensor(y), on_device, None, None)
    assert np.abs(on_device.numpy() - residual).max() < 1e-9


def test_chunks():
    lazy = optional("dask.array").from_array(NOISY, chunks=64)
    results = [np.asarray(denoise_nl_ridge(x, 10, preset="fast")) for x in (lazy, NOISY)]
    assert rms(*results) < 0.1
