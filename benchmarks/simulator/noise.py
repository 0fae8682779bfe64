"""Each function returns a noisy image, the clean one and, for white noise, its true model."""

import cv2
import numpy as np

from skridge import GaussianNoise, PoissonGaussianNoise, SpeckleNoise

from . import camera, tools
from .tools import blur, eight_bits, field, frequencies, jpeg, log_uniform, normal, sometimes


def none(scene, rng):
    """As a good scan or photograph has it: at most a trace of grain, which belongs to it."""
    grain = blur(normal(rng, (*scene.shape[:2], 1)), rng.uniform(0.3, 0.6))
    detail = np.std(scene - blur(scene, 3))
    scene = scene + sometimes(rng, 0.5, 0, 0.25) * detail * tools.standardised(grain)
    compressed = detail > 10 and rng.random() < 0.2  # a soft JPEG file shows its blocks: noise
    scene = jpeg(scene, rng.uniform(80, 98), rng) if compressed else _stored(scene, rng, 0.85)
    return scene, scene, GaussianNoise(0.0)


def gaussian(scene, rng):
    model = GaussianNoise(log_uniform(rng, rng.choice([0.3, 2, 2]), 60))
    return _stored(model.sample(scene, rng), rng), scene, model


def photons(scene, rng):
    count = log_uniform(rng, 0.03, 1) if rng.random() < 0.12 else log_uniform(rng, 1, 600)
    gain = float(scene.mean() + 1) / count
    model = PoissonGaussianNoise(gain, sometimes(rng, 0.5, 0, 0.6) ** 2 * gain**2 * count)
    lag = sometimes(rng, 0.3, 0, 0.1)  # of a scanning detector: white enough
    noise = model.sample(scene, rng) - scene
    noise += lag * (np.roll(noise, 1, rng.integers(2)) - noise)
    return _stored(scene + noise, rng) if count > 1 else scene + noise, scene, model


def local(scene, rng):
    bump = field(rng, len(scene), 6, 0.003)
    ratio = rng.choice([rng.uniform(2, 5), 15], p=[0.8, 0.2])
    model = GaussianNoise(log_uniform(rng, 2, 20) * ratio ** ((bump - bump.min()) / np.ptp(bump)))
    return scene + model.sigma[..., None] * normal(rng, scene.shape), scene, model


def speckle(scene, rng):
    model = SpeckleNoise(log_uniform(rng, 1, 64))
    return model.sample(scene + 1, rng), scene + 1, model


def widefield(scene, rng):
    """One channel of a colour camera on a microscope, or an intensified or binned detector."""
    noise = _white(scene, rng, grows=0.9)
    if rng.random() < 0.6:
        noise = camera.demosaic(noise[..., 0], rng)(noise[..., 0])[..., [rng.integers(3)]]
    noise = blur(noise, rng.uniform(0.45, 1.1))
    noise += sometimes(rng, 0.6, 0, 4) * blur(noise, rng.uniform(1, 3))
    return eight_bits(scene + noise * log_uniform(rng, 3, 25) / noise.std()), scene


def resampled(scene, rng):
    """White noise after a rotation, an enlargement or a shift by part of a pixel."""
    side, zoom = len(scene), rng.choice([1, 1, log_uniform(rng, 1, 3)])
    angle = rng.choice([0, rng.uniform(1, 6), rng.uniform(0, 45)])
    matrix = cv2.getRotationMatrix2D((side / 2, side / 2), angle, zoom)
    matrix[:, 2] += rng.uniform(0.3, 0.7, 2)
    sharp = (cv2.INTER_CUBIC, cv2.INTER_LANCZOS4) if zoom > 1.15 else ()
    method = int(rng.choice([cv2.INTER_LINEAR, *sharp]))
    noisy, clean = (
        cv2.warpAffine(x, matrix, (side, side), flags=method, borderMode=cv2.BORDER_REFLECT)
        for x in (scene + log_uniform(rng, 3, 45) * _white(scene, rng), scene)
    )
    return _stored(np.atleast_3d(noisy), rng), np.atleast_3d(clean)


def filtered(scene, rng):
    """Gaussian noise of any smooth spectrum, which the channels may share."""
    side = len(scene)
    f = frequencies(side, rng, rng.choice([1, 1, log_uniform(rng, 0.5, 2)]))
    along = frequencies(side, rng, 1e-3)
    bell = np.exp(-2 * (np.pi * f * log_uniform(rng, 0.4, 2)) ** 2)
    responses = [
        bell,
        bell,
        bell,
        np.sinc(along * rng.uniform(2, 9)),
        1 / np.hypot(1, along * log_uniform(rng, 4, 20)),
        np.sin(np.pi * along),
        1 - rng.uniform(0.7, 1) * bell,
        bell - bell**4,
        np.exp(-(((f - rng.uniform(0.1, 0.4)) / rng.uniform(0.05, 0.15)) ** 2)),
        np.hypot(f, log_uniform(rng, 0.01, 0.1)) ** -rng.uniform(0.3, 1),
        np.cos(np.pi * np.fft.fftfreq(side)[:, None]) * np.cos(np.pi * np.fft.rfftfreq(side)),
    ]
    power = responses[rng.integers(len(responses))] ** 2
    power = power / power.mean() + (rng.random() < 0.4) * log_uniform(rng, 0.01, 1.5)
    noise = tools.filtered(normal(rng, scene.shape), np.sqrt(power))
    if scene.shape[2] == 3 and rng.random() < 0.6:  # luminance and chrominance of their own
        luma = noise if rng.random() < 0.6 else noise.std() * normal(rng, scene.shape)
        chroma = tools.standardised(blur(noise - noise.mean(2, keepdims=True), rng.uniform(0, 2)))
        noise = tools.standardised(luma[..., :1]) + log_uniform(rng, 0.3, 1.5) * chroma
    noise *= log_uniform(rng, 2.5, 35) / noise.std() * _growth(scene, rng, 0.3)
    return _stored(scene + noise, rng), scene


def compressed(scene, rng):
    """White noise or film grain, in a JPEG file."""
    noise = blur(_white(scene, rng), sometimes(rng, 0.5, 0.4, 0.9))
    noise += sometimes(rng, 0.4, 0, 4) * noise.mean(axis=2, keepdims=True)
    quality = rng.uniform(55, 95 if scene.shape[2] == 3 else 80)
    return jpeg(scene + log_uniform(rng, 4, 30) * noise / noise.std(), quality, rng), scene


def tomography(scene, rng):
    """Filtered back-projection: a ramp under a window, and streaks along the densest paths."""
    side = len(scene)
    f, cutoff = frequencies(side), rng.uniform(0.15, 0.5)
    streaks = (frequencies(side, rng, rng.uniform(0.3, 1)) / (f + 1e-6)) ** sometimes(
        rng, 0.6, 0, 2
    )
    response = np.sqrt(f + rng.uniform(0, 0.03)) * np.exp(-((f / cutoff) ** rng.uniform(2, 4)))
    noise = tools.standardised(tools.filtered(normal(rng, scene.shape), streaks * response))
    uneven = np.exp(rng.uniform(0, 0.25) * field(rng, side, 6, 0.003))[..., None]
    return _stored(scene + log_uniform(rng, 4, 35) * uneven * noise, rng), scene


def coherent(scene, rng):
    """Speckle of a pixel or more across, shown in logarithms or as an amplitude."""
    widths = rng.uniform(0.25, 0.55, 2) * rng.choice([1, 1, log_uniform(rng, 1, 3)])
    waves = blur(normal(rng, (*scene.shape[:2], 2 * rng.choice([1, 1, 2, 4]))), *widths)
    intensity = np.square(waves).mean(axis=2, keepdims=True)
    if rng.random() < 0.75:
        noise = tools.standardised(np.log(intensity + 1e-9))
    else:
        noise = tools.standardised(np.sqrt(intensity)) * (scene + 30) / (scene.mean() + 30)
    # Scatterers that the wave does not resolve add slower variations.
    slow = field(rng, len(scene), rng.uniform(1.5, 3), log_uniform(rng, 0.04, 0.15))[..., None]
    noise += rng.uniform(0.1, 0.35) * slow
    return eight_bits(scene + log_uniform(rng, 12, 40) * noise), scene


def fixed_pattern(scene, rng):
    """A sensor's own blotches, and short runs of rows or columns, beside white noise."""
    blotches = blur(normal(rng, scene.shape), *rng.choice([0.3, 1, 2, 8], 2, replace=False))
    noise = _white(scene, rng) + rng.uniform(0.4, 1) * tools.standardised(blotches)
    return _stored(scene + log_uniform(rng, 3, 25) * noise, rng), scene


def _white(scene, rng, grows=0.4):
    return normal(rng, scene.shape) * _growth(scene, rng, grows)


def _growth(scene, rng, chance):
    """With this `chance`, how photon noise grows with the `scene`; its mean square is 1."""
    variance = scene + log_uniform(rng, 1, 60)
    return np.sqrt(variance / variance.mean()) if rng.random() < chance else 1.0


def _stored(image, rng, chance=0.35):
    return eight_bits(image) if rng.random() < chance and image.max() < 520 else image
