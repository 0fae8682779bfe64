"""A camera, from photons to the file. Each function returns a noisy image and the clean one."""

import cv2
import numpy as np

from .tools import blur, eight_bits, jpeg, log_uniform, normal, resized, sometimes

_TENT = np.float32(np.outer([1, 2, 1], [1, 2, 1]) / 4)
_CROSS = np.float32([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_LAPLACIAN = np.float32([[0, 0, -1, 0, 0], [0] * 5, [-1, 0, 4, 0, -1], [0] * 5, [0, 0, -1, 0, 0]])
_LUMA = np.float32([[0.3], [0.59], [0.11]])


def developed(scene, rng):
    """A raw file that was developed with no noise reduction, as from a phone at high gain."""
    noisy, clean = _expose(scene, log_uniform(rng, 8, 2500), rng)
    return _like(scene, eight_bits(noisy), clean)


def processed(scene, rng):
    """A camera's own file: its noise reduced, then sharpened, perhaps resized, and compressed."""
    pair = _expose(scene, log_uniform(rng, 60, 5000), rng)
    luma = [rgb @ _LUMA for rgb in pair]
    width, share = log_uniform(rng, 0.8, 6), min(rng.uniform(0.75, 1.2), 1)
    chroma = [rgb - grey for rgb, grey in zip(pair, luma, strict=True)]
    spared = sometimes(rng, 0.75, 0.7, 1) * (chroma[1] - blur(chroma[1], width))  # true edges
    chroma = [x + share * (blur(x, width) + spared - x) for x in chroma]
    if rng.random() < 0.75:
        luma = _smoothed(*luma, rng)
    amount, radius = sometimes(rng, 0.8, 0, 1.5), rng.uniform(0.7, 1.8)
    detail = [grey - blur(grey, radius) for grey in luma]
    # Sharpening leaves out what is below a threshold.
    threshold = sometimes(rng, 0.4, 0, 2) * np.std(detail[0] - detail[1])
    amount *= detail[0] ** 2 / (detail[0] ** 2 + threshold**2 + 1e-9)
    noisy, clean = (y + amount * d + c for y, d, c in zip(luma, detail, chroma, strict=True))
    if rng.random() < 0.2:
        side = len(scene)
        noisy, clean = (
            resized(x, int(side * zoom))[:side, :side]
            for zoom in [log_uniform(rng, 0.6, 1.6)]
            for x in (noisy, clean)
        )
    quality = rng.choice([0, rng.uniform(90, 99), rng.uniform(65, 90)], p=[0.15, 0.4, 0.45])
    return _like(scene, jpeg(noisy, quality, rng) if quality else eight_bits(noisy), clean)


def demosaic(mosaic, rng):
    """A random method, as a function of RGGB mosaics like this one."""
    rows, columns = np.indices(mosaic.shape)
    sites = np.float32(rows % 2 + columns % 2 == np.arange(3)[:, None, None])
    # Bilinear; by colour differences; and with green corrected by the other colours' curvature.
    guided, correction = rng.choice([(0, 0), (1, 0), (1, 0.125), (1, 0.125)])

    def apply(raw):
        green = cv2.filter2D(raw * sites[1], -1, _CROSS)
        green += float(correction) * (1 - sites[1]) * cv2.filter2D(raw, -1, _LAPLACIAN)
        guide = float(guided) * green
        red, blue = (guide + cv2.filter2D((raw - guide) * sites[c], -1, _TENT) for c in (0, 2))
        return np.dstack([red, green, blue])

    return apply


def _expose(scene, photons, rng):
    """Through a sensor with so many `photons` in a white pixel, to sRGB on 0-255."""
    gains = np.float32([rng.uniform(1.4, 2.4), 1, rng.uniform(1.3, 2.2)])
    crosstalk = rng.uniform(0, 0.3)
    colours = np.float32(np.eye(3) * (1 + 3 * crosstalk) - crosstalk)
    light = np.broadcast_to(blur(scene, rng.uniform(0.2, 0.8)) / 255, (*scene.shape[:2], 3))
    light = light**2.2 @ (np.linalg.inv(colours) / gains)
    rows, columns = np.indices(scene.shape[:2])
    site = rows % 2 + columns % 2
    mean = np.take_along_axis(light, site[..., None], 2)[..., 0]
    sigma = np.sqrt(mean / photons + (log_uniform(rng, 0.3, 3) / photons) ** 2 / 4)
    interpolate, contrast = demosaic(mean, rng), sometimes(rng, 0.6, 0, 0.7)

    def develop(raw):
        rgb = (interpolate(raw * gains[site]) @ colours).clip(0, 1)
        rgb = np.minimum(12.92 * rgb, 1.055 * np.maximum(rgb, 0.0031) ** (1 / 2.4) - 0.055)
        return 255 * (rgb + contrast * (rgb * rgb * (3 - 2 * rgb) - rgb))

    return develop(mean + sigma * normal(rng, mean.shape)), develop(mean)


def _smoothed(noisy, clean, rng):
    """Noise reduction at one to three scales, which spares edges and the noise beside them."""
    share, patience = rng.uniform(0.3, 0.95), log_uniform(rng, 1, 5)
    for width in rng.uniform(0.7, 1.3) * 2.0 ** np.arange(rng.integers(1, 4)):
        detail, own = noisy - blur(noisy, width), clean - blur(clean, width)
        noise = patience * blur((detail - own) ** 2, 6) + 1e-6
        removed = share / (1 + (blur(detail**2, rng.choice([0.5, 1.5])) / noise) ** 2)
        noisy, clean, share = noisy - removed * detail, clean - removed * own, share / 2
    return noisy, clean


def _like(scene, noisy, clean):
    clean = clean.clip(0, 255)
    return (noisy, clean) if scene.shape[2] == 3 else ((noisy @ _LUMA).round(), clean @ _LUMA)
