"""What the group filters' equations share."""

from ..._utils import arrays
from ..._utils.arrays import Array


def add_to_diagonal(gram: Array, amount: Array) -> Array:
    """Add `amount`, or as much as outweighs the Gram matrices' rounding if that is more.

    The sum is positive definite by construction, which no GPU solver would check.
    """
    xp = arrays.namespace(gram)
    size = gram.shape[-1]
    rounding = xp.linalg.diagonal(gram) * (size * float(xp.finfo(gram.dtype).eps))
    return gram + arrays.identity(size, gram) * xp.maximum(amount, rounding)[:, None, :]
