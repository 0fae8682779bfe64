"""
The noise of instruments
========================

Three kinds of noise that a plain ``sigma`` gets wrong. An MR magnitude reads too bright where it is
dark. Speckle is in proportion to the signal. Hot pixels look like detail.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from skimage import color, data, transform

from skridge import DenoisingWarning, GaussianNoise, RicianNoise, SpeckleNoise, denoise_nl_ridge

head = 255 * transform.rescale(data.shepp_logan_phantom(), 0.5)
scene = 10.0 + data.camera()[60:260, 160:360]
sky = 255 * color.rgb2gray(data.hubble_deep_field()[380:580, 400:600])
hot = 150 * (np.random.default_rng(0).random(sky.shape) < 0.004)

cases = [
    (head, RicianNoise(20).sample(head, 0), 120, {"noise_model": "rician"}),
    (scene, SpeckleNoise(4).sample(scene, 0), 265, {"noise_model": "speckle"}),
    (sky, GaussianNoise(10).sample(sky, 0) + hot, 150, {"outlier_threshold": 5}),
]

_, axes = plt.subplots(3, 3, figsize=(9, 9.6), layout="constrained")
for row, (clean, noisy, white, keyword) in zip(axes, cases, strict=True):
    with warnings.catch_warnings(action="ignore", category=DenoisingWarning):
        plain = denoise_nl_ridge(noisy, noise_model="gaussian", preset="best")
    ((name, value),) = keyword.items()
    results = {
        "Noisy": noisy,
        "As Gaussian noise": plain,
        f"{name}={value!r}": denoise_nl_ridge(noisy, preset="best", **keyword),
    }
    for ax, (title, image) in zip(row, results.items(), strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=white)
        ax.set_title(f"{title}, error {np.sqrt(np.mean((image - clean) ** 2)):.1f}", size=11)
        ax.axis("off")
plt.show()
