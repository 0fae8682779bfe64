"""Read the noise from a floor: its spectrum, and whether that is white.

A floor holds the noise, and whatever texture is everywhere. Where it is level from the flat blocks
to the middling ones, it is noise. A rise has two possible causes, which bracket the noise:

- Texture. Then the flat blocks hold some too, and the noise lies below them.
- A camera's smoothing and compression, which take more noise from some blocks than from others,
  at every frequency. Then the noise lies above the flat blocks.

Within the bracket, the reading is as near as it can be to what cameras usually leave.
"""

import numpy as np

from .blocks import ACROSS, DOWN, SIZE
from .floor import CROWDED, Floor
from .ranks import NEARBY, NEARNESS, RADIUS, WIDELY

# The lower end of the bracket.
_MARGIN = 1.2  # even where the floor is all noise, the flat blocks read a little low
_TEXTURE = 4.5  # the flat blocks' texture over their noise, at a frequency that rises most
_SLIGHT = 0.45  # a rise; if none is greater, all count for less
_STEEP = 0.55  # a rise at every frequency, from which the flat blocks are mostly texture
_STRONG = 0.04  # of the full scale; a greater deviation is believed less readily
_PATTERN = 8.0  # the log of a pattern over the noise, for each unit by which the floor falls
# The upper end.
_UNEVEN = 0.35  # a rise at every frequency, from which the noise may be a camera's
_ABOVE_BUSY = 6.0  # the most by which that exceeds the busy blocks
# In between, as deviations over the full scale.
_USUAL_NOISE = 0.023
_SHARP = 0.022  # fine detail in the rough blocks; a picture from a large sensor has less
_IN_COLOUR = 0.5  # the usual variance of a colour component, over that of luminance
# Whiteness.
_COLOURED = 1.3  # the least ratio of two frequencies that is worth a spectrum
_DOUBT = 14.0  # the log of the texture that a unit of rise might hide
_STANDARD_ERRORS = 2.0
_SMALL = 120  # separate blocks; so small a picture may well be one even texture
_PLATEAU = 0.3  # the most scatter, in the log, of the finest frequencies of white noise
_ROUNDING = 0.5 / 255  # of the full scale; a lower plateau may be no more than rounding
_APART = 0.5  # the log of the rough blocks over the flat ones, beyond twice the rise
_SYMMETRIC = 0.04  # the most skewness that noise shows by chance

_COARSE = (RADIUS > 1.5) & (RADIUS < 2.9)
_THIRD = (RADIUS > 2.5) & (RADIUS < 3.5)
_FINE = (RADIUS > 5.8) & (RADIUS < 7.5)
_FINEST = RADIUS > 6.5
# Ruled lines, walls and shading fill the frequencies that are level or upright.
_OBLIQUE = DOWN * ACROSS > 0
_OBLIQUELY = (NEARNESS * _OBLIQUE[:, None] / (_OBLIQUE @ NEARNESS))[:, _OBLIQUE]


class Reading:
    """What a `floor` says, in an image whose values span `full_scale`.

    Arrays are (components, 63). A rise is the log of the middling blocks over the flat ones.
    """

    def __init__(self, floor: Floor, full_scale: float) -> None:
        self.floor = floor
        rises = np.log(floor.middling / floor.flat)
        self._rise, widely = rises @ NEARBY, (rises @ WIDELY).clip(0)
        # The flat blocks are few, so the middling ones help to give their spectrum its shape.
        self._level = np.sqrt(floor.flat * floor.middling / np.exp(self._rise))
        least, most = widely.min(axis=1, keepdims=True), widely.max(axis=1, keepdims=True)
        self._uneven = np.minimum(least / _UNEVEN, 1)
        unit = full_scale**2 / np.square(floor.mixing).mean(axis=0)[:, None]
        self._rounding = _ROUNDING**2 * unit[:, 0]

        chance = self._error(NEARBY)
        rise = (self._rise - chance).clip(0)
        texture = _TEXTURE * rise / (_SLIGHT + most)
        # A floor that is steep everywhere, even among the flattest blocks, is the picture itself.
        bottom = np.log(floor.flat / floor.flattest).mean(axis=1, keepdims=True).clip(0)
        steepness = np.minimum(least, 3 * bottom) * rise * least / (most + 1e-9) / _STEEP**2
        texture += steepness**3 * (1 + self._level / (_STRONG**2 * unit))
        # A pattern trades its power between the odd and the even half, so its floor falls.
        onward = np.log(floor.rough / floor.middling) @ NEARBY
        self._fall = (-np.minimum(self._rise, onward) - chance).clip(0)
        lower = _MARGIN * self._level / (1 + texture)
        upper = self._level * (_ABOVE_BUSY * floor.busy / self._level) ** self._uneven
        detail = floor.rough[0, _FINE].mean() / (_SHARP**2 * unit[0])
        usual = _USUAL_NOISE**2 * unit / (1 + detail**2)
        # A sensor's noise is as strong in colour as in luminance, until the camera smooths it.
        usual = np.maximum(usual, _IN_COLOUR * lower[0] * unit / unit[0])
        self._likely = np.maximum(np.minimum(usual, upper), lower) * np.exp(-_PATTERN * self._fall)

    def spectrum(self, bound: np.ndarray) -> np.ndarray:
        """The variances to filter with, none above `bound`."""
        noise = np.minimum(self._likely + self._of_compression(), bound)
        # A slope is odd, so the even half that ranks it cannot see it. The lowest frequency of
        # each axis may therefore only carry on the growth from the third to the second.
        for first, second in (0, 1), (SIZE - 1, 2 * SIZE - 1):
            beside = np.sqrt(noise[:, second] * noise[:, SIZE])
            growth = np.clip(beside / noise[:, _THIRD].mean(axis=1), 1, 4) ** 0.7
            noise[:, first] = np.minimum(noise[:, first], _MARGIN * growth * beside)
        return np.asarray(noise)

    def colouring(self, bound: np.ndarray | float = np.inf) -> float:
        """The log of how far the noise surely is from white; positive if that is far enough.

        White noise could be no stronger than the floor's lowest point. All that stands above that
        point would be texture, and rise more than it does.
        """
        ceiling = np.log(self._level) @ NEARBY + _STANDARD_ERRORS * self._error(NEARBY)
        own = np.take_along_axis(self._rise, ceiling.argmin(axis=1, keepdims=True), 1).clip(0)
        excess = (1 - self._uneven) * (self._rise - own).clip(0) + self._fall
        # White noise that varies with position is uneven too, but leaves a far flatter floor.
        doubt = _DOUBT * excess + np.log(4) * self._uneven
        sure = np.minimum(self._level * np.exp(-doubt), np.minimum(self._likely, bound))
        sure = np.minimum(sure, self._under_a_crowd()[:, None])
        most = np.log(sure + 1e-300) @ _OBLIQUELY - _STANDARD_ERRORS * self._error(_OBLIQUELY)
        needed = np.log(_COLOURED) + min((_SMALL / self.floor.n_separate) ** 2, 2)
        return float(np.max(most.max(axis=1) - ceiling.min(axis=1)) - needed)

    def _under_a_crowd(self) -> np.ndarray:
        """The level of the white noise under each component that is crowded; else infinity.

        Packed cells, filaments or stars leave no block flat, so their floor is as level as that
        of coarse noise. The optics blur them, and white noise shows as a plateau beyond. Above a
        plateau, a floor counts as noise only if the picture stands apart from it, or if it is
        unlike a crowd: symmetric, and the same at every brightness.
        """
        floor, finest = self.floor, np.log(self._level[:, _FINEST])
        rise, rough = (
            np.log(blocks / floor.flat)[:, CROWDED].mean(axis=1)
            for blocks in (floor.middling, floor.rough)
        )
        plateau = np.exp(finest.mean(axis=1))
        is_white = (finest.std(axis=1) < _PLATEAU) & (plateau > self._rounding)
        is_apart = rough > _APART + 2 * rise.clip(0)
        is_even = (np.abs(floor.skew) < _SYMMETRIC) & (np.ptp(floor.curve) == 0)
        return np.where(is_white & ~is_apart & ~is_even, plateau, np.inf)

    def _of_compression(self) -> np.ndarray:
        """Texture fades as the frequency's square. A rise that does not is rounded-off noise."""
        rise = (self.floor.busy - self._level).clip(0)
        coarse, noise = (x[:, _COARSE].mean(axis=1, keepdims=True) for x in (rise, self._likely))
        texture = coarse * (RADIUS[_COARSE].mean() / RADIUS) ** 2
        return np.asarray((rise - texture).clip(0, noise / 3) * (RADIUS > 3))

    def _error(self, weights: np.ndarray) -> np.ndarray:
        """The relative error of the flat blocks, under these `weights` on the frequencies."""
        return np.asarray(np.sqrt(12 * np.square(weights).sum(axis=0) / self.floor.n_separate))
