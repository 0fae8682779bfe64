"""
A large image with Dask
=======================

A Dask array in gives a lazy Dask array out. This mosaic has 200 megapixels, but only the chunks
that are needed get computed. The view is centred where four of them meet, and shows no seam.
"""

import dask.array as da
import matplotlib.pyplot as plt
from skimage import data

from skridge import NLRidgeDenoiser

mosaic = da.tile(da.from_array(data.brick()), (28, 28)).rechunk(896)
noisy = mosaic + da.random.default_rng(0).normal(0, 25, mosaic.shape, chunks=mosaic.chunks)

denoised = NLRidgeDenoiser(sigma=25, preset="fast").transform(noisy)
print(denoised)

view = slice(896 - 128, 896 + 128)
_, axes = plt.subplots(1, 2, figsize=(8, 4.3), layout="constrained")
for ax, title, image in zip(axes, ["Noisy", "Denoised"], [noisy, denoised], strict=True):
    ax.imshow(image[view, view].compute(), cmap="gray", vmin=40, vmax=220)
    ax.set_title(title)
    ax.set_xticks([127.5], ["join"])
    ax.set_yticks([127.5], ["join"])
plt.show()
