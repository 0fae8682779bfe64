"""No argument takes the compiled code out of bounds. `make sanitize` watches these closely."""

import numpy as np
import pytest

from skridge import _kernels
from skridge._kernels.interface import Groups, Search, Solver, Sums, Tile

IMAGE = np.zeros((1, 1, 2, 10, 12), np.float32)
ORIGIN = np.array([0])


@pytest.fixture(params=_kernels.available()[:-1])
def kernels(request):
    return _kernels.named(request.param)


def sums(patch, shape=IMAGE.shape):
    return Sums(*(np.ones(s, np.float32) for s in (shape, shape[1:], patch)))


def tile(groups, image=IMAGE, **changes):
    plain = Tile(groups, image, image, None, [0], [[0]], np.ones(1), 0.05)
    return plain._replace(**changes)


@pytest.mark.parametrize(
    ("row", "patch", "k", "radius"),
    [
        (8, (1, 3, 3), 2, 2),
        (-1, (1, 3, 3), 2, 2),
        (0, (1, 11, 3), 1, 2),
        (0, (3, 3, 3), 1, 2),
        (0, (1, 0, 3), 1, 2),
        (0, (1, 3, 3), 19, 2),
        (0, (1, 3, 3), 0, 2),
        (0, (1, 3, 3), 1, -1),
        (0, (1, 3, 3), 1, 2**31 - 1),
    ],
)
def test_impossible_searches_are_refused(kernels, row, patch, k, radius):
    search = Search(patch, k, (radius,) * 3, (1, 1, 1))
    with pytest.raises(ValueError):
        kernels.match(IMAGE[0], (ORIGIN, np.array([row]), ORIGIN), search, False)


@pytest.mark.parametrize("corner", [-1, 7 * 12 + 10, 2**31 - 1])
def test_patches_outside_the_image_are_refused(kernels, corner):
    groups, into = Groups(np.array([[0, corner]], np.int32), (2, 3, 3)), sums((2, 3, 3))
    for call in [
        lambda: kernels.gather(IMAGE, groups),
        lambda: kernels.aggregate(np.ones((1, 18, 2), np.float32), [[1, 1]], groups, into),
        lambda: kernels.ridge(tile(groups), Solver(True, 0), into),
        lambda: kernels.bayes(tile(groups), True, into),
    ]:
        with pytest.raises(ValueError, match="outside the image"):
            call()


def test_mismatched_shapes_are_refused(kernels, monkeypatch):
    groups = Groups(np.array([[0, 1]], np.int32), (1, 3, 3))
    one, small, solver = np.ones((1, 2), np.float32), IMAGE[..., :5], Solver(True, 0)
    good = sums((1, 3, 3))
    for call in [
        lambda: kernels.aggregate(np.ones((1, 8, 2), np.float32), one, groups, good),
        lambda: kernels.aggregate(np.ones((1, 9, 2), np.float32), one[:, :1], groups, good),
        lambda: kernels.aggregate(np.ones((1, 9, 2), np.float32), one, groups, sums((1, 2, 3))),
        lambda: kernels.ridge(tile(groups, pilot=small), solver, good),
        lambda: kernels.ridge(tile(groups, offset=[[]]), solver, good),
        lambda: kernels.bayes(tile(groups, variance=small), True, good),
        lambda: kernels.bayes(tile(groups, variance_floor=[]), True, good),
        lambda: kernels.gather(IMAGE[:0], groups),
    ]:
        with pytest.raises(ValueError):
            call()
    monkeypatch.setattr(kernels, "column_variances", lambda tile: one.T)
    with pytest.raises(ValueError, match="D does not match"):
        kernels.ridge(tile(groups), solver, good)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_any_values_and_sizes_give_valid_groups(kernels, dtype):
    generator = np.random.default_rng(0)
    values = np.array([0, 1, np.nan, -np.nan, np.inf, -np.inf, 3e38, 1e-42], dtype)
    for _ in range(80):
        shape = generator.integers(1, (4, 20, 20))
        patch = tuple(generator.integers(1, shape + 1).tolist())
        last, radius = shape - patch, tuple(generator.integers(0, 12, 3).tolist())
        k = int(generator.integers(1, np.prod(np.minimum(radius, last) + 1) + 1))
        image = generator.choice(values[: generator.integers(1, 9)], (1, 1, *shape))
        references = [np.unique([0, side // 2, side]) for side in last]
        groups = kernels.match(image[0], references, Search(patch, k, radius, (1, 1, 1)), True)
        assert all(len(set(group)) == k for group in groups.corners)
        assert (np.unravel_index(groups.corners, shape) <= last[:, None, None]).all()

        into = Sums(*(part.astype(dtype) for part in sums(patch, image.shape)))
        solver = Solver(bool(generator.integers(2)), int(generator.integers(2)))
        kernels.ridge(tile(groups, image), solver, into)
        kernels.bayes(tile(groups, image, variance=image), True, into)
