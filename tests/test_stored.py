"""What users pickled with an earlier release must load whole, clone and run.

Each file in `stored` holds that release's entry of `RELEASES`, as it wrote them. Never rewrite one.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pictures import add_noise, astronaut, gain
from sklearn import clone

import skridge
from skridge._noise import stored as stored_noise

CLEAN = astronaut(48, 48)
NOISY = add_noise(CLEAN)


def of_0_1_0():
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


def of_0_2_0():
    ridge, lags = skridge.NLRidgeDenoiser, np.outer([0.1, 1, 0.1], [0.1, 1, 0.1]).tolist()
    correlated = skridge.CorrelatedNoise(
        10, lags, (0.1, 0.2), components=np.eye(3).tolist(), curve=[[0, 255], [0.9, 1.1]]
    )
    return of_0_1_0() | {
        "draft": ridge(10, preset="draft", strength=1.1, outlier_threshold=6),
        "depth": ridge(10, depth_axis=2, channel_axis=None, patch_depth=(2, 3), window_depth=3),
        "mosaic": ridge(10, mosaic="RGGB"),
        "correlated": ridge(noise_model=correlated),
        "rician": ridge(noise_model=skridge.RicianNoise(10)),
        "speckle": skridge.NLBayesDenoiser(noise_model=skridge.SpeckleNoise(150)),
        "local": ridge(noise_model="local").fit(NOISY),
    }


def of_0_3_0():
    ridge, level = skridge.NLRidgeDenoiser, np.ones((48, 48))
    return of_0_2_0() | {
        "peaks": ridge(10, preserve_peaks=True, separate_channels=True),
        "chroma": skridge.NLBayesDenoiser(10, chroma_strength=1.2),
        "camera": ridge(noise_model=skridge.CameraNoise(0.1 * level, 0 * level, 90 * level)),
        "gain map": ridge(noise_model=skridge.PoissonGaussianNoise(0.1 * level, 90)),
        "rician map": ridge(noise_model=skridge.RicianNoise(10 * level)),
    }


def others_of_0_2_0():
    blurred = skridge.diagnose(NOISY, 0 * NOISY + NOISY.mean(), sigma=10)
    return blurred, skridge.DenoisingWarning("seen"), skridge.psnr_scorer


RELEASES = {"0.1.0": of_0_1_0(), "0.2.0": of_0_2_0(), "0.3.0": of_0_3_0()}


def load(name):
    return pickle.loads((Path(__file__).parent / "stored" / f"{name}.pickle").read_bytes())


@pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")  # some models only nearly fit
@pytest.mark.parametrize(("release", "name"), [(r, n) for r in RELEASES for n in RELEASES[r]])
def test_stored_denoiser_loads_clones_and_runs(release, name):
    stored, part = load(release)[name], np.s_[..., 1] if name == "mosaic" else np.s_[...]
    np.testing.assert_equal(clone(stored).get_params(), RELEASES[release][name].get_params())
    assert gain(np.nan_to_num(stored.transform(NOISY[part])), NOISY[part], CLEAN[part]) > 2


def test_stored_noise_models():
    """As `skridge estimate --json` wrote them."""
    records = stored_noise.read(Path(__file__).parent / "stored" / "0.3.0.json")
    for record, name in zip(records, ["correlated", "camera", "gain map"], strict=True):
        expected = RELEASES["0.3.0"][name].noise_model
        assert type(record.model((48, 48))) is type(expected)
        np.testing.assert_equal(vars(record.model((48, 48))), vars(expected))


def test_stored_diagnosis_warning_and_scorer():
    diagnosis, warning, scorer = load("0.2.0-others")
    assert diagnosis.problems and diagnosis.problems[0] in repr(diagnosis)
    assert diagnosis.noise_model == skridge.GaussianNoise(10)
    assert len(diagnosis.plot().axes) == 5
    assert isinstance(warning, skridge.DenoisingWarning)
    assert scorer is skridge.psnr_scorer


def test_pickles_name_every_public_class_and_no_private_one():
    """A private class in a pickle could never be renamed."""
    camera = skridge.NLRidgeDenoiser(noise_model="camera").fit(NOISY)
    strings = pickletools.genops(pickle.dumps((RELEASES["0.3.0"], others_of_0_2_0(), camera), 2))
    names = {s.split()[1] for op, s, _ in strings if op.name == "GLOBAL" and "skridge" in s}
    classes = {name for name in skridge.__all__ if name[0].isupper()}
    assert names == classes - {"NoiseModel", "CombinationConstraint"} | {"psnr_scorer"}


@pytest.mark.parametrize("release", RELEASES)
def test_stored_fit_is_used(release):
    stored = load(release)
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
