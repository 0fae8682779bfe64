"""From measurements to problems, in words.

The thresholds lie outside what good results give on ordinary images, at any noise level.
"""

import math
from typing import NamedTuple

from . import blocks, photometry
from .sample import Sample

_UNDERSTATED = 1.15
_MOST_LEFT = 0.5
_MOST_REMOVED = 1.3
_LIGHT_TOLERANCE = 0.03
_LEAST_OF_SOURCES = 0.8
_OTHER_MODEL = "Or try another `noise_model`."


class Figures(NamedTuple):
    """:class:`Diagnosis` explains them. Each is NaN where the sample cannot tell."""

    noise_found: float
    noise_left: float
    removed: float
    light_kept: float
    source_light_kept: float


class Problem(NamedTuple):
    kind: str  # "noise", "structure", "light" or "sources"
    seen: str  # "Verdict: evidence", which holds for any denoiser
    advice: tuple[str, ...]  # for skridge's own: the sentences of a `Notice`

    def sentence(self, place: str) -> str:
        return self.seen.replace(":", f"{place}:", 1) + "."


class Finding(NamedTuple):
    figures: Figures
    problems: list[Problem]


def examine(sample: Sample) -> Finding:
    """Call this with NumPy's floating-point warnings off: what cannot be told comes out as NaN."""
    measured = blocks.measure(sample)
    found, left, level = blocks.noise_in_plain_blocks(sample, measured)
    removed = blocks.removed_in_busy_blocks(sample, measured)
    kept, error = photometry.total(sample)
    sources, source_kept = photometry.of_sources(sample)
    problems = []

    if left > _MOST_LEFT and _matters(found, left, level / sample.after.std()):
        problems.append(_noise_left(found, left))
    elif sample.white and blocks.has_grain(sample, measured):
        problems.append(_GRAIN)
    # The less noise there is than the model says, the more of a residual of its size is structure.
    if removed > min(_MOST_REMOVED, 0.6 + 1.7 * found):
        seen = (
            "Structure was blurred or removed: in textured areas, the residual is "
            f"{removed:.1f} times as strong as the noise"
        )
        problems.append(Problem("structure", seen, _lower_sigma(found)))
    if abs(kept - 1) > max(_LIGHT_TOLERANCE, 5 * error):
        change = "lost" if kept < 1 else "added"
        seen = f"Light was {change}: the total flux is {kept:.0%} of the input's"
        advice = "Check the noise model's zero level.", "Use `constraint='affine'`."
        problems.append(Problem("light", seen, advice))
    if source_kept < _LEAST_OF_SOURCES:
        seen = (
            f"Light was lost from faint compact sources: {sources} that were measured keep "
            f"{max(source_kept, 0):.0%} of theirs"
        )
        advice = "Use `preserve_peaks=True`.", "Or do photometry on the original image."
        problems.append(Problem("sources", seen, advice))
    kept = kept if error < 0.1 else math.nan  # an image of zero mean has no flux to speak of
    return Finding(Figures(found, left, removed, kept, source_kept), problems)


_GRAIN = Problem(
    "noise",
    "Noise is left: next to nothing was removed, yet flat areas have a grain like that of a "
    "camera's JPEG file",
    ("Try `noise_model='correlated'`, and let its level be estimated.",),
)


def _matters(found: float, left: float, over_contrast: float) -> bool:
    """A clean image has faint noise of its own, which a model of added noise leaves out."""
    if found > _UNDERSTATED:
        return left > 0.65 and (found > 6 or over_contrast > 0.115)
    if found < 0.4:  # as where the image is clipped
        return over_contrast > 0.05
    return left > 0.9 or over_contrast > 0.02


def _noise_left(found: float, left: float) -> Problem:
    seen = f"Noise is left: flat areas keep {min(left, 1):.0%} of theirs"
    if found > _UNDERSTATED:
        told = f"{found:.1f} times what the model says" if found < 100 else "not in the model"
        advice = "Raise `sigma or strength`.", _OTHER_MODEL
        return Problem("noise", f"{seen}, which is {told}", advice)
    if found < 0.7:
        return Problem("noise", seen, _lower_sigma(found))
    return Problem("noise", seen, ("Try another `preset`.",))


def _lower_sigma(found: float) -> tuple[str, ...]:
    cause = f"The noise seems to be {found:.2g} times the model's. " if found < 0.8 else ""
    return f"{cause}Lower `sigma or strength`.", _OTHER_MODEL
