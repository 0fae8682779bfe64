"""Local averages on a coarse grid, by which refinement measures the noise that it has removed."""

from .._utils import arrays
from .._utils.arrays import Array
from .passes import Runner

_CELL = 4  # the side of a cell, in pixels


class LocalAverages:
    """A grid over each slice of the planes, anchored in the whole image as the references are."""

    def __init__(self, y: Array, runner: Runner, cells: int = 6) -> None:
        """An average extends over so many `cells` each way, with falling weights."""
        self.xp, self.runner = arrays.namespace(y), runner
        top, left = (origin % _CELL for origin in runner.origin[1:])
        height, width = y.shape[3:]
        self.inside = ..., slice(top, top + height), slice(left, left + width)
        self.shape = -(-(top + height) // _CELL), -(-(left + width) // _CELL)
        self.row_of = (arrays.arange(height, y) + top) // _CELL
        self.column_of = (arrays.arange(width, y) + left) // _CELL
        self.ones = arrays.zeros((_CELL,), y) + 1
        self.window = [arrays.zeros((side,), y) + 1 for side in (1, cells, cells)]
        self.area = self.local_sums(self.xp.ones_like(y[:1, :1, :1, ...]))

    def rms_ratio(self, removed: Array, variance: Array | None) -> Array:
        """The local root mean square of what was `removed`, over the noise's sigma."""
        expected = self.area if variance is None else self.local_sums(variance)
        least = self.area * self.runner.variance_floor[:, None, None, None]
        expected = self.xp.maximum(expected, least)
        if (R := self.runner.autocovariance) is not None:  # a pixel's own share of `variance`
            own = R[:, R.shape[1] // 2, R.shape[2] // 2]
            expected = expected * arrays.asarray_like(own, removed)[:, None, None, None, None]
        return self.xp.sqrt(self.local_sums(removed * removed) / expected)

    def local_sums(self, planes: Array) -> Array:
        xp, (rows, columns) = self.xp, self.shape
        padded, shape = planes, (*planes.shape[:3], rows * _CELL, columns * _CELL)
        if tuple(planes.shape) != shape:
            padded = arrays.zeros(shape, planes)
            padded[self.inside] = planes
        sums = xp.sum(xp.reshape(padded, (-1, _CELL, columns * _CELL)), axis=1)
        sums = xp.reshape(xp.reshape(sums, (-1, _CELL)) @ self.ones, (-1, 1, rows, columns))
        for backward in False, True:
            sums = self.runner.kernels.window_sums(sums, self.window, backward)
        return xp.reshape(sums, (*planes.shape[:3], rows, columns))

    def to_pixels(self, values: Array) -> Array:
        return arrays.take(arrays.take(values, self.column_of, 4), self.row_of, 3)
