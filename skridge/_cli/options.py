"""From options to the library's keywords, and from its messages back to options."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

from .._frontend import Notice

METHODS = {"nl-ridge": "NLRidgeDenoiser", "nl-bayes": "NLBayesDenoiser", "bm3d": "BM3DDenoiser"}
# The options that go to the denoiser under their own names.
_KEYWORDS = (
    *("sigma", "noise_model", "data_range", "preset", "constraint", "threshold"),
    *("patch_size", "group_size", "window_size", "stride", "n_iter", "backend", "n_threads"),
    *("patch_depth", "window_depth", "strength", "outlier_threshold", "mosaic"),
    *("preserve_peaks", "separate_channels", "chroma_strength"),
)
_OF_ONE_METHOD = {"preset": "nl-ridge", "constraint": "nl-ridge", "threshold": "bm3d"}
# Each says what the noise is, or how to measure it, so at most one is given.
NOISE_SOURCES = "sigma", "sigma_map", "noise_file", "dark", "noise_region", "repeat_axis"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: Namespace, names: tuple[str, ...] = _KEYWORDS) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    values = {name: getattr(options, name, None) for name in names}
    return {n: x for n, x in values.items() if x is not False and x not in (None, "", "auto")}


def check_together(options: Namespace) -> str | None:
    """Return why the options about the noise cannot be used together, if so."""
    source = next(iter(given(options, NOISE_SOURCES)), None)
    kind = getattr(options, "noise_model", None)
    if given(options, ("flat",)) and source != "dark":
        return "--flat needs --dark"
    if given(options, ("shared_noise",)) and source and source != "noise_region":
        return f"--shared-noise estimates the noise, so it takes no {flag(source)}"
    with_sigma = "gaussian", "local", "rician"
    kinds = {"sigma": with_sigma, "sigma_map": with_sigma, "dark": ("camera",), "noise_file": ()}
    if kind and source in kinds and kind not in kinds[source]:
        return f"{flag(source)} contradicts --noise-model {kind}; give only one of them"
    return None


def suits_method(keyword: str, options: Namespace) -> bool:
    return _OF_ONE_METHOD.get(keyword, options.method) == options.method


def worded(message: str, options: Namespace) -> str:
    """Return a message of the library's with options in place of keywords."""
    if not isinstance(message, Notice):
        return message
    return message.worded(partial(_option_for, options), {"constraint": "affine"} | given(options))


def _option_for(options: Namespace, keyword: str, value: str) -> str | None:
    if keyword == "skridge.diagnose":
        return "'skridge diagnose'"
    if keyword == "CameraNoise":
        return "--dark and --flat"
    if keyword == "sigma or strength":
        keyword = "sigma" if given(options, ("sigma",)) else "strength"
    name = "noise_region" if keyword == "region" else keyword
    if not hasattr(options, name) or not suits_method(name, options):
        return None
    value = "" if value == "True" else "none" if value == "None" else value.strip("'\"")
    option = f"{flag(name)} {value}".strip()
    rivals = given(options, NOISE_SOURCES[:4])
    if name in (*NOISE_SOURCES, "noise_model") and rivals and name not in rivals:
        option += f" in place of {flag(*rivals)}"
    return option
