"""What a noise model offers if a change of scale can make its noise uniform."""

from abc import ABC, abstractmethod
from typing import Any

from .._utils.arrays import Array


class Stabiliser(ABC):
    """A variance-stabilising transform of images whose channels are last."""

    sigma: Any  # what it leaves, for all channels or for each; None if that is the model's map
    required = False  # whether filtering with each pixel's variance instead would leave a bias
    halo = 0  # of `forward` and `correct` together, in pixels

    @abstractmethod
    def forward(self, y: Array) -> Array:
        """The stabilised image. It is not finite where the noise cannot explain `y`."""

    @abstractmethod
    def inverse(self, d: Array) -> Array:
        """The clean value that makes the expected value of `forward` equal to `d`."""

    def correct(self, denoised: Array, y: Array) -> Array:
        """Mend what bias is left in the `denoised` image, which is on the scale of `y`."""
        return denoised
