"""
Calibrating a camera
====================

Each pixel of an sCMOS sensor has its own offset, gain and read noise. Dark and flat frames measure
them, so that the fixed pattern and the hot pixels go with the noise. The sensor here is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

from skridge import CameraNoise, denoise_nl_ridge

rng, shape = np.random.default_rng(0), (192, 192)
hot = 300 * (rng.random(shape) < 0.001)
sensor = CameraNoise(
    gain=rng.normal(2, 0.1, shape),
    offset=rng.normal(100, 3, shape) + rng.normal(0, 4, shape[1]) + hot,
    read_variance=rng.lognormal(2, 0.8, shape) + 10 * hot,
)
clean = 100 + data.cell()[280:472, 330:522] / 4
noisy = sensor.sample(clean, rng)

darks = sensor.sample(np.zeros((50, *shape)), rng)
flats = sensor.sample(np.full((20, *shape), 4000), rng)
calibrated = CameraNoise.from_frames(darks, flats)

results = {
    "Noisy": noisy,
    "Not calibrated": denoise_nl_ridge(noisy, noise_model="poisson-gaussian"),
    "Calibrated": denoise_nl_ridge(noisy, noise_model=calibrated),
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, image) in zip(axes, results.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=95, vmax=165)
    ax.set_title(f"{name}, RMS error {np.sqrt(np.mean((image - clean) ** 2)):.2f}")
    ax.axis("off")
plt.show()
