"""What holds for any shape, type, layout, scale and parameters."""

import os
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pictures import rms

from skridge import (
    BM3DDenoiser,
    NLBayesDenoiser,
    NLRidgeDenoiser,
    PoissonGaussianNoise,
    _kernels,
)

seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)
kernels = st.sampled_from(_kernels.available())
sides = st.integers(1, 24)
sizes = st.fixed_dictionaries(
    {},
    optional={
        "patch_size": st.integers(1, 12) | st.tuples(st.integers(2, 9), st.integers(2, 9)),
        "group_size": st.integers(1, 40),
        "window_size": st.integers(1, 25),
        "stride": st.integers(2, 12),
        "n_iter": st.integers(0, 3),
    },
)


def ridge(*constraints):
    presets = st.sampled_from(["paper", "draft", "fast", "best"])
    return st.builds(NLRidgeDenoiser, constraint=st.sampled_from(constraints), preset=presets)


def picture(shape, seed):
    """Edges of height 50 under noise of deviation 5."""
    generator = np.random.default_rng(seed)
    return 30 + 50 * (np.indices(shape).sum(axis=0) // 7 % 2) + 5 * generator.standard_normal(shape)


@seeded
@given(
    kernels,
    ridge("linear", "affine", "conical", "convex")
    | st.builds(NLBayesDenoiser)
    | st.builds(BM3DDenoiser),
    sizes,
    st.tuples(st.integers(1, 2), sides, sides, st.integers(1, 4)),
    st.sampled_from(["u1", "i2", ">u2", "i8", "f2", "f4", ">f8"]),
    st.sampled_from([np.array, np.asfortranarray, np.flip]),
    st.sampled_from(
        [{"sigma": 5}, {"noise_model": "poisson"}, {"noise_model": PoissonGaussianNoise(2, -70)}]
    ),
    st.integers(0, 99),
)
def test_output_is_finite_and_shaped_like_the_untouched_input(
    name, denoiser, options, shape, dtype, layout, noise, seed
):
    image = layout(picture(shape, seed).astype(dtype))
    before = image.copy()
    with mock.patch.dict(os.environ, SKRIDGE_KERNELS=name):
        result = denoiser.set_params(**options, **noise).transform(image)
    assert result.shape == shape
    assert rms(result, image) < 30
    assert_array_equal(image, before)
    assert not np.shares_memory(result, image)


@seeded
@given(
    kernels,
    ridge("affine", "convex") | st.builds(NLBayesDenoiser) | st.builds(BM3DDenoiser),
    sizes,
    st.tuples(sides, sides, st.sampled_from([1, 3])),
    st.floats(-30, 30),
    st.floats(-1e6, 1e6),
    st.integers(0, 99),
)
def test_equivariance_under_scale_and_offset(
    name, denoiser, options, shape, exponent, offset, seed
):
    y, a = picture(shape, seed), 10**exponent
    with mock.patch.dict(os.environ, SKRIDGE_KERNELS=name):
        plain = denoiser.set_params(sigma=5, **options).transform(y)
        moved = denoiser.set_params(sigma=5 * a).transform(a * (y + offset))
    assert rms(moved / a - offset, plain) < 0.01 * 5
