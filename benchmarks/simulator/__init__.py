"""Random scenes under random noise, wide enough to stand for sources that we do not have.

The estimator's network is fitted on these and on nothing else. Images are (H, W, C) on about 0-255.
"""

from typing import NamedTuple

import numpy as np

from skridge import NoiseModel

from . import camera, noise, scenes
from .tools import log_uniform
from .truth import measure, true_model

__all__ = ["CORRELATED", "KINDS", "draw", "measure", "true_model", "with_mishap"]

# Each kind of noise: its function, how often it is drawn, and how often in colour.
WHITE = {
    "none": (noise.none, 22, 0.42),
    "Gaussian": (noise.gaussian, 13, 0.3),
    "photons": (noise.photons, 11, 0.15),
    "local": (noise.local, 1.5, 0.2),
    "speckle": (noise.speckle, 1.5, 0.0),
}
CORRELATED = {
    "developed raw": (camera.developed, 9, 0.85),
    "camera JPEG": (camera.processed, 21, 0.9),
    "widefield": (noise.widefield, 4, 0.0),
    "resampled": (noise.resampled, 6, 0.3),
    "filtered": (noise.filtered, 12, 0.25),
    "compressed": (noise.compressed, 4, 0.6),
    "CT": (noise.tomography, 2.5, 0.0),
    "OCT, ultrasound": (noise.coherent, 3.5, 0.0),
    "fixed pattern": (noise.fixed_pattern, 1.5, 0.1),
}
KINDS = WHITE | CORRELATED
_DETECTORS = "Gaussian", "photons", "resampled", "filtered"  # whose range is not a file's


class Case(NamedTuple):
    scene: str
    kind: str
    noisy: np.ndarray
    clean: np.ndarray
    model: NoiseModel | None  # the true one, if a model of white noise is


def draw(tuning, seed, kind=None, scene=None, side=None):
    """One random case. `tuning` holds grey photographs."""
    rng = np.random.default_rng(seed)
    kind = kind or _pick({name: row[1] for name, row in KINDS.items()}, rng)
    add_noise, _, colour = KINDS[kind]
    free, scene = scene is None, scene or _pick(scenes.usual_for(kind), rng)
    side = (
        side
        or int(
            rng.choice([24, 32, 48, 64, 96, 128, 160], p=[0.03, 0.06, 0.11, 0.15, 0.25, 0.35, 0.05])
        )
        * 2
    )
    clean = scenes.draw(scene, tuning, side, rng.random() < colour, rng)
    extreme = np.random.default_rng([seed, 2]).random() if kind in _DETECTORS and free else 1
    if extreme < 0.16:
        scene, clean = "bright sources", scenes.bright_sources(clean.shape, rng)
    noisy, clean, *model = add_noise(clean, rng)
    if 0.16 <= extreme < 0.24:  # shadows and highlights are cut off
        bounds = (
            np.quantile(clean, [rng.uniform(0, 0.4), rng.uniform(0.6, 1)]).round() + np.r_[-1, 1]
        )
        noisy, clean = noisy.clip(*bounds), clean.clip(*bounds)
    return Case(scene, kind, noisy.astype(float), clean.astype(float), model[0] if model else None)


def with_mishap(case, rng):
    """Sometimes the same case with missing or hot pixels, which must not change the estimate."""
    draw, chance = rng.random(), rng.random((*case.noisy.shape[:2], 1))
    if draw < 0.04:
        return case._replace(noisy=np.where(chance < rng.uniform(0, 0.35), np.nan, case.noisy))
    if draw < 0.07:
        hot = (chance < log_uniform(rng, 2e-4, 0.01)) * rng.uniform(0, 1500, chance.shape)
        return case._replace(noisy=case.noisy + hot, clean=case.clean + hot)
    return case


def _pick(weights, rng):
    return str(
        rng.choice(list(weights), p=np.divide(list(weights.values()), sum(weights.values())))
    )
