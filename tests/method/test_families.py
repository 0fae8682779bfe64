"""NL-Bayes, BM3D, the chain and its presets."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, camera, gain, rms
from scipy.optimize import minimize

from skridge import (
    BM3DDenoiser,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    NoiseModel,
    PoissonGaussianNoise,
    PoissonNoise,
)
from skridge._kernels.interface import Groups, Tile
from skridge._kernels.portable import PortableKernels, bayes
from skridge._method.bm3d import ShrinkageFilter, group_transform, patch_transform
from skridge._noise.anscombe import Anscombe
from skridge._presets import recipes

N, K = 4, 9  # and sigma is 1
X = 2 * np.random.default_rng(0).standard_normal((N, K))
Y = add_noise(X, 1, seed=1)
CLEAN = camera(128, 128)


def estimate(equations, pilot):
    planes, groups = np.zeros((1, 1, 1, 2, 2)), Groups(np.zeros((1, K), int), (1, 2, 2))
    tile = Tile(groups, planes, pilot, None, *[None] * 3, 0.0)
    return Y - equations(Y[None], None if pilot is None else pilot[None], tile)[0][0]


def nl_bayes(Y, X, tile):
    return bayes.residual(Y, X, PortableKernels().row_variances(tile), tile, False)


def bm3d(threshold):
    return functools.partial(ShrinkageFilter(threshold).equations, PortableKernels())


def argmin(risk, size):
    return minimize(risk, np.zeros(size), method="BFGS", tol=1e-9).x


@pytest.mark.parametrize("pilot", [None, X])
def test_bayes_filter_minimises_its_risk(pilot):
    def f(parameters, Z):
        return parameters[N:].reshape(N, N) @ Z + parameters[:N, None]

    def risk(p):
        if pilot is None:
            return ((f(p, Y) - Y) ** 2).sum() + 2 * K * np.trace(p[N:].reshape(N, N))
        return ((f(p, X) - X) ** 2).sum() + K * (p[N:] ** 2).sum()

    assert_allclose(estimate(nl_bayes, pilot), f(argmin(risk, N + N * N), Y), atol=1e-4)


def shrink(Theta, Z):
    P, Q = patch_transform((2, 2)), group_transform(K)
    return np.linalg.inv(P) @ (Theta.reshape(N, K) * (P @ Z @ Q)) @ np.linalg.inv(Q)


def test_wiener_filter_minimises_its_risk():
    Theta = argmin(lambda t: ((shrink(t, X) - X) ** 2).sum() + (t**2).sum(), N * K)
    Theta[0] = 1  # the group's mean is kept
    assert_allclose(estimate(bm3d(2.7), X), shrink(Theta, Y), atol=1e-4)


def test_threshold_of_root_two_minimises_sure():
    def sure(Theta):
        return ((shrink(Theta, Y) - Y) ** 2).sum() + 2 * Theta.sum()

    Theta = np.ones(N * K)
    for flip in np.eye(N * K)[1:]:  # the estimate is a sum over coefficients
        Theta = min(Theta, Theta - flip, key=sure)
    assert 0 < Theta.sum() < N * K
    assert_allclose(estimate(bm3d(2**0.5), None), shrink(Theta, Y), atol=1e-9)


@pytest.mark.parametrize(("a", "b"), [(1, 0), (3, 20), (2, -10), (0, 9)])
def test_anscombe_stabilises_and_its_inverse_is_unbiased(a, b):
    means = np.array([6.0, 10, 40, 200])
    y = PoissonGaussianNoise(a, b).sample(np.tile(means, (200000, 1)), random_state=0)
    anscombe = Anscombe(a, b)
    z = anscombe.forward(y.reshape(400, 500, 4)).reshape(y.shape)
    assert_allclose(z.std(axis=0)[2:], 1, atol=0.02)
    assert_allclose(anscombe.inverse(z.mean(axis=0)), means, rtol=0.002, atol=0.1)


@pytest.mark.parametrize("family", [NLBayesDenoiser, BM3DDenoiser])
@pytest.mark.parametrize("model", [PoissonNoise(), PoissonGaussianNoise(0.5, 2)])
def test_other_families_take_photon_noise(family, model):
    clean = CLEAN / 12
    y = model.sample(clean, 0)
    y[5, 5] = np.nan
    result, ridge = (f(noise_model=model).transform(y) for f in (family, NLRidgeDenoiser))
    assert_array_equal(np.isnan(result), np.isnan(y))
    assert gain(result[6:], ridge[6:], clean[6:]) > -0.6
    assert result[6:].mean() == pytest.approx(y[6:].mean(), rel=0.015)


@pytest.mark.parametrize("family", [NLBayesDenoiser, BM3DDenoiser])
def test_other_families_take_a_map_and_an_own_model(family):
    sigma = np.linspace(3, 40, 128) + 0 * CLEAN
    y = add_noise(CLEAN, sigma)
    assert gain(family(sigma).transform(y), family(rms(sigma)).transform(y), CLEAN) > 1
    Own = type("Own", (NoiseModel,), {"variance": lambda self, signal: 400.0})
    y = add_noise(CLEAN, 20)
    assert rms(family(noise_model=Own()).transform(y), family(20).transform(y)) < 0.05


@pytest.mark.parametrize("sigma", [3, 25, 90])
def test_quality_against_the_papers_algorithm(sigma):
    y = add_noise(CLEAN, sigma)
    paper = NLRidgeDenoiser(sigma).transform(y)
    for denoiser, least in [
        (NLRidgeDenoiser(preset="best"), 0.05),
        (NLRidgeDenoiser(preset="fast"), -0.15),
        (NLRidgeDenoiser(preset="draft"), -0.6),
        (NLRidgeDenoiser(n_iter=3), -0.15),
        (NLBayesDenoiser(), -0.5),
        (BM3DDenoiser(), -0.6),
    ]:
        assert gain(denoiser.set_params(sigma=sigma).transform(y), paper, CLEAN) > least, denoiser


@pytest.mark.parametrize(("peak", "least"), [(2, -0.2), (8, 0), (60, 0)])
def test_best_gains_under_photon_noise_above_a_photon_per_pixel(peak, least):
    clean = CLEAN * peak / 255
    y = PoissonNoise().sample(clean, 0)
    best, paper = (
        NLRidgeDenoiser(noise_model="poisson", preset=p).transform(y) for p in ("best", "paper")
    )
    assert gain(best, paper, clean) > least


@pytest.mark.parametrize("preset", ["fast", "best"])
def test_explicit_parameters_win_over_the_preset(preset):
    y = add_noise(camera(48, 48))
    sizes = {"patch_size": 6, "group_size": (9, 20), "window_size": 21, "stride": 3, "n_iter": 1}
    assert_array_equal(
        NLRidgeDenoiser(10, preset=preset, **sizes).transform(y),
        NLRidgeDenoiser(10, **sizes).transform(y),
    )
    assert (
        rms(
            NLRidgeDenoiser(10, preset=preset, stride=3).transform(y),
            NLRidgeDenoiser(10, preset=preset).transform(y),
        )
        > 0.05
    )


def test_sequences_give_step_1_then_a_cycle():
    settings = NLRidgeDenoiser(patch_size=(9, 3, 5), stride=4, n_iter=5)._settings()
    passes = recipes.schedule(settings, (1, 100, 100), recipes.recipe("paper", "2-D", False, 25))
    assert [this.search.patch[1] for this in passes] == [9, 3, 5, 3, 5, 3]
    assert [this.search.stride[1] for this in passes] == [4, 3, 4, 3, 4, 3]
