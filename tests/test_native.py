"""No argument takes the compiled code out of bounds. `make sanitize` watches these closely."""

import numpy as np
import pytest

from skridge import _kernels
from skridge._kernels.interface import Groups, Search, Sums

IMAGE = np.zeros((1, 1, 10, 12), np.float32)
ORIGIN = np.array([0])


@pytest.fixture(params=_kernels.available()[:-1])
def kernels(request):
    return _kernels.named(request.param)


def sums(patch, shape=IMAGE.shape):
    return Sums(*(np.ones(s, np.float32) for s in (shape, shape[1:], patch)))


@pytest.mark.parametrize(
    ("row", "search"),
    [
        (8, Search((3, 3), 2, 2, 1)),
        (-1, Search((3, 3), 2, 2, 1)),
        (0, Search((11, 3), 1, 2, 1)),
        (0, Search((0, 3), 1, 2, 1)),
        (0, Search((3, 3), 10, 2, 1)),
        (0, Search((3, 3), 0, 2, 1)),
        (0, Search((3, 3), 1, -1, 1)),
        (0, Search((3, 3), 1, 2**31 - 1, 1)),
    ],
)
def test_impossible_searches_are_refused(kernels, row, search):
    with pytest.raises(ValueError):
        kernels.match(IMAGE[0], np.array([row]), ORIGIN, search, False)


@pytest.mark.parametrize("corner", [-1, 7 * 12 + 10, 2**31 - 1])
def test_patches_outside_the_image_are_refused(kernels, corner):
    groups = Groups(np.array([[0, corner]], np.int32), (3, 3))
    one, solver = np.ones((1, 2), np.float32), (True, 0, 1, 1)
    for call in [
        lambda: kernels.gather(IMAGE, groups),
        lambda: kernels.aggregate(np.ones((1, 9, 2), np.float32), one, groups, sums((3, 3))),
        lambda: kernels.fused(
            "ridge", (IMAGE, IMAGE, (1, 1), one, [[0]], solver), groups, sums((3, 3))
        ),
        lambda: kernels.fused("bayes", (IMAGE, IMAGE, (1, 1), None, [0]), groups, sums((3, 3))),
    ]:
        with pytest.raises(ValueError, match="outside the image"):
            call()


def test_mismatched_shapes_are_refused(kernels):
    groups = Groups(np.array([[0, 1]], np.int32), (3, 3))
    one, small, solver = np.ones((1, 2), np.float32), IMAGE[..., :5], (True, 0, 1, 1)
    good = sums((3, 3))
    for call in [
        lambda: kernels.aggregate(np.ones((1, 8, 2), np.float32), one, groups, good),
        lambda: kernels.aggregate(np.ones((1, 9, 2), np.float32), one[:, :1], groups, good),
        lambda: kernels.aggregate(np.ones((1, 9, 2), np.float32), one, groups, sums((2, 3))),
        lambda: kernels.fused("ridge", (IMAGE, small, (1, 1), one, [[0]], solver), groups, good),
        lambda: kernels.fused("ridge", (IMAGE, IMAGE, (1, 1), one.T, [[0]], solver), groups, good),
        lambda: kernels.fused("ridge", (IMAGE, IMAGE, (1, 1), one, [[]], solver), groups, good),
        lambda: kernels.fused("bayes", (IMAGE, IMAGE, (1, 1), small, [0]), groups, good),
        lambda: kernels.fused("bayes", (IMAGE, IMAGE, (1, 1), None, []), groups, good),
        lambda: kernels.inverse(IMAGE[0]),
        lambda: kernels.gather(IMAGE[:0], groups),
    ]:
        with pytest.raises(ValueError):
            call()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_any_values_and_sizes_give_valid_groups(kernels, dtype):
    generator = np.random.default_rng(0)
    values = np.array([0, 1, np.nan, -np.nan, np.inf, -np.inf, 3e38, 1e-42], dtype)
    for _ in range(60):
        shape = generator.integers(1, 24, 2)
        patch = tuple(generator.integers(1, shape + 1).tolist())
        last, radius = shape - patch, int(generator.integers(0, 12))
        k = int(generator.integers(1, np.prod(np.minimum(radius, last) + 1) + 1))
        image = generator.choice(values[: generator.integers(1, 9)], (1, 1, *shape))
        rows, columns = (np.array([0, side // 2, side]) for side in last)
        groups = kernels.match(image[0], rows, columns, Search(patch, k, radius, 1), True)
        assert all(len(set(group)) == k for group in groups.corners)
        assert (np.divmod(groups.corners, shape[1]) <= last[:, None, None]).all()

        into = Sums(*(part.astype(dtype) for part in sums(patch, image.shape)))
        solver = bool(generator.integers(2)), int(generator.integers(2)), 1, 1
        kernels.fused(
            "ridge", (image, image, (1, 1), np.ones((9, k), dtype), [[0]], solver), groups, into
        )
        kernels.fused("bayes", (image, image, (1, 1), image, [0]), groups, into)
