"""One suite for every set of kernels, against naive NumPy and SciPy."""

import itertools

import naive
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import convolve

from skridge import _kernels
from skridge._kernels.interface import Groups, Search, Sums
from skridge._method.tiles import reference_positions


@pytest.fixture(params=[np.float32, np.float64])
def random(request):
    generator = np.random.default_rng(0)
    return lambda *shape: generator.standard_normal(shape).astype(request.param)


def grid(shape, search):
    return list(map(reference_positions, shape, search.patch, search.stride, (0, 0, 0)))


def flat(patch, k, radius, stride):
    return Search((1, *patch), k, (0, radius, radius), (1, stride, stride))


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
        ((1, 41, 53), flat((7, 7), 18, 18, 4)),
        ((1, 40, 33), flat((9, 9), 90, 10, 5)),
        ((1, 30, 70), flat((4, 6), 16, 3, 3)),
        ((1, 1, 60), flat((1, 5), 7, 9, 2)),
        ((1, 9, 2), flat((2, 1), 5, 30, 1)),
        ((1, 8, 8), flat((8, 8), 1, 18, 4)),
        ((1, 12, 12), flat((3, 3), 1, 0, 3)),
        ((11, 19, 22), Search((4, 4, 4), 30, (3, 5, 5), (3, 4, 4))),
        ((7, 21, 18), Search((1, 7, 6), 20, (2, 9, 3), (1, 7, 5))),
        ((6, 12, 13), Search((6, 3, 3), 9, (4, 3, 3), (6, 3, 3))),
        ((1, 40, 45), flat((5, 5), 20, 11, 7)._replace(spatial_penalty=0.3)),
        ((6, 9, 30), Search((2, 3, 4), 12, (7, 9, 4), (2, 3, 4), 1.0)),
        ((20, 2, 3), Search((3, 2, 2), 8, (7, 0, 1), (2, 1, 1))),
    ],
)
def test_match_finds_the_nearest_patches(backend, random, shape, search):
    guide, references = random(2, *shape), grid(shape, search)
    expected = [
        [
            np.ravel_multi_index((image, *found), guide.shape)
            for found in naive.group(
                guide[image].astype(float), corner, *search[:3], search.spatial_penalty
            )
        ]
        for image in range(2)
        for corner in itertools.product(*references)
    ]
    for ordered in False, True:
        found = backend.kernels.match(backend.array(guide), references, search, ordered)
        corners = backend.host(found.corners)
        assert_array_equal(corners[:, 0], np.array(expected)[:, 0])
        assert_array_equal(np.sort(corners), np.sort(expected))
    assert np.mean(corners == expected) > 0.998  # rounding may swap a pair of near ties


@pytest.mark.parametrize("levels", [1, 2])
def test_ties_give_distinct_patches_within_the_window(backend, levels):
    guide = np.random.default_rng(0).integers(0, levels, (1, 1, 30, 30)).astype(np.float32)
    search = flat((2, 2), 25, 5, 2)
    _, rows, columns = references = grid((1, 30, 30), search)
    corners = backend.host(
        backend.kernels.match(backend.array(guide), references, search, False)[0]
    )
    assert_array_equal(corners[:, 0], (rows[:, None] * 30 + columns).ravel())
    assert all(len(set(group)) == 25 for group in corners)
    for position in np.divmod(corners, 30):
        assert position.max() <= 28
        assert np.abs(position - position[:, :1]).max() <= 5


@pytest.mark.parametrize(
    ("patch", "k"), [((1, 1, 1), 1), ((2, 3, 5), 7), ((1, 8, 8), 16), ((4, 6, 14), 19)]
)
def test_gather_and_aggregate(backend, random, patch, k):
    planes, n = random(3, 2, 4, 11, 17), np.prod(patch)
    last = np.subtract(planes.shape[2:], patch)
    corners = np.random.default_rng(1).integers(0, last + 1, (10, k, 3))
    corners[-1, -1] = last  # the very last pixel
    image = np.repeat([0, 1], 5)[:, None] + np.zeros((1, k), int)
    indices = np.ravel_multi_index((image, *np.moveaxis(corners, -1, 0)), planes.shape[1:])
    groups = Groups(backend.array(indices.astype(np.int32)), patch)
    patches, weights, window = random(10, 3 * n, k), random(10, k), random(*patch)

    gathered = np.empty_like(patches)
    total, weight = np.ones_like(planes), np.ones_like(planes[0])
    sums = Sums(*map(backend.array, (total, weight, window)))
    for g, j in np.ndindex(10, k):
        where = slice(None), image[g, j], *naive.box(corners[g, j], patch)
        gathered[g, :, j] = planes[where].ravel()
        total[where] += weights[g, j] * window * patches[g, :, j].reshape(3, *patch)
        weight.flat[indices[g, j]] += weights[g, j]

    assert_allclose(backend.host(backend.kernels.gather(backend.array(planes), groups)), gathered)
    backend.kernels.aggregate(backend.array(patches), backend.array(weights), groups, sums)
    assert_allclose(backend.host(sums.total), total, atol=1e-4)
    assert_allclose(backend.host(sums.weight), weight, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 13, 21), (5, 6, 7), (2, 2, 3)])
@pytest.mark.parametrize("depth", [1, 3])
def test_window_sums(backend, random, shape, depth):
    image, factors = random(2, *shape), [random(depth), random(3), random(5)]
    arguments = backend.array(image), list(map(backend.array, factors))
    window = np.einsum("i,j,k", *factors)
    forward = [convolve(x, np.flip(window))[depth - 1 :, 2:, 4:] for x in image]
    backward = [convolve(x, window)[: shape[0], :-2, :-4] for x in image]
    for expected, flag in (forward, False), (backward, True):
        found = backend.kernels.window_sums(*arguments, flag)
        assert_allclose(backend.host(found), expected, atol=1e-4)
