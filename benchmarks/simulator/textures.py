"""Grey textures that fill the frame: of materials, then of dense micrographs."""

import cv2
import numpy as np
from scipy import spatial

from .tools import blur, field, log_uniform, normal, resized, sometimes, standardised


def relief(side, rng):
    """A rough surface under slanting light: leather, cork, paper, sand."""
    height = field(rng, side, rng.uniform(2.5, 5), log_uniform(rng, 0.02, 0.2), _stretch(rng))
    height = [height, np.abs(height), -np.abs(height), np.maximum(height, 0), height**3][
        rng.integers(5)
    ]
    slope = standardised(np.gradient(height)[rng.integers(2)])
    return _squashed(standardised(slope + rng.uniform(0, 1.5) * standardised(height)), rng)


def mottle(side, rng):
    """Blotches of two tones, or a surface whose roughness varies: bark, wool, stone."""
    tone = field(rng, side, rng.uniform(1.8, 4), log_uniform(rng, 0.01, 0.15), _stretch(rng))
    roughness = np.exp(sometimes(rng, 0.5, 0, 0.5) * field(rng, side, 4, rng.uniform(0.02, 0.1)))
    return _squashed(tone * roughness, rng)


def grains(side, rng):
    """Overlapping ellipses or strokes: pebbles, leaves, straw, grass, hair."""
    size, length = log_uniform(rng, 1.2, 9), rng.choice([1, 1.5, 3, 10, 25])
    size = min(size, 8 / length**0.6)
    count = int(min(side**2 / (size**2 * length) * rng.uniform(0.4, 1.2), 2500))
    angles = rng.uniform(0, 180) + rng.choice([8, 25, 180]) * rng.standard_normal(count)
    sizes = 2 * size * rng.lognormal(0, rng.uniform(0.1, 0.6), count)
    image, outlined = np.zeros((2 * side, 2 * side), np.float32), rng.random() < 0.4
    for (x, y), angle, width, tone in zip(
        rng.uniform(0, 2 * side, (count, 2)), angles, sizes, rng.standard_normal(count), strict=True
    ):
        if outlined:
            cv2.ellipse(image, ((x, y), (2 * width * length + 4, 2 * width + 4), angle), -2.0, -1)
        cv2.ellipse(image, ((x, y), (2 * width * length, 2 * width), angle), float(tone), -1)
    return resized(image, side)


def weave(side, rng):
    """Cloth, a ruling or a checkerboard, with threads that wander and differ."""
    warp = sometimes(rng, 0.7, 0, 3) * np.array([field(rng, side, 4, 0.02) for _ in "yx"])
    rows, columns = np.indices((side, side)) + warp
    angle, period = rng.choice([0, rng.uniform(0, np.pi)]), log_uniform(rng, 2.5, 20)
    u, v = (
        np.cos(2 * np.pi * (rows * np.cos(a) + columns * np.sin(a)) / period + 0.1)
        for a in (angle, angle + np.pi / 2)
    )
    shapes = u, u * v, u + v, np.sign(u * v), -1.0 * (u > 0.8), -1.0 * (np.maximum(u, v) > 0.8)
    threads = blur(normal(rng, u.shape), 0.6, 6) + blur(normal(rng, u.shape), 6, 0.6)
    image = standardised(shapes[rng.integers(6)]) + sometimes(rng, 0.5, 0, 3) * standardised(
        threads
    )
    return _squashed(standardised(image), rng) if rng.random() < 0.6 else image


def generated(side, rng):
    """One of the above, or a mix of two, as a lens shows it."""
    makers = rng.choice([relief, mottle, grains, weave], 2, p=[0.34, 0.24, 0.24, 0.18])
    image = standardised(makers[0](side, rng))
    if rng.random() < 0.4:
        image += rng.uniform(0.1, 0.6) * standardised(makers[1](side, rng))
    return varied(blur(image, rng.uniform(0.2, 0.9)), rng)


def varied(image, rng):
    """Another material from this one: with pores or glints, finer detail, or other tones."""
    side, image = len(image), standardised(image) * rng.choice([-1, 1])
    if rng.random() < 0.35:
        fine = standardised(rng.choice([relief, mottle])(2 * side, rng)[::2, ::2])
        image = image + rng.uniform(0.15, 0.7) * fine * np.exp(
            rng.normal(0, 0.4) * image.clip(-2, 2)
        )
    if rng.random() < 0.2:
        glints = blur(stars(side, rng, log_uniform(rng, 0.003, 0.08)), rng.uniform(0.4, 1))
        image = image + rng.normal(0, 0.7) * standardised(
            glints * np.exp(rng.random() * image.clip(-2, 2))
        )
    if rng.random() < 0.45:
        image = np.exp(rng.normal(0.1, 0.45) * standardised(image).clip(-4, 4) + 1e-3 * image)
    return standardised(image)


def filaments(side, rng):
    count = int(side**2 / rng.uniform(60, 900)) + 1
    angles = rng.uniform(0, 7, (count, 1)) + np.cumsum(rng.normal(0, 0.04, (count, 120)), axis=1)
    paths = rng.uniform(0, side, (2, count, 1)) + np.cumsum([np.sin(angles), np.cos(angles)], 2) / 2
    rows, columns = paths.astype(int).reshape(2, -1) % side
    weights = rng.lognormal(0, 0.4, count).repeat(120)
    return np.bincount(rows * side + columns, weights, side**2).reshape(side, side)


def stars(side, rng, density=None):
    lit = rng.random((side, side)) < (density or 10 ** rng.uniform(-2.3, -0.8))
    return lit * rng.lognormal(0, rng.uniform(0.2, 1.3), lit.shape)


def cells(side, rng):
    """Packed nuclei, or the membranes between them."""
    width = rng.uniform(6, 22)
    grid = np.argwhere(np.ones((int(side / width) + 2,) * 2))
    centres = spatial.KDTree(width * (grid + rng.uniform(-0.4, 0.4, grid.shape)))
    distances, nearest = centres.query(np.moveaxis(np.indices((side, side)), 0, -1), 2)
    own, gap = distances[..., 0], np.diff(distances)[..., 0]
    image = np.exp(-(gap**2) / 2) if rng.random() < 0.5 else (own < 0.45 * width) & (gap > 1.5)
    return image * rng.lognormal(0, 0.3, len(grid))[nearest[..., 0]]


def organelles(side, rng):
    """Blobs, or their walls."""
    level = standardised(blur(normal(rng, (side, side)), log_uniform(rng, 1.2, 6)))
    shapes = (
        level > rng.uniform(-0.2, 1),
        np.abs(level) < 0.25,
        np.exp(level * rng.uniform(0.5, 1.2)),
    )
    return 1.0 * shapes[rng.integers(3)]


def _stretch(rng):
    return rng.choice([1, log_uniform(rng, 1, 6)])


def _squashed(image, rng):
    """Through a tone curve, as reflectance is bounded."""
    return np.tanh(image * rng.uniform(0.25, 1.6) + rng.normal(0, 0.5))
