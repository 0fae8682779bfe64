"""One suite for every set of kernels, against naive NumPy and SciPy."""

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import convolve2d

from skridge import _kernels
from skridge._kernels.interface import Groups, Search, Sums
from skridge._pass import reference_positions


@pytest.fixture(params=[np.float32, np.float64])
def random(request):
    generator = np.random.default_rng(0)
    return lambda *shape: generator.standard_normal(shape).astype(request.param)


def grid(shape, search):
    return [
        reference_positions(s, p, search.stride, 0)
        for s, p in zip(shape, search.patch, strict=True)
    ]


def test_the_compiled_kernels_were_built():
    assert "baseline" in _kernels.available(), "the tests would silently cover half the code"


def test_unknown_kernels_are_refused(monkeypatch):
    monkeypatch.setenv("SKRIDGE_KERNELS", "avx9000")
    with pytest.raises(ValueError, match=r"SKRIDGE_KERNELS.*portable"):
        _kernels.describe()


def test_missing_extension_is_reported_once(monkeypatch):
    monkeypatch.delenv("SKRIDGE_KERNELS", raising=False)
    monkeypatch.setattr(_kernels, "_extension", lambda: None)
    _kernels._say_once_that_speed_is_lost.cache_clear()
    with pytest.warns(UserWarning, match="without its compiled kernels") as caught:
        assert [_kernels.describe(), _kernels.describe()] == ["portable"] * 2
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("shape", "search"),
    [
        ((41, 53), Search((7, 7), 18, 18, 4)),
        ((40, 33), Search((9, 9), 90, 10, 5)),
        ((30, 70), Search((4, 6), 16, 3, 3)),
        ((1, 60), Search((1, 5), 7, 9, 2)),
        ((9, 2), Search((2, 1), 5, 30, 1)),
        ((8, 8), Search((8, 8), 1, 18, 4)),
        ((12, 12), Search((3, 3), 1, 0, 3)),
    ],
)
def test_match_finds_the_nearest_patches(backend, random, shape, search):
    guide, (rows, columns) = random(2, *shape), grid(shape, search)
    expected = [
        [
            (image * shape[0] + r) * shape[1] + c
            for r, c in naive.group(guide[image].astype(float), row, column, *search[:3])
        ]
        for image in range(2)
        for row in rows
        for column in columns
    ]
    for ordered in False, True:
        found = backend.kernels.match(backend.array(guide), rows, columns, search, ordered)
        corners = backend.host(found.corners)
        assert_array_equal(corners[:, 0], np.array(expected)[:, 0])
        assert_array_equal(np.sort(corners), np.sort(expected))
    assert np.mean(corners == expected) > 0.998  # rounding may swap a pair of near ties


@pytest.mark.parametrize("levels", [1, 2])
def test_ties_give_distinct_patches_within_the_window(backend, levels):
    guide = np.random.default_rng(0).integers(0, levels, (1, 30, 30)).astype(np.float32)
    search = Search((2, 2), 25, 5, 2)
    rows, columns = grid((30, 30), search)
    corners = backend.host(
        backend.kernels.match(backend.array(guide), rows, columns, search, False)[0]
    )
    assert_array_equal(corners[:, 0], (rows[:, None] * 30 + columns).ravel())
    assert all(len(set(group)) == 25 for group in corners)
    for position in np.divmod(corners, 30):
        assert position.max() <= 28
        assert np.abs(position - position[:, :1]).max() <= 5


@pytest.mark.parametrize(("patch", "k"), [((1, 1), 1), ((3, 5), 7), ((8, 8), 16), ((6, 14), 19)])
def test_gather_and_aggregate(backend, random, patch, k):
    planes, n = random(3, 2, 11, 17), patch[0] * patch[1]
    generator = np.random.default_rng(1)
    image = np.repeat([0, 1], 5)[:, None] + np.zeros((1, k), int)
    rows, columns = (
        generator.integers(0, s - p + 1, (10, k)) for s, p in zip((11, 17), patch, strict=True)
    )
    rows[-1, -1], columns[-1, -1] = 11 - patch[0], 17 - patch[1]  # the very last pixel
    groups = Groups(backend.array(((image * 11 + rows) * 17 + columns).astype(np.int32)), patch)
    patches, weights, window = random(10, 3 * n, k), random(10, k), random(*patch)

    gathered = np.empty_like(patches)
    total, weight = np.ones_like(planes), np.ones_like(planes[0])
    sums = Sums(*map(backend.array, (total, weight, window)))
    for g, j in np.ndindex(10, k):
        i, r, c = image[g, j], rows[g, j], columns[g, j]
        where = slice(None), i, slice(r, r + patch[0]), slice(c, c + patch[1])
        gathered[g, :, j] = planes[where].ravel()
        total[where] += weights[g, j] * window * patches[g, :, j].reshape(3, *patch)
        weight[i, r, c] += weights[g, j]

    assert_allclose(backend.host(backend.kernels.gather(backend.array(planes), groups)), gathered)
    backend.kernels.aggregate(backend.array(patches), backend.array(weights), groups, sums)
    assert_allclose(backend.host(sums.total), total, atol=1e-4)
    assert_allclose(backend.host(sums.weight), weight, atol=1e-4)


@pytest.mark.parametrize("shape", [(13, 21), (2, 3)])
def test_window_sums(backend, random, shape):
    image, down, across = random(2, *shape), random(3), random(5)
    arguments = backend.array(image), (backend.array(down), backend.array(across))
    window = np.outer(down, across)
    forward = [convolve2d(plane, window[::-1, ::-1])[2:, 4:] for plane in image]
    backward = [convolve2d(plane, window)[:-2, :-4] for plane in image]
    assert_allclose(backend.host(backend.kernels.window_sums(*arguments)), forward, atol=1e-5)
    assert_allclose(
        backend.host(backend.kernels.window_sums(*arguments, True)), backward, atol=1e-5
    )


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5, 7, 12, 18, 55])
def test_inverse(backend, random, k):
    X = random(19, k, k + 2)
    Q = X @ X.mT + k * np.eye(k, dtype=X.dtype)
    found = backend.host(backend.kernels.inverse(backend.array(Q)))
    assert_allclose(found, np.linalg.inv(Q), atol=1e-12 if found.dtype == np.float64 else 1e-6)
