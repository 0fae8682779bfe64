"""
Switching backend
=================

``backend="cupy"`` runs the portable kernels on an NVIDIA GPU; see :doc:`/guide/gpu`. Without a
GPU, this script runs the same kernels on the processor. They agree with the compiled ones but for
rounding, which now and then swaps two nearly tied patches.
"""

import os

import matplotlib.pyplot as plt
from skimage import data

from skridge import GaussianNoise, NLRidgeDenoiser

noisy = GaussianNoise(15).sample(data.camera()[60:252, 170:362], random_state=0)
denoiser = NLRidgeDenoiser(sigma=15)
compiled = denoiser.transform(noisy)

try:
    name, other = "CuPy", NLRidgeDenoiser(sigma=15, backend="cupy").transform(noisy)
except (ImportError, RuntimeError) as error:
    print(error)
    os.environ["SKRIDGE_KERNELS"] = "portable"
    name, other = "Portable kernels", denoiser.transform(noisy)
    del os.environ["SKRIDGE_KERNELS"]

figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
axes[0].imshow(compiled, cmap="gray", vmin=0, vmax=255)
axes[1].imshow(other, cmap="gray", vmin=0, vmax=255)
figure.colorbar(axes[2].imshow(other - compiled, cmap="RdBu_r", vmin=-0.1, vmax=0.1), shrink=0.8)
for ax, title in zip(axes, ["Compiled kernels", name, "Difference, in grey levels"], strict=True):
    ax.set_title(title)
    ax.axis("off")
plt.show()
