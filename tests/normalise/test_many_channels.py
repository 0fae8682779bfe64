"""Spectra and other data with more than four related channels."""

import dask.array as da
import numpy as np
import pytest
from pictures import add_noise, astronaut, blobs, gain, rms
from skimage import data

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser, PoissonNoise, denoise_nl_ridge

BANDS = np.linspace(0, 1, 40)
SPECTRA = 0.1 + 0.6 * np.exp(-(((BANDS - np.array([[0.2], [0.5], [0.9]])) / 0.25) ** 2))
CUBE = astronaut(64, 64) @ SPECTRA
Y = add_noise(CUBE, 20)


def jointly(image, sigma=20, **options):
    return denoise_nl_ridge(image, sigma, channel_axis=-1, **options)


def alone(image, sigma=20, **options):
    first = np.moveaxis(image, -1, 0)
    return np.moveaxis(denoise_nl_ridge(first, sigma, channel_axis=None, **options), 0, -1)


@pytest.mark.parametrize(
    "denoiser",
    [NLRidgeDenoiser(), NLRidgeDenoiser(preset="fast"), NLBayesDenoiser(), BM3DDenoiser()],
)
def test_as_good_as_knowing_the_spectra(denoiser):
    axes = np.linalg.svd(SPECTRA, full_matrices=False)[2]
    oracle = alone(Y @ axes.T) @ axes
    result = denoiser.set_params(sigma=20, channel_axis=-1).transform(Y)
    assert gain(result, oracle, CUBE) > -1
    assert gain(result, Y, CUBE) > 14


def test_dead_elements_of_a_line_scanner_do_not_part_the_bands():
    dead = np.broadcast_to(np.random.default_rng(1).random(CUBE.shape[1:]) < 0.03, CUBE.shape)
    result = jointly(np.where(dead, np.nan, Y))
    assert gain(result[~dead], jointly(Y)[~dead], CUBE[~dead]) > -0.7


def test_noise_that_differs_by_band_and_photon_noise():
    sigma = np.geomspace(4, 60, 40)
    y = add_noise(CUBE, sigma)
    assert gain(jointly(y, sigma), y, CUBE) > 18
    y = PoissonNoise().sample(CUBE / 20, 0)
    assert gain(jointly(y, None, noise_model="poisson"), y, CUBE / 20) > 13


def test_a_faint_rare_spectrum_survives():
    """Over the whole scene it is far too weak to be a principal component."""
    line, clean = 20 * np.exp(-(((BANDS - 0.7) / 0.03) ** 2)), astronaut(128, 128) @ SPECTRA
    clean[60:70, 60:70] += line
    y = add_noise(clean, 20)
    with_it, without = (
        jointly(y, preset="fast"),
        jointly(y - (clean - astronaut(128, 128) @ SPECTRA), preset="fast"),
    )
    kept = (with_it - without)[61:69, 61:69].mean(axis=(0, 1)) @ line / (line @ line)
    assert 0.75 < kept < 1.1


def test_unrelated_channels_do_as_well_as_alone():
    sources = data.camera, data.brick, data.coins, data.gravel, data.grass, data.moon
    clean = np.dstack([source()[100:164, 100:164] for source in sources]).astype(float)
    y = add_noise(clean, 20)
    assert gain(jointly(y), alone(y), clean) > -0.02


def test_channels_and_depth_combine():
    clean = np.stack([blobs((10, 24, 24), seed) for seed in range(3)], axis=-1) @ SPECTRA[:, ::3]
    y = add_noise(clean, 20)
    assert gain(jointly(y, depth_axis=0, preset="fast"), jointly(y, preset="fast"), clean) > 1


def test_masks_chunks_and_devices(device):
    y = Y[:24, :24, ::4].astype(np.float32)
    y[3, 4], y[9, 9, 2] = np.nan, np.nan
    result = device.run(NLRidgeDenoiser(20, channel_axis=-1, preset="fast"), y)
    known = np.isfinite(y)
    assert np.array_equal(np.isfinite(result), known)
    assert gain(result[known], y[known], CUBE[:24, :24, ::4][known]) > 8


def test_chunks_leave_no_seam():
    y, sizes = np.tile(Y[..., ::4], (2, 1, 1)), {"window_size": 9, "group_size": (12, 24)}
    assert (
        rms(jointly(da.from_array(y, (64, 64, 4)), **sizes).compute(), jointly(y, **sizes)) < 0.02
    )
