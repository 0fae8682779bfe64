"""
A spectral cube
===============

Three materials are mixed in 80 bands, and the noise grows towards both ends of the spectrum.
Naming the ``channel_axis`` is enough. The bands are then denoised together, and each one's noise
is estimated.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from skridge import GaussianNoise, denoise_nl_ridge

wavelengths = np.linspace(400, 900, 80)
peaks = np.array([[720], [560], [460]])
spectra = np.exp(-(((wavelengths - peaks) / 90) ** 2)) * (0.8 + 0.2 * np.sin(wavelengths / 8))
clean = data.astronaut()[20:180, 140:300] @ spectra
sigma = 20 + 20 * np.linspace(-1, 1, 80) ** 2
noisy = GaussianNoise(sigma).sample(clean, random_state=0)

bands = np.moveaxis(noisy, -1, 0)
cubes = {
    "Noisy": noisy,
    "Band by band": np.moveaxis(denoise_nl_ridge(bands, preset="fast"), 0, -1),
    "Together": denoise_nl_ridge(noisy, preset="fast", channel_axis=-1),
}

_, axes = plt.subplots(2, 3, figsize=(10, 5.8), height_ratios=(3, 2), layout="constrained")
for (above, below), (name, cube) in zip(axes.T, cubes.items(), strict=True):
    above.imshow(cube[..., 62], cmap="gray", vmin=0, vmax=clean[..., 62].max())
    above.set_title(f"{name}, {peak_signal_noise_ratio(clean, cube, data_range=255):.2f} dB")
    above.axis("off")
    below.plot(wavelengths, clean[81, 63], "k:", label="Clean")
    below.plot(wavelengths, cube[81, 63], label=name)
    below.set(xlabel="Wavelength, nm", ylim=(-50, 150))
    below.legend()
axes[1, 0].set_ylabel("One pixel's spectrum")
plt.show()
