"""NL-Ridge's equations for the built-in constraints, rearranged so that float32 is enough.

src/ridge.hpp is their compiled twin.
"""

from ..._utils import arrays
from ..._utils.arrays import Array
from ..interface import Solver, Tile
from .algebra import between_patches, limit_to_scatter, regularised_gram


def residual(
    Y: Array, X: Array | None, variances: Array, tile: Tile, solver: Solver
) -> tuple[Array, Array]:
    """Return ``Y (I - Theta)``, and each column's weight in aggregation."""
    xp = arrays.namespace(Y)
    # Weights that sum to one do not change when one patch is subtracted from all.
    centre = (Y if X is None else X)[:, :, :1]
    Y = Y - centre
    X = Y if X is None else X - centre
    u = xp.ones_like(variances)
    if not solver.sums_to_one:
        # Others do, so the direction e of that patch is set aside: X = (the rest) + e u'.
        bright = centre + tile.row_offsets()
        length = xp.sqrt(bright.mT @ bright)
        e = bright / xp.where(length > 1e-6, length, xp.inf)
        along = e.mT @ X
        u, X, Y = (length + along)[:, 0, :], X - e * along, Y - e * along

    ridge, penalty = tile.quadratic
    D = between_patches(limit_to_scatter(variances, Y, tile), tile)
    A = regularised_gram(X, ridge * D)
    complement, brightness = solve(A, u, penalty * D, solver)
    removed = Y @ complement if solver.sums_to_one else Y @ complement + e * brightness
    return removed, reprojection_weights(arrays.identity(D.shape[1], D) - complement)


def reprojection_weights(Theta: Array) -> Array:
    """A patch counts inversely to the share of noise left in it."""
    xp = arrays.namespace(Theta)
    return 1 / arrays.clip(xp.sum(Theta * Theta, axis=1), 1 / Theta.shape[-1], 1)


def solve(A: Array, u: Array, D: Array, solver: Solver) -> tuple[Array, Array]:
    """Return ``I - Theta`` and ``u' (I - Theta)`` for ``Q = A + u u'``.

    `D` may be given by its diagonal.
    `u` holds the patches' brightness, which would swamp `A` in float32. If the columns sum
    to one, `u` is all ones and only states that constraint.
    """
    if solver.iterations:
        return _solve_non_negative(A, u, D, solver)
    M, along_u = _restrict(arrays.inverse(A), u, solver)
    return _times(M, D), _times(along_u, D)


def _times(M: Array, D: Array) -> Array:
    return M @ D if D.ndim == M.ndim else M * D[..., None, :]


def _restrict(A_inverse: Array, u: Array, solver: Solver) -> tuple[Array, Array]:
    """Return the M of ``Theta = I - M D``, and ``u' M``, by Sherman and Morrison's formula."""
    v = A_inverse @ u[..., :, None]
    scaled = v.mT / (u[..., None, :] @ v + (0 if solver.sums_to_one else 1))
    return A_inverse - v * scaled, scaled


def _solve_non_negative(A: Array, u: Array, D: Array, solver: Solver) -> tuple[Array, Array]:
    """Alternate the closed form, pulled towards the last weights, with clipping at zero.

    All k quadratic programs share one inverse, so an iteration is one matrix product.
    """
    xp = arrays.namespace(A)
    identity, zero = arrays.identity(D.shape[-1], A), arrays.zeros((), A)
    tiny = zero + xp.finfo(A.dtype).smallest_normal
    diagonal, row = xp.linalg.diagonal, u[..., None, :]
    D = D if D.ndim == A.ndim else identity * D[..., None, :]
    d = diagonal(D)[..., None, :]

    # rho pulls a weight towards its last value. Splitting converges fastest with rho between the
    # two curvatures that the weight meets: the noise's, d, and its patch's distance from the first.
    distance = diagonal(A)[..., None, :] - 2 * A[..., :1, :] + A[..., :1, :1]
    rho = solver.stiffness * d * xp.sqrt(1 + xp.abs(distance) / d)
    M, _ = _restrict(arrays.inverse(A + identity * rho), u, solver)
    constant = solver.relaxation * (identity - M @ (identity * rho + D))
    M = M * (solver.relaxation * rho)
    state = identity + xp.zeros_like(A)
    for _ in range(solver.iterations):
        state += M @ xp.abs(state) + constant - solver.relaxation * xp.maximum(state, zero)
    Z = xp.maximum(state, zero)

    # Clipping changes each column's brightness, so each is rescaled.
    t = row @ Z
    if solver.sums_to_one:
        delta, brightness = identity - Z / xp.maximum(t, tiny), xp.zeros_like(t)
    else:
        AZ = A @ Z
        q = xp.sum(Z * AZ, axis=-2, keepdims=True)
        pull = diagonal(AZ)[..., None, :] - xp.sum(D * Z, axis=-2, keepdims=True)
        curvature = xp.maximum(q + t * t, tiny)
        scale = xp.maximum((pull + t * row) / curvature, zero)  # the best multiple
        delta = identity - Z * scale
        brightness = xp.where(scale > 0, (row * q - t * pull) / curvature, row)

    # At high contrast, the error of stopping early can exceed the noise. So take the best point
    # between the identity and these weights, which is never worse than leaving the patch alone.
    curvature = xp.sum(delta * (A @ delta), axis=-2, keepdims=True) + brightness * brightness
    slope = xp.maximum(xp.sum(D * delta, axis=-2, keepdims=True), zero)
    step = slope / xp.maximum(xp.maximum(curvature, slope), tiny)
    return delta * step, brightness * step
