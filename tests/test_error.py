"""`estimate_error`, against the true error."""

import numpy as np
import pytest
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, blobs, camera, rms
from scipy import ndimage, stats

import skridge
from skridge import NLRidgeDenoiser, estimate_error

CLEAN = camera(112, 112)
SMALL = add_noise(CLEAN[:40, :48])
DRAFT = NLRidgeDenoiser(10, preset="draft")


@pytest.mark.parametrize(
    ("model", "clean", "options"),
    [
        (skridge.GaussianNoise(20), CLEAN, {}),
        (skridge.GaussianNoise(5 + np.indices(CLEAN.shape)[1] / 4), CLEAN, {}),
        (skridge.PoissonNoise(), CLEAN / 8, {}),
        (skridge.CorrelatedNoise.from_kernel(3 * np.outer([1, 2, 1], [1, 2, 1])), CLEAN, {}),
        (skridge.RicianNoise(15), CLEAN + 30, {}),
        (skridge.SpeckleNoise(8), CLEAN + 10, {}),
        (skridge.GaussianNoise(20), astronaut(64, 64), {}),
        (skridge.GaussianNoise(20), blobs((10, 32, 32)), {"depth_axis": 0}),
        (skridge.GaussianNoise([10, 20, 30]), CLEAN, {"mosaic": "RGGB"}),
    ],
)
def test_it_matches_the_true_error(model, clean, options):
    if "mosaic" in options:
        y = add_noise(clean, np.tile([[10, 20], [20, 30]], (56, 56)))
    else:
        y = model.sample(clean, 0)
    denoiser = NLRidgeDenoiser(noise_model=model, preset="fast", **options)
    true, error = denoiser.transform(y) - clean, estimate_error(denoiser, y)
    assert np.mean(abs(true) < 2 * error) > 0.91
    cautious = options or isinstance(model, skridge.SpeckleNoise)  # as the manual says
    assert 0.85 < rms(error) / rms(true) < (1.45 if cautious else 1.2)
    local = ndimage.gaussian_filter(true**2, 2, axes=(1, 2) if "depth_axis" in options else (0, 1))
    assert stats.spearmanr(error.ravel(), local.ravel()).statistic > 0.5


def test_without_denoising_it_is_the_noise():
    assert_allclose(estimate_error(NLRidgeDenoiser(10, strength=0), SMALL), 10)
    assert_array_equal(estimate_error(NLRidgeDenoiser(0), SMALL), 0)
    unknown = estimate_error(NLRidgeDenoiser(strength=0), add_noise(np.zeros((64, 64))))
    assert_allclose(unknown, 10, rtol=0.1)


def test_it_takes_the_form_of_the_input():
    y = np.where(np.eye(40, 48) > 0, np.nan, SMALL).astype(np.float32)
    error = estimate_error(DRAFT, y)
    assert error.dtype == np.float32
    assert_array_equal(np.isnan(error), np.isnan(y))
    assert_array_equal(estimate_error(DRAFT, np.ma.masked_invalid(y)).mask, np.isnan(y))
    assert_array_equal(estimate_error(DRAFT, [y, y[:30]])[0], error)
    assert estimate_error(DRAFT, optional("xarray").DataArray(y, dims=("y", "x"))).dims == (
        "y",
        "x",
    )


def test_chunks_stay_lazy():
    y = add_noise(camera(48, 160))
    lazy = estimate_error(DRAFT, optional("dask.array").from_array(y, 80))
    assert rms(lazy.compute(), estimate_error(DRAFT, y)) < 0.25 * rms(estimate_error(DRAFT, y))


def test_on_every_library(device):
    error = device.host(estimate_error(DRAFT, device.array(SMALL), n_probes=1))
    assert rms(error, estimate_error(DRAFT, SMALL, n_probes=1)) < 0.1 * rms(error)


def test_the_seed_decides_the_probes():
    first, again, other = (estimate_error(DRAFT, SMALL, random_state=s) for s in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="denoiser must be"):
        estimate_error(skridge.denoise_nl_ridge, SMALL)
    with pytest.raises(ValueError, match="n_probes"):
        estimate_error(DRAFT, SMALL, n_probes=0)
