"""NL-Ridge: ``f(Y) = Y Theta``, a linear combination of the group's patches (section 2)."""

from typing import NamedTuple

from .. import _arrays
from .._arrays import Array
from .._constraints import BuiltInConstraint, CombinationConstraint
from .._kernels.compiled import CompiledKernels
from .._kernels.interface import Search, Sums
from .base import GroupFilter, Tile, add_to_diagonal, clip


class Quadratic(NamedTuple):
    """Both steps minimise one form, with ``Q = X'X + ridge * D`` and ``penalty * D`` for D."""

    ridge: float
    penalty: float


def quadratic(tile: Tile) -> Quadratic:
    """The noisier risk's unbiased estimate in step 1, where X is Y; the pilot's risk after it."""
    return Quadratic(tile.noisier, 1 + tile.noisier) if tile.pilot is None else Quadratic(1, 1)


def reprojection_weights(Theta: Array) -> Array:
    """A patch counts inversely to the share of noise left in it."""
    xp = _arrays.namespace(Theta)
    return 1 / clip(xp.sum(Theta * Theta, axis=1), 1 / Theta.shape[-1], 1)


def ridge_filter(constraint: CombinationConstraint) -> GroupFilter:
    if isinstance(constraint, BuiltInConstraint) and constraint._keeps(BuiltInConstraint, "weights"):
        return CentredRidgeFilter(constraint)
    return RidgeFilter(constraint)


class RidgeFilter(GroupFilter):
    """The paper's equations as they stand, for any constraint."""

    stacks_channels = True
    takes_any_noise = True

    def __init__(self, constraint: CombinationConstraint) -> None:
        self.constraint = constraint

    def __call__(self, Y: Array, X: Array | None, D: Array, tile: Tile) -> tuple[Array, Array]:
        xp, dtype, wide = _arrays.namespace(Y), Y.dtype, _arrays.widest_float(Y)
        offset = xp.astype(_offsets(Y, tile), wide)
        Y, D = xp.astype(Y, wide) + offset, xp.astype(D, wide)
        X = Y if X is None else xp.astype(X, wide) + offset
        ridge, penalty = quadratic(tile)
        Q = add_to_diagonal(X.mT @ X, ridge * D)

        # The constraint sees the image's own units, as far as their squares can be held.
        limit = float(xp.finfo(wide).max) ** 0.25
        unit = _per_group(clip(tile.unit, 1 / limit, limit)[:, None], Y) ** 2
        Theta = self.constraint.weights(Q * unit[..., None], penalty * D * unit)
        if getattr(Theta, "shape", None) != Q.shape:
            raise ValueError(
                f"{type(self.constraint).__name__}.weights must return an array of shape "
                f"{tuple(Q.shape)}, like Q; got {getattr(Theta, 'shape', type(Theta))}."
            )
        Theta = xp.astype(Theta, wide, copy=False)
        return xp.astype(Y - Y @ Theta, dtype), xp.astype(reprojection_weights(Theta), dtype)


class CentredRidgeFilter(RidgeFilter):
    """The same filter for the built-in constraints, rearranged so that float32 is enough."""

    constraint: BuiltInConstraint

    def __call__(self, Y: Array, X: Array | None, D: Array, tile: Tile) -> tuple[Array, Array]:
        xp, constraint = _arrays.namespace(Y), self.constraint
        # Weights that sum to one do not change when one patch is subtracted from all.
        centre = (Y if X is None else X)[:, :, :1]
        Y = Y - centre
        X = Y if X is None else X - centre
        u = xp.ones_like(D)
        if not constraint._sums_to_one:
            # Others do, so the direction e of that patch is set aside: X = (the rest) + e u'.
            bright = centre + _offsets(Y, tile)
            length = xp.sqrt(bright.mT @ bright)
            e = bright / xp.where(length > 1e-6, length, xp.inf)
            along = e.mT @ X
            u, X, Y = (length + along)[:, 0, :], X - e * along, Y - e * along

        ridge, penalty = quadratic(tile)
        A = add_to_diagonal(X.mT @ X, ridge * D)
        complement, brightness = constraint._solve(
            A, u, penalty * D, constraint._iterations, tile.kernels.inverse
        )
        removed = Y @ complement if constraint._sums_to_one else Y @ complement + e * brightness
        return removed, reprojection_weights(_arrays.identity(D.shape[1], D) - complement)

    def accumulate(self, tile: Tile, sums: Sums) -> None:
        if not isinstance(tile.kernels, CompiledKernels):
            return super().accumulate(tile, sums)
        pilot = tile.noisy if tile.pilot is None else tile.pilot
        constraint = self.constraint._sums_to_one, self.constraint._iterations
        return tile.kernels.ridge(
            tile.noisy, pilot, tile.D, tile.offset, quadratic(tile), constraint, tile.groups, sums
        )

    def work(self, search: Search, channels: int) -> float:
        n, k = search.patch[0] * search.patch[1], search.k
        solving = min(channels, 2) * k**3 * (0.5 + self.constraint._iterations)
        return super().work(search, 0) + solving + channels * n * k * (1.5 * k + 40)


def _per_group(values: Array, Y: Array) -> Array:
    """Repeat one row of `values` per image for each of its groups."""
    images, columns = values.shape
    xp = _arrays.namespace(Y)
    repeated = xp.broadcast_to(values[:, None, :], (images, Y.shape[0] // images, columns))
    return xp.reshape(repeated, (-1, columns))


def _offsets(Y: Array, tile: Tile) -> Array:
    """What centring subtracted from each row of `Y`."""
    xp = _arrays.namespace(Y)
    offset = _per_group(tile.offset, Y)[:, :, None]
    rows = xp.broadcast_to(offset, (*offset.shape[:2], Y.shape[1] // offset.shape[1]))
    return xp.reshape(rows, (*Y.shape[:2], 1))
