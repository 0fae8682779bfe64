"""Noise, and the library's messages, in the words of someone who takes images."""

from typing import Any

import numpy as np

from .._frontend import Notice, as_record
from .request import Request

# By the name that noise_model takes.
NOISE_KINDS = {
    None: "find out",
    "gaussian": "uniform (Gaussian)",
    "poisson-gaussian": "photon and read noise",
    "poisson": "pure photon counts",
    "camera": "photon noise and a fixed pattern",
    "correlated": "grain or stripes",
    "local": "varies across the image",
    "rician": "MRI magnitude (Rician)",
    "speckle": "speckle",
}
# The controls, by the keyword that each sets.
LABELS = {
    "preset": "Preset",
    "noise_model": "Noise",
    "depth_axis": "Depth axis",
    "strength": "Strength",
    "sigma": "Known sigma",
    "gain": "Known gain",
    "region": "Flat region",
    "outlier_threshold": "Remove hot pixels",
    "preserve_peaks": "Preserve peaks",
}
# A sentence for each kind, and the parameter that it gives.
_SENTENCES = {
    "gaussian": ("Uniform noise: sigma {}.", "sigma"),
    "poisson": ("Photon noise, with one count for each photon.", None),
    "poisson-gaussian": ("Photon noise, which grows with brightness: gain {}.", "a"),
    "camera": ("Photon noise of a camera: gain {}.", "gain"),
    "correlated": ("Grain, shared by neighbouring pixels: sigma {}.", "sigma"),
    "local": ("Noise that varies across the image: sigma {}.", "sigma"),
    "rician": ("Rician noise: sigma {}.", "sigma"),
    "speckle": ("Speckle, as in the mean of {} looks.", "looks"),
}


def in_words(noise: Any) -> str:
    """One sentence on a model."""
    kind, parameters = as_record(noise, with_maps=False).values()
    sentence, name = _SENTENCES[kind]
    values = np.asarray(parameters.get(name, ()))
    if name == "sigma" and not values.any():
        return "No noise was found."
    if kind == "local" and values.shape[1:3] == (1, 1):
        sentence = "Noise that changes in time: sigma {}."
    if values.ndim > 1:
        return sentence.format(f"from {_figure(values.min())} to {_figure(values.max())}")
    return sentence.format(", ".join(map(_figure, values.ravel())))  # one for each channel


def worded(problem: Exception, request: Request) -> str:
    """A warning or an error, with controls in place of keywords."""

    def control(keyword: str, value: str) -> str | None:
        if keyword == "sigma or strength":
            keyword = "strength" if request.sigma is None else "sigma"
        if keyword not in LABELS:
            return None
        choice = value.strip("'\"") if keyword in ("preset", "noise_model") else ""
        return f'"{LABELS[keyword]}{choice and ": "}{NOISE_KINDS.get(choice, choice)}"'

    if problem.args and isinstance(notice := problem.args[0], Notice):
        return notice.worded(control, request._asdict())
    return str(problem) or type(problem).__name__


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
