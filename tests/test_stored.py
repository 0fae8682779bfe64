"""What users pickled with an earlier release must load whole, clone and run.

`stored/0.1.0.pickle` holds `objects()` as that release wrote them. Never write it again.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import add_noise, astronaut, gain
from sklearn import clone

import skridge

CLEAN = astronaut(48, 48)
NOISY = add_noise(CLEAN)


def objects():
    ridge = skridge.NLRidgeDenoiser
    correlated = skridge.CorrelatedNoise([10, 10, 10], channel_correlation=np.eye(3))
    return {
        "sizes": ridge(10, preset="fast", patch_size=(7, 5), data_range=255),
        "linear": ridge(10, constraint=skridge.LinearCombination()),
        "affine": ridge(noise_model=correlated, constraint=skridge.AffineCombination()),
        "conical": ridge(
            noise_model=skridge.PoissonNoise(), constraint=skridge.ConicalCombination()
        ),
        "convex": ridge(np.full((48, 48), 10.0), constraint=skridge.ConvexCombination()),
        "bayes": skridge.NLBayesDenoiser(noise_model=skridge.PoissonGaussianNoise(0.1, 90)),
        "bm3d": skridge.BM3DDenoiser(noise_model=skridge.GaussianNoise(10), threshold=2.5),
        "fitted": ridge().fit(NOISY),
    }


@pytest.fixture
def stored():
    return pickle.loads((Path(__file__).parent / "stored" / "0.1.0.pickle").read_bytes())


@pytest.mark.parametrize("name", objects())
def test_stored_denoiser_loads_clones_and_runs(stored, name):
    np.testing.assert_equal(clone(stored[name]).get_params(), objects()[name].get_params())
    assert gain(stored[name].transform(NOISY), NOISY, CLEAN) > 3


def test_stored_fit_is_used(stored):
    model = stored["fitted"].noise_model_
    assert model.sigma == pytest.approx([10, 10, 10], rel=0.15)
    assert_array_equal(
        stored["fitted"].transform(CLEAN),
        skridge.NLRidgeDenoiser(noise_model=model).transform(CLEAN),
    )


def test_parameter_added_after_pickling_gets_its_default():
    older = skridge.NLRidgeDenoiser(noise_model=skridge.CorrelatedNoise(10))
    expected = older.transform(NOISY)
    del older.stride, older.noise_model.slope
    assert_array_equal(clone(pickle.loads(pickle.dumps(older))).transform(NOISY), expected)


class Subclass(skridge.NLRidgeDenoiser):
    """As a user may write it, with a constructor that names fewer parameters."""

    def __init__(self, level=10):
        self.level = level
        super().__init__(level, preset="fast")


@pytest.mark.parametrize("name", ["stride", "n_iter", "constraint", "backend"])
def test_a_subclass_pickled_without_a_parameter_gets_its_default(name):
    older = Subclass()
    expected = older.transform(NOISY)
    delattr(older, name)
    assert_array_equal(pickle.loads(pickle.dumps(older)).transform(NOISY), expected)


def test_a_subclass_that_never_sets_a_newer_keyword_runs():
    older = Subclass()
    del older.stride
    assert_array_equal(older.transform(NOISY), Subclass().transform(NOISY))
