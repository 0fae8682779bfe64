"""What :func:`diagnose` returns."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._noise.models import NoiseModel
from .._utils.warnings import place
from .findings import Figures, Finding
from .plot import draw
from .sample import Sample


class Examined(NamedTuple):
    image: tuple[int, ...]  # its index in the stack; empty if there is but one, or several pooled
    channel: int | None  # None if there is but one
    noise: NoiseModel
    sample: Sample
    finding: Finding

    @property
    def place(self) -> str:
        """Such as " in channel 1 of image 3", or nothing."""
        return place(self.channel, self.image)


class Diagnosis:
    """What :func:`diagnose` found.

    Each figure is the worst among the images and channels that were examined, and NaN where the
    image cannot tell.

    Attributes
    ----------
    problems : list of str
        Short sentences. Empty when all is well.
    noise_model : NoiseModel
        As given, or as estimated for the image that :meth:`plot` shows.
    noise_found : float
        The standard deviation of the input's flat areas, over the model's. It should be near 1.
    noise_left : float
        The share of that noise which the result keeps. Above 0.5 is a problem.
    removed : float
        The standard deviation of the residual in textured areas, over that of the noise. A good
        result stays near or below 1. Above 1.3 is a problem: structure went with the noise.
    light_kept : float
        The result's total over the input's. A significant change of over 3 % is a problem.
    source_light_kept : float
        The same for faint stars or spots, above their background. Below 0.8 is a problem.
    """

    def __init__(self, examined: Sequence[Examined]) -> None:
        first: dict[str, str] = {}
        for part in examined:
            for problem in part.finding.problems:
                first.setdefault(problem.kind, problem.sentence(part.place))
        self.problems = list(first.values())
        shown = max(examined, key=_interest)
        self.noise_model = shown.noise
        # Plain values, so that a pickle names no private class.
        self._sample, self._place = shown.sample._asdict(), shown.place
        found, left, removed, light, sources = np.array([e.finding.figures for e in examined]).T
        with np.errstate(all="ignore"):
            self.noise_found = _worst(found, np.abs(np.log(found)))
        self.noise_left = _worst(left, left)
        self.removed = _worst(removed, removed)
        self.light_kept = _worst(light, np.abs(light - 1))
        self.source_light_kept = _worst(sources, -sources)

    def __repr__(self) -> str:
        count = len(self.problems)
        lines = [f"Diagnosis: {count or 'no'} problem{'' if count == 1 else 's'} found"]
        lines += [f"  - {problem}" for problem in self.problems]
        for name in Figures._fields:
            value = getattr(self, name)
            lines.append(f"  {name:<18}{'not measurable' if math.isnan(value) else f'{value:.2f}'}")
        return "\n".join(lines)

    def plot(self) -> Any:
        """Draw the channel and image with the most problems. This needs the extra ``plot``.

        The panels show before, after, the residual, its spectrum, and its variance against
        brightness beside the model's. A large image is shown as the strips that were examined.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return draw(Sample(**self._sample), self._place, self.problems)


def _interest(examined: Examined) -> tuple[int, bool]:
    return len(examined.finding.problems), bool(examined.sample.residual.any())


def _worst(values: np.ndarray, badness: np.ndarray) -> float:
    return float(values[np.argmax(np.where(np.isnan(badness), -np.inf, badness))])
