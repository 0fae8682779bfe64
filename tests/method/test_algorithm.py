"""Whole images against the paper's equations, written naively, on every set of kernels."""

import functools

import naive
import numpy as np
import pytest
from pictures import add_noise, camera, gain, rms

from skridge import (
    BM3DDenoiser,
    GaussianNoise,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    PoissonNoise,
)

CLEAN = camera(34, 41) + 20
SIZES = {"patch_size": (7, 5), "group_size": (14, 23), "window_size": 15, "stride": 3}
RAMP = np.linspace(5, 30, CLEAN.shape[1]) + 0 * CLEAN
MODELS = {
    "gaussian": (GaussianNoise(15), lambda x: 225 + 0 * x),
    "map": (GaussianNoise(RAMP), lambda x: RAMP**2),
    "poisson": (PoissonNoise(), lambda x: x),
    "mixed": (PoissonGaussianNoise(3, -30), lambda x: 3 * x - 30),
}


@functools.cache
def expected(model, constraint):
    noise, variance = MODELS[model]
    y = add_noise(noise.sample(CLEAN, random_state=0), 0.01)  # counts would tie
    return y, *naive.two_steps(y, variance, naive.ridge(constraint), **SIZES)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("constraint", ["linear", "affine"])
def test_both_steps_are_the_papers(backend, model, constraint):
    y, *steps = expected(model, constraint)
    for n_iter, step in enumerate(steps):
        denoiser = NLRidgeDenoiser(noise_model=MODELS[model][0], constraint=constraint, **SIZES)
        assert rms(backend.run(denoiser.set_params(n_iter=n_iter), y), step) < 0.01


@pytest.mark.parametrize("model", ["gaussian", "map"])
@pytest.mark.parametrize("constraint", ["conical", "convex"])
def test_iterated_weights_are_as_good_as_exact_ones(backend, model, constraint):
    y, _, exact = expected(model, constraint)
    result = backend.run(
        NLRidgeDenoiser(noise_model=MODELS[model][0], constraint=constraint, **SIZES), y
    )
    assert abs(gain(result, exact, CLEAN)) < 0.02
    assert rms(result, exact) < 0.01 * 15


def test_nl_bayes_is_the_papers(backend):
    y = add_noise(CLEAN, 15)
    sizes = SIZES | {"patch_size": (3, 4), "group_size": (30, 21)}
    _, exact = naive.two_steps(y, MODELS["gaussian"][1], naive.bayes(0.05), **sizes)
    assert rms(backend.run(NLBayesDenoiser(15, data_range=255, **sizes), y), exact) < 0.01


@pytest.mark.parametrize("threshold", [2**0.5, 2.7])
def test_bm3d_is_the_papers(backend, threshold):
    y = add_noise(CLEAN, 15)
    sizes = SIZES | {"group_size": (8, 16)}
    _, exact = naive.two_steps(y, MODELS["gaussian"][1], naive.bm3d(threshold), **sizes, taper=2)
    denoiser = BM3DDenoiser(15, threshold=threshold, data_range=255, **sizes)
    assert rms(backend.run(denoiser, y), exact) < 0.03  # near ties in a group's order may swap


@pytest.mark.parametrize(
    ("sigma", "patch_size", "group_size"),
    [(15, (7, 7), (18, 55)), (15.1, 9, (18, 90)), (35, 9, (18, 90)), (50, (11, 9), (20, 120))],
)
def test_default_sizes_are_table_1(sigma, patch_size, group_size):
    y = add_noise(camera(60, 60), sigma)
    explicit = NLRidgeDenoiser(
        sigma, patch_size=patch_size, group_size=group_size, window_size=37, stride=4
    )
    assert np.array_equal(
        NLRidgeDenoiser(sigma, data_range=255).transform(y), explicit.transform(y)
    )


@pytest.mark.parametrize("sigma", [15, 25])
def test_a_read_range_picks_the_nominal_row_despite_outliers(sigma):
    y = add_noise(camera(200, 200), sigma)
    y[::50, ::50] = 5000
    nominal = NLRidgeDenoiser(sigma, data_range=255).transform(y)
    assert np.array_equal(NLRidgeDenoiser(sigma).transform(y), nominal)


def test_tiles_leave_no_seam(both_kernels, monkeypatch):
    y, _, exact = expected("gaussian", "affine")
    monkeypatch.setattr(type(both_kernels.kernels), "groups_per_tile", lambda *_: 7)
    assert rms(NLRidgeDenoiser(15, **SIZES).transform(y), exact) < 0.01
