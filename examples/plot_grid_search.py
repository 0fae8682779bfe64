"""
Grid search, with and without clean images
==========================================

Given clean images, a search scores each patch size by its PSNR. Without them it estimates that PSNR
from the noisy images. The estimate is close enough to pick the best size, or one nearly as good.
"""

import matplotlib.pyplot as plt
from skimage import data
from sklearn.model_selection import GridSearchCV

from skridge import GaussianNoise, NLRidgeDenoiser

clean = [data.camera()[60:260, 150:350], data.coins()[:200, :260], data.brick()[:180, :180]]
noisy = [GaussianNoise(25).sample(image, seed) for seed, image in enumerate(clean)]

sizes = [3, 4, 5, 7, 9, 11, 13]
denoiser = NLRidgeDenoiser(sigma=25, data_range=255)
search = GridSearchCV(denoiser, {"patch_size": sizes}, cv=3, error_score="raise")

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, y in ("With clean images", clean), ("Without", None):
    search.fit(noisy, y)
    label = f"{name}: {search.best_params_['patch_size']} is best"
    ax.plot(sizes, search.cv_results_["mean_test_score"], "o-", label=label)
ax.set(xlabel="patch_size", ylabel="PSNR, dB", xticks=sizes)
ax.legend()
plt.show()
