"""Noise, and what was done about it: in plain words, and then in figures."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _frontend
from .options import NOISE_SOURCES, flag, given

_MOST_LISTED = 6  # channels
# By the greatest standard deviation, for an image whose values span 255.
_LEVELS = {2: "faint", 5: "light", 12: "moderate", 30: "strong", np.inf: "severe"}
_RECORDED = *NOISE_SOURCES, "shared_noise", "nodata"
_LOOKS = {
    "gaussian": "the same everywhere",
    "local": "uneven across the image",
    "correlated": "like grain or blotches",
    "rician": "as in an MR image",
}


class Outcome(NamedTuple):
    """What was found in an image."""

    noise_models: list[Any]  # of the first frame and the last; none if it is bilevel
    axes: str = ""  # what they were taken for
    mean: float = 0.0
    span: float = 0.0  # from black to white


def outcome(result: Outcome, options: Namespace) -> str:
    """Return such as ``light noise, the same everywhere, removed: gaussian noise, sigma=3.1``."""
    if not result.noise_models:
        return "two colours only, left as it is"
    axes = result.axes and f" ({result.axes})"
    strengths = {1 if options.strength is None else options.strength}
    strengths |= {options.chroma_strength} - {None}
    if strengths == {0}:
        return f"left as it is, at a strength of 0{axes}"
    text = _noise_figures(result, options)
    kind, parameters = _frontend.as_record(result.noise_models[0], with_maps=False).values()
    if not (sigma := _typical_sigma(kind, parameters, result.mean)):
        return f"no noise to remove{axes}: {text}"
    level = next(word for most, word in _LEVELS.items() if not 255 * sigma > most * result.span)
    done = "removed" if min(strengths) >= 1 else "partly removed"
    if options.strength == 0:
        done = "removed from the colours alone"
    looks = _LOOKS.get(kind, "growing with brightness")
    looks = "changing in time" if _is_by_frame(parameters) else looks
    return f"{level} noise, {looks}, {done}{axes}: {text}"


def history(results: list[Outcome], options: Namespace) -> str:
    """Return the record for the output: all that decides the result, and no path."""
    default = {"preset": "paper"} if options.method == "nl-ridge" else {}
    settings = [options.method]
    for name, value in (default | given(options) | given(options, _RECORDED)).items():
        if value is True or isinstance(value, Path):
            settings.append(flag(name))
        elif name not in ("n_threads", "backend"):
            settings.append(f"{flag(name)} {','.join(map(_exact, np.ravel(value).tolist()))}")
    denoised = (result for result in results if result.noise_models)
    found = (text for x in denoised for text in (_noise_figures(x, options), x.axes) if text)
    return "; ".join([" ".join(settings), *found])


def _exact(value: Any) -> str:
    return str(value).removesuffix(".0")


def _noise_figures(result: Outcome, options: Namespace) -> str:
    first, last = (figures(result.noise_models[index]) for index in (0, -1))
    parts = "channels" if options.separate_channels else "frames"
    return first if first == last else f"noise that differs between {parts}, from {first} to {last}"


def figures(model: Any) -> str:
    """Return such as ``gaussian noise, sigma=9.98``."""
    kind, parameters = _frontend.as_record(model, with_maps=False).values()
    values = [
        f"{name}={_rounded(value)}"
        if np.ndim(value) < 2 and np.size(value) <= _MOST_LISTED
        else f"{name} {_span(value)}"
        for name, value in parameters.items()
        # The matrices of correlated noise are too long for a line.
        if value is not None and (np.ndim(value) not in (2, 3) or kind != "correlated")
    ]
    kind = "gaussian" if kind == "local" and _is_by_frame(parameters) else kind
    return ", ".join([f"{kind} noise", *values])


def _is_by_frame(parameters: dict[str, Any]) -> bool:
    return any(np.ndim(x) == 4 and np.shape(x)[1:3] == (1, 1) for x in parameters.values())


def _typical_sigma(kind: str, parameters: dict[str, Any], signal: float) -> float:
    """Return the noise's standard deviation at this signal, in a typical channel and pixel."""

    def typical(name: str) -> float:
        return float(np.median(parameters[name]))

    if "sigma" in parameters:
        return typical("sigma")
    if kind == "speckle":
        return abs(signal) / typical("looks") ** 0.5
    if kind == "camera":
        return abs(typical("gain") * (signal - typical("offset")) + typical("read_variance")) ** 0.5
    variance = signal if kind == "poisson" else typical("a") * signal + typical("b")
    return abs(variance) ** 0.5


def _span(values: Any) -> str:
    return f"from {_rounded(np.min(values))} to {_rounded(np.max(values))}"


def _rounded(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_rounded, value))  # as --sigma takes it
    return f"{float(f'{value:.4g}'):g}"  # twice, so that 12345 is 12340 and not 1.234e+04
