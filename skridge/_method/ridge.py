"""NL-Ridge: ``f(Y) = Y Theta``, a linear combination of the group's patches (section 2)."""

import functools

from .._constraints import BuiltInConstraint, CombinationConstraint
from .._kernels.interface import Kernels, Sums, Tile
from .._kernels.portable.algebra import limit_to_scatter, regularised_gram
from .._kernels.portable.ridge import reprojection_weights
from .._utils import arrays
from .._utils.arrays import Array
from .filter import GroupFilter


class RidgeFilter(GroupFilter):
    """The kernels solve for the built-in constraints. Others get the equations as they stand."""

    stabilises = False

    def __init__(self, constraint: CombinationConstraint) -> None:
        self.constraint, self.solver = constraint, None
        if isinstance(constraint, BuiltInConstraint) and constraint._inherits(
            "weights", BuiltInConstraint
        ):
            self.solver = constraint._solver
            # NL-Bayes has negative weights, so conical and convex passes cannot use it.
            self.allows_bayes = not self.solver.iterations

    def accumulate(self, kernels: Kernels, tile: Tile, sums: Sums) -> None:
        if self.solver is None:
            kernels.apply(functools.partial(self.equations, kernels), tile, sums)
        else:
            kernels.ridge(tile, self.solver, sums)

    def equations(
        self, kernels: Kernels, Y: Array, X: Array | None, tile: Tile
    ) -> tuple[Array, Array]:
        """Form the paper's Q and D, ask the constraint for Theta, and return ``Y - Y Theta``.

        A constraint takes a diagonal D, so correlated noise counts as white here.
        """
        xp, dtype, wide = arrays.namespace(Y), Y.dtype, arrays.widest_float(Y)
        D = limit_to_scatter(kernels.column_variances(tile), Y, tile)
        offset = xp.astype(tile.row_offsets(), wide)
        Y, D = xp.astype(Y, wide) + offset, xp.astype(D, wide)
        X = Y if X is None else xp.astype(X, wide) + offset
        ridge, penalty = tile.quadratic
        Q = regularised_gram(X, ridge * D)

        # The constraint sees the image's own units, as far as their squares can be held.
        limit = float(xp.finfo(wide).max) ** 0.25
        unit = tile.per_group(arrays.clip(tile.unit, 1 / limit, limit)[:, None]) ** 2
        Theta = self.constraint.weights(Q * unit[..., None], penalty * D * unit)
        if getattr(Theta, "shape", None) != Q.shape:
            raise ValueError(
                f"{type(self.constraint).__name__}.weights must return an array of shape "
                f"{tuple(Q.shape)}, like Q; got {getattr(Theta, 'shape', type(Theta))}."
            )
        Theta = xp.astype(Theta, wide, copy=False)
        return xp.astype(Y - Y @ Theta, dtype), xp.astype(reprojection_weights(Theta), dtype)

    def stacked(self, channels: int) -> list[slice]:
        """One Theta for the luminance, and one for all chrominances together."""
        return [slice(0, 1), slice(1, channels)][:channels]

    def products(self, n: int, k: int) -> float:
        if self.solver is None:
            return super().products(n, k)
        return k * k * (1.5 * n + (0.5 + self.solver.iterations) * k)
