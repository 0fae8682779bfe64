"""Filters and random fields that the scenes and the noises share."""

import cv2
import numpy as np
from scipy import fft


def log_uniform(rng, low, high):
    return float(low * (high / low) ** rng.random())


def sometimes(rng, chance, low, high):
    """A uniform draw with this `chance`, or else 0."""
    return float(rng.uniform(low, high)) if rng.random() < chance else 0.0


def normal(rng, shape):
    return rng.standard_normal(shape, np.float32)


def standardised(x):
    return (x - x.mean()) / (x.std() + 1e-9)


def blur(image, down, across=None):
    widths = max(down if across is None else across, 0.01), max(down, 0.01)
    blurred = cv2.GaussianBlur(np.float32(image), (0, 0), widths[0], sigmaY=widths[1])
    return blurred.reshape(image.shape)


def resized(image, side, method=cv2.INTER_CUBIC):
    method = cv2.INTER_AREA if side < len(image) else method
    result = cv2.resize(np.float32(image), (side, side), interpolation=method)
    return result.reshape(side, side, *image.shape[2:])


def frequencies(side, rng=None, stretch=1.0):
    """The radius of each frequency of a real FFT, stretched along a random direction."""
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    angle = 0 if rng is None else rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    cos, sin = np.cos(angle), np.sin(angle)
    return np.hypot((down * cos + across * sin) * stretch, across * cos - down * sin)


def filtered(image, response):
    """`image`, (H, W) or (H, W, C), with each frequency multiplied by `response`."""
    response = np.float32(response).reshape(*response.shape, *[1] * (image.ndim - 2))
    return fft.irfft2(fft.rfft2(image, axes=(0, 1)) * response, image.shape[:2], axes=(0, 1))


def field(rng, side, exponent, knee=0.01, stretch=1.0):
    """A Gaussian field whose power falls as the frequency to this `exponent`, beyond a `knee`."""
    response = np.hypot(frequencies(side, rng, stretch), knee) ** (-exponent / 2)
    return standardised(filtered(normal(rng, (side, side)), response))


def eight_bits(image):
    return image.clip(0, 255).round()


def jpeg(image, quality, rng):
    """`image` as read back from a JPEG file."""
    sampling = rng.choice(
        [getattr(cv2, f"IMWRITE_JPEG_SAMPLING_FACTOR_{n}") for n in (420, 422, 444)]
    )
    options = (
        cv2.IMWRITE_JPEG_QUALITY,
        int(quality),
        cv2.IMWRITE_JPEG_SAMPLING_FACTOR,
        int(sampling),
    )
    file = cv2.imencode(".jpg", eight_bits(image[..., ::-1]).astype(np.uint8), options)[1]
    return np.float32(np.atleast_3d(cv2.imdecode(file, cv2.IMREAD_UNCHANGED))[..., ::-1])
