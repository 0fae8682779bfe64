"""The four constraints against SciPy's solvers, and constraints of a user's own."""

import threading

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pictures import add_noise, astronaut, camera, rms
from scipy.optimize import minimize

from skridge import AffineCombination, CombinationConstraint, NLRidgeDenoiser
from skridge._constraints import BY_NAME


def problems(step, unequal, k=12, offset=0):
    """Q and D of real groups, from a flat part of a photograph to an edge."""
    clean = camera() + offset
    y, generator = add_noise(clean, 15), np.random.default_rng(0)
    X = np.stack(
        [
            naive.matrix(y if step == 1 else clean, naive.group(y, (r, r), (7, 7), k, 18), (7, 7))
            for r in range(0, 90, 15)
        ]
    )
    D = 49 * 225 * (generator.uniform(0.3, 3, (len(X), k)) if unequal else np.ones((len(X), k)))
    return X.mT @ X + (0.05 if step == 1 else 1) * D[:, None, :] * np.eye(k), D


def objective(Theta, Q, D):
    """The risk, up to a constant that does not grow with the brightness."""
    delta = Theta - np.eye(len(D))
    return np.trace(delta.T @ Q @ delta / 2 + np.diag(D) @ Theta) / D.sum()


@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(("k", "offset"), [(12, 0), (40, 3000)])
def test_weights_are_feasible_and_optimal(constraint, step, unequal, k, offset):
    Q, D = problems(step, unequal, k, offset)
    Theta = BY_NAME[constraint]().weights(Q, D)
    if constraint in ("affine", "convex"):
        assert_allclose(Theta.sum(axis=1), 1, atol=1e-8)
    if constraint in ("conical", "convex"):
        assert Theta.min() >= 0
    for theta, q, d in zip(Theta, Q, D, strict=True):
        assert objective(theta, q, d) == pytest.approx(
            objective(naive.weights(q, d, constraint), q, d), abs=1e-5
        )


def test_weights_agree_with_a_general_solver(constraint):
    generator = np.random.default_rng(0)
    X, D = generator.standard_normal((8, 5)) + 1, generator.uniform(1, 4, 5)
    Q = X.T @ X + np.diag(D)
    sums = [{"type": "eq", "fun": lambda t: t.reshape(5, 5).sum(axis=0) - 1}]
    best = minimize(
        lambda t: objective(t.reshape(5, 5), Q, D),
        np.eye(5).ravel(),
        method="SLSQP",
        bounds=[(0, None)] * 25 if constraint in ("conical", "convex") else None,
        constraints=sums if constraint in ("affine", "convex") else (),
        tol=1e-14,
    )
    assert_allclose(BY_NAME[constraint]().weights(Q[None], D[None])[0].ravel(), best.x, atol=1e-5)


def test_weights_on_every_library(device, constraint):
    Q, D = problems(2, True, offset=-120)
    Theta = BY_NAME[constraint]().weights(device.array(Q), device.array(D))
    assert_allclose(device.host(Theta), BY_NAME[constraint]().weights(Q, D), atol=2e-3)


def test_convex_weights_never_leave_the_range(both_kernels):
    y = np.random.default_rng(0).integers(0, 2, (40, 40)) * 100.0
    result = NLRidgeDenoiser(30, constraint="convex").transform(y)
    assert result.min() >= -1e-3 and result.max() <= 100 + 1e-3


class Own(CombinationConstraint):
    def weights(self, Q, D):
        assert Q.dtype == D.dtype == np.float64
        assert np.linalg.eigvalsh(Q).min() > 0 and D.min() > 0
        return np.stack([naive.weights(q, d, "linear") for q, d in zip(Q, D, strict=True)])


@pytest.mark.parametrize(
    "clean", [camera(40, 40), astronaut(32, 32), np.stack([camera(20, 20)] * 3)]
)
def test_own_constraint_gets_the_uncentred_problem(both_kernels, clean):
    y = add_noise(clean, 15) + 500
    own, built_in = (NLRidgeDenoiser(15, constraint=c).transform(y) for c in (Own(), "linear"))
    assert rms(own, built_in) < 0.02


def test_own_constraint_sees_the_images_units():
    seen, lock = [], threading.Lock()

    class Spy(AffineCombination):
        def weights(self, Q, D):
            with lock:
                seen.append(D)
            return super().weights(Q, D)

    NLRidgeDenoiser(15, constraint=Spy(), patch_size=5, n_iter=0).transform(
        add_noise(camera(30, 30))
    )
    assert_allclose(np.concatenate(seen), 1.05 * 25 * 15**2)


@pytest.mark.parametrize("preset", ["paper", "draft", "fast", "best"])
def test_an_override_is_never_bypassed(backend, constraint, preset):
    class Identity(BY_NAME[constraint]):
        def weights(self, Q, D):
            return backend.array(np.eye(Q.shape[1]) + np.zeros(Q.shape))

    y = add_noise(camera(20, 20))
    assert rms(backend.run(NLRidgeDenoiser(10, constraint=Identity(), preset=preset), y), y) < 1e-3


@pytest.mark.parametrize(
    ("weights", "message"), [(lambda Q, D: D, "shape"), (lambda Q, D: Q * np.nan, "NaN")]
)
def test_bad_weights_are_reported(weights, message):
    Bad = type("Bad", (CombinationConstraint,), {"weights": staticmethod(weights)})
    with pytest.raises(ValueError, match=message):
        NLRidgeDenoiser(10, constraint=Bad()).transform(add_noise(camera(20, 20)))
