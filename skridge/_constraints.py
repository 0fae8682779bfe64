"""The paper's four sets of combination weights, and the minimiser of the risk on each."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ._kernels.interface import Solver
from ._kernels.portable.ridge import solve
from ._utils import arrays
from ._utils.arrays import Array
from ._utils.parametrised import Strategy

# Of the solver for weights that must not be negative.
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

    _solver: ClassVar[Solver]

    def weights(self, Q: Array, D: Array) -> Array:
        """Return the minimiser Theta; see :meth:`CombinationConstraint.weights`."""
        xp, solver = arrays.namespace(Q), self._solver
        u = xp.ones_like(D) if solver.sums_to_one else xp.zeros_like(D)
        exact = solver._replace(iterations=solver.iterations and _EXACT_ITERATIONS)
        Theta = arrays.identity(D.shape[-1], Q) - solve(Q, u, D, exact)[0]
        return xp.maximum(Theta, arrays.zeros((), Q)) if solver.iterations else Theta


class LinearCombination(BuiltInConstraint):
    """Unconstrained weights: ``Theta = I - inverse(Q) D``.

    Slightly better than affine weights under weak noise and worse under strong noise, where they
    pull the image towards zero.
    """

    _solver = Solver(sums_to_one=False, iterations=0)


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

    _solver = Solver(sums_to_one=True, iterations=0)


class ConicalCombination(BuiltInConstraint):
    """Non-negative weights, found iteratively.

    About 0.3 dB below affine weights, and several times slower.
    """

    _solver = Solver(sums_to_one=False, iterations=_IMAGE_ITERATIONS)


class ConvexCombination(BuiltInConstraint):
    """Non-negative weights that sum to one, found iteratively.

    Each estimate is then an average of noisy pixels, as in non-local means. Under the default
    preset a grey result never leaves their range. A colour result can, by a little: luminance and
    chrominance are averaged with different weights. About 0.3 dB below affine weights, and several
    times slower.
    """

    _solver = Solver(sums_to_one=True, iterations=_IMAGE_ITERATIONS)


BY_NAME: dict[str, type[BuiltInConstraint]] = {
    "linear": LinearCombination,
    "affine": AffineCombination,
    "conical": ConicalCombination,
    "convex": ConvexCombination,
}
