"""A simulated camera, which turns clean scenes into pairs of a noisy and a clean photograph."""

import functools
import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, data
from sklearn.datasets import load_sample_images

_TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4


class Camera(NamedTuple):
    """The settings of one shot, in the order in which they act."""

    zoom: float  # sensor pixels to a pixel of the scene; large sensors see a soft picture
    photons: float  # in a white pixel
    read_noise: float  # in photons
    balance: tuple[float, float, float]  # gains that undo the filters' unequal sensitivity
    saturation: float
    contrast: float  # the share of an S-curve in the tone curve
    colour_blur: float  # in pixels, as cameras do against coloured specks
    smoothing: float  # the share of the luminance's noise that is taken from flat areas
    sharpening: float
    resize: float
    quality: int | None  # of the JPEG file; None keeps every bit
    subsampling: str

    @classmethod
    def draw(cls, seed):
        """A camera with random, plausible settings."""
        rng = np.random.default_rng(seed)
        return cls(
            zoom=0.9 * 5 ** rng.random(),
            photons=np.exp(rng.uniform(np.log(150), np.log(5000))),
            read_noise=rng.uniform(1, 3),
            balance=(rng.uniform(1.5, 2.3), 1.0, rng.uniform(1.3, 2.0)),
            saturation=rng.uniform(1, 1.5),
            contrast=rng.uniform(0, 0.6),
            colour_blur=rng.choice([0, 0.8, 1.4, 2.2]),
            smoothing=rng.choice([0, rng.uniform(0.2, 0.8)]),
            sharpening=rng.uniform(0, 1),
            resize=rng.choice([1, 1, 1, 0.7, 1.3]),
            quality=(None, None, 98, 95, 90, 85, 80, 75, 70)[seed % 9],
            subsampling=str(rng.choice(["4:2:0", "4:2:2", "4:4:4"])),
        )

    def shoot(self, scene, seed=0, side=384):
        """Return a noisy 8-bit photograph of an RGB `scene` on 0-255, and the clean one."""
        reach = int(side / self.zoom)
        top, left = (max(n - reach, 0) // 2 for n in scene.shape[:2])
        scene = scene[top : top + reach, left : left + reach] / 255
        light = resized(scene, self.zoom).clip(0, 1) ** 2.2
        rows, columns = np.indices(light.shape[:2])
        sites = (rows % 2 + columns % 2)[..., None] == np.arange(3)  # RGGB
        mean = self.photons * np.sum(sites * light / self.balance, axis=-1)
        rng = np.random.default_rng(seed)
        counts = rng.poisson(mean) + rng.normal(0, self.read_noise, mean.shape)
        noisy, clean = (self._develop(raw, sites) for raw in (counts, mean))
        noisy, clean = map(self._finish, self._smooth(noisy, clean))
        return self._store(noisy), clean

    def _develop(self, raw, sites):
        rgb = _demosaic(raw / self.photons * (sites @ self.balance), sites)
        grey = rgb.mean(axis=-1, keepdims=True)
        rgb = grey + self.saturation * _blur(rgb - grey, self.colour_blur)
        rgb = rgb.clip(0, 1)
        rgb = np.where(rgb < 0.0031308, 12.92 * rgb, 1.055 * rgb ** (1 / 2.4) - 0.055)  # sRGB
        return rgb + self.contrast * (rgb * rgb * (3 - 2 * rgb) - rgb)

    def _smooth(self, noisy, clean):
        """The camera's own noise reduction, which spares edges and the noise beside them."""
        greys = (rgb.mean(axis=-1, keepdims=True) for rgb in (noisy, clean))
        details = [grey - _blur(grey, 1.5) for grey in greys]
        activity = _blur(details[0] ** 2, 1.5)
        noise = 2 * np.mean((details[0] - details[1]) ** 2)
        share = self.smoothing * noise / (noise + activity**2 / noise)
        return noisy - share * details[0], clean - share * details[1]

    def _finish(self, rgb):
        grey = rgb.mean(axis=-1, keepdims=True)
        rgb = rgb + self.sharpening * (grey - _blur(grey, 1))
        return 255 * resized(rgb, self.resize).clip(0, 1)

    def _store(self, rgb):
        pixels = np.round(rgb).astype(np.uint8)
        if self.quality is None:
            return pixels
        file = io.BytesIO()
        Image.fromarray(pixels).save(
            file, "JPEG", quality=self.quality, subsampling=self.subsampling
        )
        return np.asarray(Image.open(file))


@functools.cache
def photographs():
    """The colour photographs that come with scikit-image and scikit-learn, on 0-255."""
    names = "astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry"
    images = [getattr(data, name)() for name in names]
    images += [data.stereo_motorcycle()[0], *load_sample_images().images]
    return [image.astype(float) for image in images]


def tinted(grey, others, rng):
    """Colour a `grey` image: at its own edges, and slowly elsewhere after two `others`."""
    tints = [
        rng.normal(0, 0.15) * (_blur(grey, 1) - grey.mean())
        + rng.normal(0, 0.15) * (_blur(other, rng.uniform(3, 15)) - other.mean())
        + rng.normal(0, 10)
        for other in others
    ]
    chroma = np.dstack(tints) * np.sin(np.pi * grey / 255)[..., None]
    return 255 * color.ycbcr2rgb(np.dstack([16 + grey * 219 / 255, 128 + chroma])).clip(0, 1)


def scene(tuning, rng):
    """A random colour scene: part of a photograph, or one of the grey `tuning` images, tinted."""
    if rng.random() < 0.5:
        grey, *others = (tuning[i] for i in rng.choice(len(tuning), 3))
        return tinted(grey, others, rng)
    image = photographs()[rng.integers(len(photographs()))]
    top, left = (rng.integers(side - 255) for side in image.shape[:2])
    return image[top : top + 256, left : left + 256][..., rng.permutation(3)]


def resized(image, factor):
    """An (H, W, C) image, resampled as a photo editor would."""
    size = [round(factor * side) for side in image.shape[1::-1]]
    planes = (Image.fromarray(plane) for plane in np.moveaxis(image, -1, 0).astype(np.float32))
    return np.dstack([plane.resize(size, Image.Resampling.LANCZOS) for plane in planes]) * 1.0


def _demosaic(mosaic, sites):
    """Interpolate green, then the differences of red and blue from it."""
    green = ndimage.convolve(mosaic * sites[..., 1], _CROSS, mode="mirror")
    red, blue = (
        green + ndimage.convolve((mosaic - green) * sites[..., c], _TENT, mode="mirror")
        for c in (0, 2)
    )
    return np.dstack([red, green, blue])


def _blur(image, width):
    return ndimage.gaussian_filter(image, width, axes=(0, 1))
