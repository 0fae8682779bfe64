"""Clean scenes: parts of photographs, and generated ones."""

import functools

import cv2
import numpy as np
from skimage import data

from . import textures
from .tools import blur, field, log_uniform, normal, resized, sometimes, standardised

_TO_RGB = np.float32([[1, 1, 1], [0, -0.344, 1.772], [1.402, -0.714, 0]])  # from YCbCr


def photograph(tuning, side, rng, zoom=None):
    """Part of a photograph at about its own scale, and so sharp and often busy."""
    zoom = zoom or log_uniform(rng, 0.7, 1.4)
    if rng.random() < 0.35:
        image = _shipped(
            "astronaut coffee chelsea rocket stereo_motorcycle " * 3
            + "camera coins page text brick",
            rng,
        )
    else:  # a larger image has more to choose from
        count = int(np.ceil(side / zoom / 1.3 / len(tuning[0])))
        tiles = rng.integers(len(tuning), size=(count, count))
        image = np.block([[tuning[i] for i in row] for row in tiles])
    return _crop(image, side, zoom, rng)


def soft(tuning, side, rng):
    """What a large sensor sees: few edges, and surfaces with a faint texture of their own."""
    image = photograph(tuning, side, rng, 1.2 * 12 ** rng.random() ** 1.5)
    if rng.random() < 0.7:  # some objects that are in focus
        objects = collage(tuning, side, rng, rng.integers(1, 12))
        where = blur(1.0 * (field(rng, side, 5) > rng.normal(0.2, 0.7)), log_uniform(rng, 0.7, 4))
        image = image + where[..., None] * (blur(objects, rng.uniform(0.3, 1.2)) - image)
    if rng.random() < 0.4:
        grain = textures.generated(side, rng) * (field(rng, side, 5) > rng.normal(0, 1))
        image = image * (1 + log_uniform(rng, 0.005, 0.08) * blur(grain, 0.7)[..., None])
    return image


def collage(tuning, side, rng, count=None):
    """Overlapping polygons, each plain or textured: the "dead leaves" model."""
    count = count or int(log_uniform(rng, 3, 150))
    label = np.zeros((2 * side, 2 * side), np.uint8)
    for leaf in range(1, count + 1):
        reach = 2 * side * log_uniform(rng, 0.2, 1) / leaf**0.4
        corners = rng.uniform(0, 2 * side, 2) + rng.normal(0, reach / 2, (rng.integers(3, 7), 2))
        cv2.fillConvexPoly(label, cv2.convexHull(np.int32(corners)), leaf)
    for leaf in rng.integers(
        count + 1, size=rng.choice([0, rng.integers(1, 12)])
    ).tolist():  # print
        text, place = "".join(rng.choice(list("Oeik8/-"), 6)), rng.integers(0, 2 * side, 2).tolist()
        size = log_uniform(rng, 1, 8)
        cv2.putText(label, text, place, cv2.FONT_HERSHEY_SIMPLEX, size, leaf, int(2 * size) + 1)
    vivid = log_uniform(rng, 8, 60) * rng.lognormal(-0.3, 0.7, (count + 1, 1))
    tones = 255 * rng.beta(0.9, 0.9, (count + 1, 1)) + vivid * rng.standard_normal((count + 1, 3))
    tones = tones.clip(8, 245)
    roughness = sometimes(rng, 0.7, 0, 0.15) * rng.lognormal(-0.5, 1, count + 1)
    tones, roughness = (
        resized(np.float32(x)[label], side) for x in (tones, roughness.clip(0, 0.4))
    )
    shading = 1 + roughness * field(rng, side, rng.uniform(1.8, 3.5)) + 0.1 * field(rng, side, 5)
    return blur(tones * shading[..., None], rng.uniform(0.3, 1.3))


def texture(tuning, side, rng):
    """A material that fills the frame."""
    if rng.random() < 0.25:
        name = "brick grass gravel grass gravel immunohistochemistry"
        grey = _shipped(name, rng)
        grey = cv2.resize(grey, None, fx=rng.choice([1, rng.uniform(1, 4)]), fy=1)
        grey = _crop(grey, side, log_uniform(rng, 0.5, 1.3), rng).mean(axis=2)
        grey = textures.varied(grey, rng)
    else:
        grey = textures.generated(side, rng)
    grey = grey + sometimes(rng, 0.6, 0, 0.5) * field(rng, side, 4)
    grey = grey + sometimes(rng, 0.4, 0, 1.5) * (grey - blur(grey, 1))  # scanners sharpen
    return (rng.uniform(40, 190) + log_uniform(rng, 12, 75) * standardised(grey))[..., None]


def dense_micrograph(tuning, side, rng):
    """So full of filaments, stars or cells that no part is flat."""
    maker = rng.choice([textures.filaments, textures.stars, textures.cells, textures.organelles])
    return _fluorescent(maker(side, rng), rng)


def micrograph(tuning, side, rng):
    """A few cells or stars on an even ground."""
    if rng.random() < 0.3:
        return _fluorescent(textures.stars(side, rng, 10 ** rng.uniform(-3.3, -2)), rng)
    inside = standardised(blur(normal(rng, (side, side)), log_uniform(rng, 4, 20)))
    inside = (rng.choice([0.5, 5]) * (inside - rng.uniform(-0.8, 1.2))).clip(0, 1)
    content = rng.choice([textures.filaments, textures.stars, textures.organelles])(side, rng)
    return _fluorescent(
        inside * (content / (content.mean() + 1e-9) + log_uniform(rng, 0.2, 8)), rng
    )


def section(tuning, side, rng):
    """Layers or organs of even tone, as in medical scans."""
    depth = field(rng, side, 5) + sometimes(rng, 0.5, 3, 10) * np.linspace(-1, 1, side)[:, None]
    bounds = np.sort(rng.normal(0, depth.std() * rng.uniform(0.4, 1), rng.integers(2, 9)))
    tones = rng.uniform(40, 220, len(bounds) + 1)[np.digitize(depth, bounds)]
    tissue = 1 + sometimes(rng, 0.7, 0, 0.1) * field(rng, side, rng.uniform(2.5, 4))
    return blur(tones * tissue, log_uniform(rng, 0.6, 3))[..., None]


def chart(tuning, side, rng):
    """Crisp checks, rulings or waves, alone or over a faint photograph."""
    rows, columns = np.indices((side, side)) + rng.integers(32, size=(2, 1, 1)) * rng.integers(2)
    period = rng.choice([rng.integers(2, 17), 2 ** rng.integers(1, 7), log_uniform(rng, 3, 40)])
    down, across = (rng.uniform(0, 1.5, 2) * rng.choice([0.15, 1])).tolist()
    patterns = [
        (rows // period + columns // period) % 2,
        rng.random((150, 150))[np.int32(rows // (4 + period)), np.int32(columns // (4 + period))],
        rows % period < rng.choice([1, period / 4]),
        (rows % period < 1) | (columns % period < 1),
        rng.random(side + 32)[rows] < rng.uniform(0.03, 0.3),
        np.sin(down * rows) * np.sin(across * columns),
        np.sin(down * rows + across * columns),
    ]
    pattern = (
        patterns[rng.integers(len(patterns))] * rng.choice([-1, 1]) * log_uniform(rng, 10, 120)
    )
    under = sometimes(rng, 0.55, 0.1, 0.8) * (photograph(tuning, side, rng) - 128.0)
    return 128 + under + (pattern - pattern.mean())[..., None]


def blank(tuning, side, rng):
    """A wall, the sky or a dark frame."""
    shading = sometimes(rng, 0.7, 0, 15) * field(rng, side, 5)
    return (rng.uniform(20, 200) + shading)[..., None]


MAKERS = photograph, soft, collage, texture, dense_micrograph, micrograph, section, blank, chart
NAMES = [maker.__name__.replace("_", " ") for maker in MAKERS]


def usual_for(kind):
    """How often each scene goes with this `kind` of noise."""
    weights = {
        "none": (31, 4, 4, 54, 5, 1, 1, 0, 5),
        "developed raw": (22, 42, 18, 8, 0, 2, 0, 8, 2),
        "camera JPEG": (16, 50, 21, 5, 0, 5, 0, 3, 2),
        "widefield": (5, 10, 0, 1, 17, 62, 3, 2, 0),
        "CT": (15, 20, 10, 2, 3, 5, 42, 3, 0),
        "OCT, ultrasound": (8, 12, 5, 2, 3, 5, 62, 3, 0),
        "Gaussian": (36, 8, 8, 14, 10, 5, 2, 3, 18),
        "photons": (22, 8, 5, 12, 24, 24, 3, 2, 5),
    }.get(kind, (36, 14, 10, 14, 10, 8, 4, 4, 4))
    return dict(zip(NAMES, weights, strict=True))


def draw(name, tuning, side, colour, rng):
    """The scene of this `name`, in grey or in `colour`."""
    maker = MAKERS[NAMES.index(name)]
    image = np.float32(maker(tuning, side, rng))
    if not colour:
        image = image.mean(axis=2, keepdims=True)
    elif "micrograph" in name and rng.random() < 0.5:  # three stains
        image = np.dstack([image, maker(tuning, side, rng), maker(tuning, side, rng)])
    elif image.shape[2] == 1:
        image = _tinted(image[..., 0], rng)
    else:
        image = image[..., rng.permutation(3)]
    grey = image.mean(axis=2, keepdims=True)
    image = (grey + rng.choice([1, log_uniform(rng, 0.4, 2.5)]) * (image - grey)).clip(0, 255)
    if rng.random() < 0.4:  # another exposure
        image = rng.uniform(70, 290) * (image / 255) ** rng.uniform(0.6, 1.7)
    return np.ascontiguousarray(np.rot90(image, rng.integers(4)).clip(0, 255), np.float32)


def bright_sources(shape, rng):
    """Stars or beads on an even sky, up to thousands of times its noise."""
    side, width = shape[0], log_uniform(rng, 0.7, 2.5)
    if rng.random() < 0.75:
        lit = rng.random((side, side)) < 10 ** rng.uniform(-3.5, -2)
        image = blur(lit * 10 ** rng.uniform(-rng.uniform(0.5, 3), 0, lit.shape), width)[..., None]
    else:
        image = micrograph(None, side, rng)
    image = (image - image.min()) * log_uniform(rng, 500, 30_000) / (np.ptp(image) + 1e-9)
    return np.float32(rng.uniform(20, 200) + image * rng.uniform(0.5, 1, shape[2]))


def _tinted(grey, rng):
    """Colour a `grey` image: at its own edges, by its brightness, and slowly elsewhere."""
    own, side = standardised(blur(grey, rng.uniform(0.3, 2))), len(grey)
    parts = [own, np.cos(own * rng.uniform(0.5, 2) + rng.uniform(0, 7)), np.ones_like(own)]
    parts += [field(rng, side, rng.uniform(2.5, 5), 0.005), field(rng, side, 4)]
    sizes = np.multiply([7, 5, 14, 3, 3], log_uniform(rng, 0.3, 2))
    chroma = np.dstack(parts) @ (sizes[:, None] * rng.standard_normal((5, 2)))
    chroma *= np.sin(np.pi * grey.clip(0, 255) / 270)[..., None]
    return np.float32(np.dstack([grey, chroma])) @ _TO_RGB


def _fluorescent(image, rng):
    image = blur(image, log_uniform(rng, 0.7, 2.6))
    image = image + sometimes(rng, 0.5, 0, 2) * blur(image, 6)  # light from out of focus
    top = np.quantile(image, 0.999) + 1e-9
    return (log_uniform(rng, 0.5, 35) + rng.uniform(60, 230) * image / top)[..., None]


def _crop(image, side, zoom, rng):
    reach = max(min(round(side / zoom), *image.shape[:2]), 4)
    top, left = (rng.integers(n - reach + 1) for n in image.shape[:2])
    return resized(np.atleast_3d(image)[top : top + reach, left : left + reach], side)


def _shipped(names, rng):
    return _load(str(rng.choice(names.split())))


@functools.cache
def _load(name):
    image = getattr(data, name)()
    return image[0] if isinstance(image, tuple) else image
