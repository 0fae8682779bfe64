"""A few dozen cases of the sweep. ``make fuzz`` runs thousands."""

import numpy as np
import pytest
import sweep

# Each stands for one kind of fault, mostly among very bright stars in a small image.
HARD = [179, 643, 980, 1349, 1366, 1419, 1528, 1827, 1891, 1954, 2512, 2703, 3453, 3772, 4742, 4810]
MISSED = {
    3504: "a mosaic's noise is read in the dark, so a star passes for an outlier",
    3866: "every block of the periodogram holds a star",
    5844: "a Rayleigh background is as skewed as photon noise",
}
HARD += [pytest.param(seed, marks=pytest.mark.xfail(reason=why)) for seed, why in MISSED.items()]


@pytest.mark.parametrize("seed", [*range(48), *HARD])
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
