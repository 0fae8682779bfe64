"""scikit-learn's own checks, which read a 2-D array as rows of samples."""

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skridge import BM3DDenoiser, NLBayesDenoiser, NLRidgeDenoiser

ROWS = "the rows of an image are not independent samples"
WIDTH = "an image's width is not a number of features: fitting on one never forbids another"
LABELS = "y is a clean image, not labels"
EXPECTED_FAILURES = {
    "check_methods_sample_order_invariance": ROWS,
    "check_methods_subset_invariance": ROWS,
    "check_n_features_in": WIDTH,
    "check_n_features_in_after_fitting": WIDTH,
    "check_fit_score_takes_y": LABELS,
    "check_pipeline_consistency": LABELS,
}


# The checks' data come in any units.
@pytest.mark.filterwarnings("ignore:sigma=")
@parametrize_with_checks(
    [family(sigma=0.5) for family in (NLRidgeDenoiser, NLBayesDenoiser, BM3DDenoiser)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
