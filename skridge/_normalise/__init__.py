"""From an image and its noise model to planes of unit noise, and back."""

from .._input.pattern import Pattern
from .mosaic import MosaicNormaliser
from .normaliser import Normaliser


def normaliser_for(pattern: Pattern | None) -> Normaliser:
    """The way to normalise a mosaic with this `pattern`, or an ordinary image."""
    return Normaliser() if pattern is None else MosaicNormaliser(pattern)
