"""
How it works
============

Step 1 for one patch, by hand: find the patches most like it, and combine them with the weights that
minimise an estimate of the error. Doing so everywhere gives a first image, which guides step 2.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.util import montage, view_as_windows

from skridge import AffineCombination, GaussianNoise, NLRidgeDenoiser

sigma, side, k = 25, 9, 18
noisy = GaussianNoise(sigma).sample(data.camera()[300:428, 230:358], random_state=0)

patches = view_as_windows(noisy, side)
top, left, radius = 60, 56, 18
window = patches[top - radius : top + radius + 1, left - radius : left + radius + 1]
distances = ((window - patches[top, left]) ** 2).sum(axis=(2, 3))
rows, columns = np.unravel_index(np.argsort(distances, axis=None)[:k], distances.shape)
group = window[rows, columns]

Y = group.reshape(k, -1).T
D = np.full(k, side**2 * sigma**2)
Theta = AffineCombination().weights((Y.T @ Y)[None], D[None])[0]
combined = (Y @ Theta).T.reshape(group.shape)

panels = {
    "Noisy, with one group": noisy,
    "After step 1": NLRidgeDenoiser(sigma, data_range=255, n_iter=0).transform(noisy),
    "After step 2": NLRidgeDenoiser(sigma, data_range=255).transform(noisy),
    "The group, $Y$": montage(group, 255, grid_shape=(3, 6), padding_width=1),
    r"Its weights, $\Theta$": Theta,
    r"Combined, $Y\Theta$": montage(combined, 255, grid_shape=(3, 6), padding_width=1),
}
figure, axes = plt.subplots(2, 3, figsize=(9, 5.6), height_ratios=(3, 2), layout="constrained")
for ax, (title, image) in zip(axes.flat, panels.items(), strict=True):
    if image is Theta:
        figure.colorbar(ax.imshow(image, cmap="RdBu_r", vmin=-0.4, vmax=0.4), ax=ax)
    else:
        ax.imshow(image, cmap="gray", vmin=0, vmax=255)
    ax.set_title(title)
    ax.axis("off")
for x, y in zip(columns + left - radius - 0.5, rows + top - radius - 0.5, strict=True):
    axes[0, 0].add_patch(plt.Rectangle((x, y), side, side, fill=False, color="gold", lw=0.7))
plt.show()
