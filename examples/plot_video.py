"""
A video
=======

A coin slides across a still scene, and a light flashes in one frame. The lower row is the change
from the frame before, where nothing else should show. Frame by frame, the scene flickers. With
``depth_axis`` it is steady, the coin leaves no trail, and the flash stays in its frame.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.draw import disk
from skimage.metrics import peak_signal_noise_ratio

from skridge import GaussianNoise, denoise_nl_ridge

clean = np.stack([data.camera()[90:250, 190:350].astype(float)] * 16)
rows, columns = disk((0, 0), 20)
for t, frame in enumerate(clean):
    frame[rows + 125, columns + 30 + 3 * t] = data.coins()[rows + 54, columns + 44]
flash = disk((75, 20), 4)
clean[8][flash] += 100
noisy = GaussianNoise(25).sample(clean, random_state=0)

videos = {
    "Noisy": noisy,
    "Frame by frame": denoise_nl_ridge(noisy, sigma=25),
    "As a video": denoise_nl_ridge(noisy, sigma=25, depth_axis=0),
}
for name, video in ({"Clean": clean} | videos).items():
    print(f"{name:15} the light in frames 6 to 10:", video[6:11, *flash].mean(axis=1).round())

_, axes = plt.subplots(2, 3, figsize=(10, 6.9), layout="constrained")
for (above, below), (name, video) in zip(axes.T, videos.items(), strict=True):
    above.imshow(video[8], cmap="gray", vmin=0, vmax=255)
    below.imshow(video[8] - video[7], cmap="gray", vmin=-50, vmax=50)
    above.set_title(f"{name}, {peak_signal_noise_ratio(clean, video, data_range=255):.2f} dB")
plt.setp(axes, xticks=[], yticks=[])
axes[0, 0].set_ylabel("Frame 8")
axes[1, 0].set_ylabel("Frame 8 less frame 7")
plt.show()
