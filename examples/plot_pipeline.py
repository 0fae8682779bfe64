"""
Denoising in a pipeline
=======================

An edge detector finds many false edges in a noisy image. With a denoiser ahead of it in the
pipeline, it finds nearly those of the clean one. The F-score compares the edges, pixel by pixel.
"""

import matplotlib.pyplot as plt
from skimage import data
from skimage.feature import canny
from sklearn.metrics import f1_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skridge import GaussianNoise, NLRidgeDenoiser

clean = data.camera()[60:316, 150:406] / 255
noisy = GaussianNoise(0.1).sample(clean, random_state=0)

find_edges = FunctionTransformer(canny, kw_args={"low_threshold": 0.2, "high_threshold": 0.3})
pipeline = make_pipeline(NLRidgeDenoiser(), find_edges)

truth = find_edges.transform(clean)
found = {"Noisy": find_edges.transform(noisy), "Denoised first": pipeline.fit_transform(noisy)}
panels = {"Edges of the clean image": truth}
for name, edges in found.items():
    panels[f"{name}, F-score {f1_score(truth.ravel(), edges.ravel()):.2f}"] = edges

_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (title, edges) in zip(axes, panels.items(), strict=True):
    ax.imshow(edges, cmap="gray_r")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
