"""
A volume
========

A simulated confocal stack, with photon noise that is left for the denoiser to find. Slice by
slice, each slice errs in its own way, which shows as streaks from the side. With ``depth_axis``,
patches extend across slices.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio

from skridge import PoissonGaussianNoise, denoise_nl_ridge

rng = np.random.default_rng(0)
coarse, fine = (gaussian_filter(rng.standard_normal((48, 96, 96)), s) for s in (7, 1.5))
coarse, fine = coarse / coarse.std(), fine / fine.std()
nuclei, membranes = (coarse > 0.7) * (110 + 25 * fine), 140 * np.exp(-((coarse / 0.12) ** 2))
clean = gaussian_filter(10 + nuclei + membranes, 0.8)
noisy = PoissonGaussianNoise(a=12, b=50).sample(clean, random_state=0)

volumes = {
    "Noisy": noisy,
    "Slice by slice": denoise_nl_ridge(noisy),
    "As a volume": denoise_nl_ridge(noisy, depth_axis=0),
}

_, axes = plt.subplots(2, 3, figsize=(10, 5.3), height_ratios=(2, 1), layout="constrained")
for (above, side), (name, volume) in zip(axes.T, volumes.items(), strict=True):
    above.imshow(volume[24], cmap="gray", vmin=0, vmax=170)
    side.imshow(volume[:, 48], cmap="gray", vmin=0, vmax=170)
    above.set_title(f"{name}, {peak_signal_noise_ratio(clean, volume, data_range=170):.2f} dB")
plt.setp(axes, xticks=[], yticks=[])
axes[0, 0].set_ylabel("From above")
axes[1, 0].set_ylabel("From the side")
plt.show()
