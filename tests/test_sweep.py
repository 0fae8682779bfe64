"""A few dozen cases of the sweep. ``make fuzz`` runs thousands."""

import numpy as np
import pytest
import sweep

MISSED = pytest.mark.xfail(reason="the noise of a tiny image with hardly a flat block is misread")


@pytest.mark.parametrize(
    "seed",
    [*range(48), 1349, 1366, 1827, 2512, *(pytest.param(x, marks=MISSED) for x in (980, 1891))],
)
def test_a_combination_of_features(seed):
    case = sweep.draw(seed)
    assert sweep.fault(case) is None, case.description


@pytest.mark.parametrize(
    ("harm", "verdict"),
    [
        (lambda case: 2 * case.noisy - case.clean, "2.00 times"),
        (lambda case: case.clean + 12 * case.sigma * (case.noisy == case.noisy.max()), "12.0 sig"),
        (lambda case: case.clean * np.nan, "not finite"),
        (lambda case: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_the_sweep_sees_harm(harm, verdict, monkeypatch):
    clean = np.zeros((40, 40))
    noisy = np.random.default_rng(0).standard_normal(clean.shape)
    monkeypatch.setattr(sweep, "denoise", harm)
    case = sweep.Case("", None, noisy, clean, clean + 1, clean > 0, "numpy")
    assert verdict in sweep.fault(case)
