"""The paper's four sets of combination weights, and the minimiser of the risk on each."""

from abc import ABC, abstractmethod
from typing import ClassVar

from . import _arrays
from ._arrays import Array
from ._base import Strategy

# Douglas-Rachford splitting, for weights that must not be negative.
_STIFFNESS = 2.5
_RELAXATION = 1.8
_IMAGE_ITERATIONS = 24  # within 0.01 dB of the exact weights, on images
_EXACT_ITERATIONS = 600


class CombinationConstraint(Strategy, ABC):
    """Base class of constraints on the weights that combine a group's patches.

    A subclass defines :meth:`weights`, and still gets compiled matching and aggregation.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import CombinationConstraint
    >>> class PlainAverage(CombinationConstraint):
    ...     def weights(self, Q, D):
    ...         return np.full_like(Q, 1 / Q.shape[-1])
    >>> PlainAverage().weights(np.eye(2)[None], np.ones((1, 2)))
    array([[[0.5, 0.5],
            [0.5, 0.5]]])
    """

    @abstractmethod
    def weights(self, Q: Array, D: Array) -> Array:
        """Minimise ``tr(Theta' Q Theta / 2 + (D - Q) Theta)`` over this constraint's set.

        It may be called from several threads at once.

        Parameters
        ----------
        Q : array of shape (groups, k, k)
            Positive definite and uncentred, in the backend's array type, as float64 where the
            device has it.
        D : array of shape (groups, k)
            The positive diagonal of the paper's D.

        Returns
        -------
        Theta : array of shape (groups, k, k)
            Column j combines the group's patches into the estimate of patch j: ``Y @ Theta``.
        """


class BuiltInConstraint(CombinationConstraint):
    """The weights' columns may have to sum to one, and the weights to be non-negative."""

    _sums_to_one: ClassVar[bool]
    _iterations: ClassVar[int] = 0

    def weights(self, Q: Array, D: Array) -> Array:
        """Return the minimiser Theta; see :meth:`CombinationConstraint.weights`."""
        xp = _arrays.namespace(Q)
        u = xp.ones_like(D) if self._sums_to_one else xp.zeros_like(D)
        complement, _ = self._solve(Q, u, D, _EXACT_ITERATIONS)
        Theta = _arrays.identity(D.shape[-1], Q) - complement
        return xp.maximum(Theta, _arrays.zeros((), Q)) if self._iterations else Theta

    @property
    def _solver(self) -> tuple[bool, int, float, float]:
        """What the compiled kernels need to solve as :meth:`_solve` does."""
        return self._sums_to_one, self._iterations, _STIFFNESS, _RELAXATION

    def _solve(
        self, A: Array, u: Array, D: Array, iterations: int, inverse: Array = _arrays.inverse
    ) -> tuple[Array, Array]:
        """Return ``I - Theta`` and ``u' (I - Theta)`` for ``Q = A + u u'``.

        `u` holds the patches' brightness, which would swamp `A` in float32. If the columns sum
        to one, `u` is all ones and only states that constraint.
        """
        if self._iterations:
            return self._solve_non_negative(A, u, D, iterations, inverse)
        M, along_u = self._restrict(inverse(A), u)
        return M * D[..., None, :], along_u * D[..., None, :]

    def _restrict(self, A_inverse: Array, u: Array) -> tuple[Array, Array]:
        """Return the M of ``Theta = I - M D``, and ``u' M``, by Sherman and Morrison's formula."""
        v = A_inverse @ u[..., :, None]
        scaled = v.mT / (u[..., None, :] @ v + (0 if self._sums_to_one else 1))
        return A_inverse - v * scaled, scaled

    def _solve_non_negative(
        self, A: Array, u: Array, D: Array, iterations: int, inverse: Array
    ) -> tuple[Array, Array]:
        """Alternate the closed form, pulled towards the last weights, with clipping at zero.

        All k quadratic programs share one inverse, so an iteration is one matrix product.
        """
        xp = _arrays.namespace(A)
        identity, zero = _arrays.identity(D.shape[-1], A), _arrays.zeros((), A)
        tiny = zero + xp.finfo(A.dtype).smallest_normal
        diagonal, row, D = xp.linalg.diagonal, u[..., None, :], D[..., None, :]

        # The pull on a weight lies between the curvatures from the noise and from its patch.
        distance = diagonal(A)[..., None, :] - 2 * A[..., :1, :] + A[..., :1, :1]
        rho = _STIFFNESS * D * xp.sqrt(1 + xp.abs(distance) / D)
        M, _ = self._restrict(inverse(A + identity * rho), u)
        constant = _RELAXATION * (identity - M * (rho + D))
        M = M * (_RELAXATION * rho)
        state = identity + xp.zeros_like(A)
        for _ in range(iterations):
            state += M @ xp.abs(state) + constant - _RELAXATION * xp.maximum(state, zero)
        Z = xp.maximum(state, zero)

        # Clipping changes each column's brightness, so each is rescaled.
        t = row @ Z
        if self._sums_to_one:
            delta, brightness = identity - Z / xp.maximum(t, tiny), xp.zeros_like(t)
        else:
            AZ = A @ Z
            q = xp.sum(Z * AZ, axis=-2, keepdims=True)
            pull = diagonal(AZ)[..., None, :] - D * diagonal(Z)[..., None, :]
            curvature = xp.maximum(q + t * t, tiny)
            scale = xp.maximum((pull + t * row) / curvature, zero)  # the best multiple
            delta = identity - Z * scale
            brightness = xp.where(scale > 0, (row * q - t * pull) / curvature, row)

        # Where the contrast dwarfs the noise, what is left of the solver's error can too. The best
        # point on the way from the identity is never worse than leaving the patch alone.
        curvature = xp.sum(delta * (A @ delta), axis=-2, keepdims=True) + brightness * brightness
        slope = xp.maximum(D * diagonal(delta)[..., None, :], zero)
        step = slope / xp.maximum(xp.maximum(curvature, slope), tiny)
        return delta * step, brightness * step


class LinearCombination(BuiltInConstraint):
    """Unconstrained weights: ``Theta = I - inverse(Q) D``.

    Slightly better than affine weights under weak noise and worse under strong noise, where they
    pull the image towards zero.
    """

    _sums_to_one = False


class AffineCombination(BuiltInConstraint):
    """Weights that sum to one. This is the default.

    The result follows the image's scale and offset, and a constant stays that constant.

    Examples
    --------
    >>> import numpy as np
    >>> from skridge import AffineCombination
    >>> AffineCombination().weights(np.diag([2.0, 2.0])[None], np.ones((1, 2)))
    array([[[0.75, 0.25],
            [0.25, 0.75]]])
    """

    _sums_to_one = True


class ConicalCombination(BuiltInConstraint):
    """Non-negative weights, found iteratively.

    About 0.3 dB below affine weights, and several times slower.
    """

    _sums_to_one = False
    _iterations = _IMAGE_ITERATIONS


class ConvexCombination(BuiltInConstraint):
    """Non-negative weights that sum to one, found iteratively.

    Each estimate is then an average of noisy pixels, as in non-local means, and never leaves
    their range. About 0.3 dB below affine weights, and several times slower.
    """

    _sums_to_one = True
    _iterations = _IMAGE_ITERATIONS


BY_NAME: dict[str, type[BuiltInConstraint]] = {
    "linear": LinearCombination,
    "affine": AffineCombination,
    "conical": ConicalCombination,
    "convex": ConvexCombination,
}
