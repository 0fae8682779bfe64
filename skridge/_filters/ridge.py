"""NL-Ridge: ``f(Y) = Y Theta``, a linear combination of the group's patches (section 2)."""

from .. import _arrays
from .._arrays import Array
from .._constraints import BuiltInConstraint, CombinationConstraint
from .._kernels.compiled import CompiledKernels
from .._kernels.interface import Sums
from .base import GroupFilter, Tile, add_to_diagonal, clip
from .bayes import BayesFilter


def reprojection_weights(Theta: Array) -> Array:
    """A patch counts inversely to the share of noise left in it."""
    xp = _arrays.namespace(Theta)
    return 1 / clip(xp.sum(Theta * Theta, axis=1), 1 / Theta.shape[-1], 1)


def ridge_filter(constraint: CombinationConstraint) -> GroupFilter:
    if isinstance(constraint, BuiltInConstraint) and constraint._keeps(
        BuiltInConstraint, "weights"
    ):
        return CentredRidgeFilter(constraint)
    return RidgeFilter(constraint)


class RidgeFilter(GroupFilter):
    """The paper's equations as they stand, for any constraint."""

    takes_any_noise = True

    def __init__(self, constraint: CombinationConstraint) -> None:
        self.constraint = constraint

    def blocks(self, channels: int) -> list[slice]:
        """One Theta for the luminance, and one for all chrominances together."""
        return [slice(0, 1), slice(1, channels)][:channels]

    def __call__(self, Y: Array, X: Array | None, tile: Tile) -> tuple[Array, Array]:
        xp, dtype, wide = _arrays.namespace(Y), Y.dtype, _arrays.widest_float(Y)
        offset = xp.astype(_offsets(Y, tile), wide)
        Y, D = xp.astype(Y, wide) + offset, xp.astype(tile.column_variances(), wide)
        X = Y if X is None else xp.astype(X, wide) + offset
        ridge, penalty = tile.quadratic
        Q = add_to_diagonal(X.mT @ X, ridge * D)

        # The constraint sees the image's own units, as far as their squares can be held.
        limit = float(xp.finfo(wide).max) ** 0.25
        unit = tile.per_group(clip(tile.unit, 1 / limit, limit)[:, None]) ** 2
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

    def __init__(self, constraint: BuiltInConstraint) -> None:
        super().__init__(constraint)
        # NL-Bayes keeps constants, as affine weights do, but would break a promise of signs.
        self.partner = None if constraint._iterations else BayesFilter()

    def __call__(self, Y: Array, X: Array | None, tile: Tile) -> tuple[Array, Array]:
        xp, constraint, D = _arrays.namespace(Y), self.constraint, tile.column_variances()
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

        ridge, penalty = tile.quadratic
        A = add_to_diagonal(X.mT @ X, ridge * D)
        complement, brightness = constraint._solve(
            A, u, penalty * D, constraint._iterations, tile.kernels.inverse
        )
        removed = Y @ complement if constraint._sums_to_one else Y @ complement + e * brightness
        return removed, reprojection_weights(_arrays.identity(D.shape[1], D) - complement)

    def accumulate(self, tile: Tile, sums: Sums) -> None:
        if not isinstance(tile.kernels, CompiledKernels):
            return super().accumulate(tile, sums)
        images = tile.noisy, tile.noisy if tile.pilot is None else tile.pilot
        problem = *images, tile.quadratic, tile.column_variances(), tile.offset
        return tile.kernels.fused("ridge", (*problem, self.constraint._solver), tile.groups, sums)

    def products(self, n: int, k: int) -> float:
        return k * k * (1.5 * n + (0.5 + self.constraint._iterations) * k)


def _offsets(Y: Array, tile: Tile) -> Array:
    """What centring subtracted from each row of `Y`."""
    xp = _arrays.namespace(Y)
    offset = tile.per_group(tile.offset)[:, :, None]
    rows = xp.broadcast_to(offset, (*offset.shape[:2], Y.shape[1] // offset.shape[1]))
    return xp.reshape(rows, (*Y.shape[:2], 1))
