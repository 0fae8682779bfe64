"""Shapes, containers, types and parameters: what is accepted, and how the rest is refused."""

import inspect

import numpy as np
import PIL.Image
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera

import skridge
from skridge import GaussianNoise, NLRidgeDenoiser, PoissonGaussianNoise, denoise_nl_ridge

Y = add_noise(camera(24, 28))
RGB = add_noise(astronaut(24, 28))


def denoise(image, sigma=10, **options):
    return denoise_nl_ridge(image, sigma, **options)


@pytest.mark.parametrize(
    ("dtypes", "expected"),
    [
        (["f8", ">f8", "i4", "u4", "i8", "u8", "g", "O"], "f8"),
        (["f4", "f2", "u1", "i2", ">u2"], "f4"),
    ],
)
def test_result_type(dtypes, expected):
    for dtype in dtypes:
        assert denoise(Y.clip(0, 255).astype(dtype)).dtype == np.dtype(expected)


def test_stacks_hold_independent_images(both_kernels):
    # Scales and contrasts differ, so the images do not all get the same sizes.
    stack = np.stack(
        [
            add_noise(camera(24, 28) * c + 100 * i, seed=i)
            for i, c in enumerate([1, 0.1, 5, 1, 0, 1])
        ]
    )
    alone = np.stack([denoise(image) for image in stack])
    assert_allclose(denoise(stack), alone, atol=0.02)
    assert_allclose(denoise(stack.reshape(2, 3, 24, 28)).reshape(stack.shape), alone, atol=0.02)
    assert_allclose(
        denoise(stack.reshape(6, -1), image_shape=(24, 28)).reshape(stack.shape), alone, atol=0.02
    )


def test_channels_in_stacks_and_rows():
    stack = np.stack([RGB, RGB[::-1]])
    expected = np.stack([denoise(image) for image in stack])
    assert_allclose(denoise(stack), expected, atol=1e-3)
    for axis in 0, 1:
        result = denoise(np.moveaxis(stack, -1, axis), channel_axis=axis)
        assert_allclose(np.moveaxis(result, axis, -1), expected, atol=1e-3)
    rows = denoise(stack.reshape(2, -1), image_shape=RGB.shape)
    assert_allclose(rows.reshape(stack.shape), expected, atol=1e-3)
    assert_allclose(denoise(RGB, channel_axis=None)[5], denoise(RGB[5]), atol=1e-3)


@pytest.mark.parametrize("container", [list, tuple, lambda x: np.fromiter(x, object)])
@pytest.mark.parametrize("images", [[Y, RGB, Y[:9].astype("f4")], [Y, Y[::-1], Y + 1], [Y]])
def test_lists_keep_their_container(container, images):
    results = denoise(container(images))
    assert type(results) is type(container(images))
    for result, image in zip(results, images, strict=True):
        assert_array_equal(result, denoise(image), strict=True)


def test_nested_lists_and_pillow_images_are_arrays():
    assert_array_equal(denoise(Y.tolist()), denoise(Y))
    assert_array_equal(denoise(list(Y)), denoise(Y))
    pixels = Y.clip(0, 255).astype(np.uint8)
    assert_array_equal(denoise([PIL.Image.fromarray(pixels)])[0], denoise(pixels))


def test_an_axis_that_looks_like_channels_warns():
    image = add_noise(np.zeros((24, 24, 5)))
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        assert_array_equal(denoise(image), denoise(image, channel_axis=None))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (Y + 0j, "real numbers"),
        (np.array([["a", "b"]]), "real numbers"),
        ("scan.tif", "real numbers"),
        (None, "real numbers"),
        (Y[0], "at least 2 dimensions"),
        (3.0, "at least 2 dimensions"),
        ([], "at least 2 dimensions"),
        (np.empty((0, 8)), "empty"),
        (scipy.sparse.csr_array(Y), "dense"),
        ([[1, 2], [3]], "ragged"),
    ],
)
def test_what_is_not_an_image_is_refused(image, message):
    with pytest.raises((TypeError, ValueError), match=f"(?i)expected.*{message}"):
        denoise(image)


BAD = {
    "sigma": [-1, np.nan, np.inf, "10", True, 1j, np.ones((3, 3)), [1, 2], [], -np.ones(Y.shape)],
    "noise_model": [
        "sparkle",
        GaussianNoise,
        GaussianNoise(3),
        "poisson",
        PoissonGaussianNoise(1, 1),
    ],
    "constraint": ["concave", None, 1],
    "preset": ["quick", None],
    "patch_size": [0, 2.5, "7", (), (7, -1), 10**6, True],
    "group_size": [0, 10**6],
    "window_size": [0, 10**6],
    "stride": [0, 1.5],
    "patch_depth": [2, 0, 1.5],
    "window_depth": [3, 0],
    "strength": [-1, np.nan, None, "1"],
    "chroma_strength": [-1, np.nan, "1"],
    "preserve_peaks": ["yes", None],
    "separate_channels": ["yes", None],
    "outlier_threshold": [0, -1, np.inf, "5"],
    "depth_axis": [0, 5, "z", 1.0],
    "mosaic": ["RGB", [0, 1], 2],
    "n_iter": [-1, 1.0, 10**6],
    "data_range": [0, -1, np.nan, "255", (0, 255)],
    "channel_axis": [0, 5, "last", 1.0],
    "image_shape": [8, (3, 3), (0, 28), (1, 2, 3, 4)],
    "backend": ["torch", None],
    "n_threads": [0, -1, 1.5],
    "verbose": ["yes"],
}


@pytest.mark.parametrize(("name", "value"), [(n, v) for n, values in BAD.items() for v in values])
@pytest.mark.parametrize("method", ["fit", "transform"])
def test_a_bad_parameter_is_named_before_any_work(name, value, method, monkeypatch):
    monkeypatch.delattr("skridge._run.planes.denoise")
    denoiser = NLRidgeDenoiser(**{"sigma": 10, name: value})
    with pytest.raises((TypeError, ValueError), match=name):
        getattr(denoiser, method)(Y)


def test_sigma_may_agree_with_the_noise_model():
    for model in "gaussian", GaussianNoise(), GaussianNoise(10.0):
        assert_array_equal(denoise(Y, noise_model=model), denoise(Y))


def test_the_function_has_the_estimators_parameters():
    function, estimator = (
        inspect.signature(f).parameters for f in (denoise_nl_ridge, NLRidgeDenoiser)
    )
    assert [(p.name, p.default, p.kind) for p in function.values()][1:] == [
        (p.name, p.default, p.kind) for p in estimator.values()
    ]
    assert set(BAD) == set(estimator)


def test_show_config_names_the_kernels(capsys, monkeypatch):
    monkeypatch.setenv("SKRIDGE_KERNELS", "baseline")
    skridge.show_config()
    assert "kernels: compiled (baseline)" in capsys.readouterr().out


@pytest.mark.parametrize("name", BAD)
def test_the_function_passes_every_keyword_on(name):
    with pytest.raises((TypeError, ValueError), match=name):
        denoise_nl_ridge(Y, **{"sigma": 10, name: BAD[name][0]})
