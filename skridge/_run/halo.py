"""The halo: how many pixels around a part of an image have an influence on that part's result."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._corrections import peaks, sparse, stripes
from .._estimation.video import Video
from .._method import faint, guide
from .._normalise import channels, normaliser_for
from .._presets import recipes
from .._settings import Settings
from .plan import Plan

_MOST_MOTION = 256  # in a long pan, the pixels that a halo grows by


def halos(
    settings: Settings, plans: Sequence[Plan], shape: tuple[int, ...], share: float = 1
) -> list[int]:
    """Along depth, height and width, in images of `shape`: for these `plans`, or else for any.

    Only this `share` of the passes' own halo is counted.
    """
    schedules = [part.passes for plan in plans for _, parts in plan.channel_sets for part in parts]
    schedules = schedules or recipes.every_schedule(settings, shape[:3])
    # The halos of two steps add up. Iterative refinement gets that of its widest pass: what lies
    # further away arrives only through the edges of several search windows, and barely counts.
    halo = [
        max((max if len(own) > 2 else sum)(this.halo(axis) for this in own) for own in schedules)
        for axis in range(3)
    ]
    halo = [round(share * own) for own in halo]
    known = [plan.field.known for plan in plans]
    added = normaliser_for(settings.layout.pattern).halo(settings.outlier_threshold is not None)
    added += 0 if known and known[0].covariance is None else guide.HALO
    added += max((own.stabiliser.halo for own in known if own.stabiliser), default=0)
    added += stripes.HALO * any(own.striped for own in known)
    for axis in 1, 2:
        halo[axis] = max(halo[axis], faint.HALO * (shape[3] > channels.FEW)) + added
    if settings.preserve_peaks:
        halo = [own + more for own, more in zip(halo, peaks.HALOS, strict=True)]
    if any(plan.mixtures for plan in plans):
        halo = [max(own, sparse.HALO) for own in halo]
    for plan in plans:
        halo = halo if plan.video is None else _in_video(halo, plan.video)
    return list(map(min, halo, shape))


def _in_video(halo: list[int], video: Video) -> list[int]:
    """Duplicates are passed over, and the scene moves meanwhile."""
    starts = np.flatnonzero(np.append(~video.duplicates, True))
    later = starts[np.minimum(np.arange(len(starts)) + halo[0] + 1, len(starts) - 1)]
    moved = [0, 0]
    if (alignment := video.alignment) is not None:
        reached = ndimage.maximum_filter1d(alignment.corners, halo[0] + 1, axis=0)
        reached -= ndimage.minimum_filter1d(alignment.corners, halo[0] + 1, axis=0)
        nearby = np.minimum(reached.max(axis=0), _MOST_MOTION)
        moved = np.where(alignment.wraps, nearby, alignment.margins).tolist()
    return [int((later - starts).max()) - 1, halo[1] + moved[0], halo[2] + moved[1]]
