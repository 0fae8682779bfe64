"""What a noise model offers if a change of scale can make its noise uniform."""

from abc import ABC, abstractmethod

import numpy as np

from .._utils.arrays import Array


class Stabiliser(ABC):
    """A variance-stabilising transform of images whose channels are last."""

    sigma: np.ndarray  # the deviation that it leaves, for all channels or for each
    required = (
        False  # whether a variance alone would leave a bias, so that no filter may do without
    )
    halo = 0  # of `correct`, in pixels

    @abstractmethod
    def forward(self, y: Array) -> Array:
        """The stabilised image. It is not finite where the noise cannot explain `y`."""

    @abstractmethod
    def inverse(self, d: Array) -> Array:
        """The clean value that makes the expected value of `forward` equal to `d`."""

    def correct(self, denoised: Array, y: Array) -> Array:
        """Mend what bias is left in the `denoised` image, which is on the scale of `y`."""
        return denoised
