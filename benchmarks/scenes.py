"""Grey tuning images beyond the small crops: larger photographs, and buildings that are drawn."""

import numpy as np
from scipy import ndimage
from skimage import color, data, transform
from sklearn.datasets import load_sample_image


def photographs(side=256):
    """A square from the middle of some photographs that come with scikit-image and scikit-learn."""
    images = [data.astronaut(), data.coffee(), data.stereo_motorcycle()[0], data.rocket()]
    images += [load_sample_image("china.jpg")[:, :400], load_sample_image("flower.jpg")]
    greys = [255 * color.rgb2gray(image) for image in images] + [data.camera(), data.brick()]
    corners = (np.subtract(grey.shape, side) // 2 for grey in greys)
    return [1.0 * x[y : y + side, z : z + side] for x, (y, z) in zip(greys, corners, strict=True)]


def building(backdrop, seed, side=256):
    """Two walls of windows seen in perspective, which reflect a `backdrop` and stand before it."""
    rng, fine = np.random.default_rng(seed), 3 * side
    image = transform.resize(backdrop, (fine, fine), order=3)
    rows, columns = np.indices(image.shape) / fine - 0.5
    reflection, edge = image[::-1] - image.mean(), rng.uniform(-0.2, 0.2)
    for sign in -1, 1:
        distance = 1 + sign * rng.uniform(0.1, 0.7) * columns - rng.uniform(0, 0.4) * rows
        turn = rng.normal(0, 0.08)
        u, v = (columns + turn * rows) / distance, (rows - turn * columns) / distance
        (i, u), (j, v) = (np.divmod(x * side / rng.uniform(9, 32), 1) for x in (u, v))
        wall = np.full(image.shape, rng.uniform(70, 200))
        for left, top, width, height in rng.uniform(0, [0.4, 0.4, 1, 1], (5, 4)):
            inside = (u > left) & (u < left + width) & (v > top) & (v < top + height)
            each = rng.normal(0, rng.uniform(2, 15), (64, 64))[
                i.astype(int) % 64, j.astype(int) % 64
            ]
            wall = np.where(
                inside, rng.uniform(20, 230) + each + rng.random() / 3 * reflection, wall
            )
        wall += 12 * ndimage.gaussian_filter(rng.standard_normal(image.shape), 1.5)
        image = np.where((sign * (columns - edge) > 0) & (j > j.min() * 0.7), wall, image)
    return ndimage.gaussian_filter(image, 1.5)[1::3, 1::3].clip(0, 255)
