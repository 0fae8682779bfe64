"""Outliers in a mosaic."""

from ..._corrections import outliers
from ..._input.pattern import Pattern
from ..._kernels.interface import Extent
from ..._utils import arrays
from ..._utils.arrays import Array
from ..field import NoiseField
from .colours import ColourCells, chroma_of
from .colours import halo as chroma_halo

# A site's pixels lie far apart, so any gradient is steep there. In grey, what is left of a star's
# colour makes it look sharper than it is.
_STEEPEST_IN_SITE, _STEEPEST_IN_GREY = 1, 3


def replaced(
    images: Array, field: NoiseField, threshold: float, pattern: Pattern, origin: Extent
) -> Array:
    """Replace the pixels that stand out both in their own site and among their next neighbours.

    The first test alone would take fine detail, and the second small coloured things.
    """
    xp, by_site = arrays.namespace(images), arrays.empty(tuple(images.shape), images)
    for site in pattern.sites(images.shape[-3:-1]):
        own = field.window(slice(None), site.rows, site.columns)
        by_site[site.of_images] = outliers.replaced(
            images[site.of_images], own.variance, threshold, _STEEPEST_IN_SITE
        )

    scale = arrays.asarray_like(field.scale, images)[:, None, None, None, :]
    plane = (by_site / scale)[None, ..., 0]
    known = xp.isfinite(plane)
    plane, present = xp.where(known, plane, 0.0), xp.astype(known, plane.dtype)
    chroma = chroma_of(plane, present, ColourCells(plane, pattern, origin))[0, ..., None] * scale
    del plane, present
    grey = images - chroma
    cleaned = outliers.replaced(
        grey, lambda signal: field.variance(signal + chroma), threshold, _STEEPEST_IN_GREY
    )
    return xp.where((cleaned != grey) & (by_site != images), cleaned + chroma, images)


def halo(pattern: Pattern) -> int:
    return (1 + max(pattern.period)) * outliers.HALO + chroma_halo(pattern)
