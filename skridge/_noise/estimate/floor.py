"""Measure noise that is correlated between pixels or channels, and tell it from texture.

No frequency of such noise speaks for the others, so it is read at low frequencies, where it is
strongest and where the picture is too. What sets it apart is that it is everywhere: the flattest
blocks pile up on a common floor, whereas texture comes in every strength.
"""

from dataclasses import dataclass

import numpy as np

from .blocks import ACROSS, DOWN, FINE, FINEST, ORDER, Blocks, narrow

_RADIUS = np.hypot(DOWN, ACROSS)
# The two coefficients of order 1 are left out: they mostly hold shading.
_JUDGED = (ORDER >= 2) & (ORDER <= 7)
_LOW = (ORDER >= 2) & (_RADIUS < 3.1)
_MIDDLE = (_RADIUS >= 3.5) & (_RADIUS < 5.1)
# Where the detail of a picture usually sinks below such noise.
_CONTESTED = (_RADIUS > 2.1) & (_RADIUS < 4.6)
_HIGH = (ORDER >= 7) & (ORDER <= 9)
# A half turn of a block changes the sign of its odd coefficients only, so any stationary noise
# leaves the two halves uncorrelated: one can choose the blocks and the other measure them.
_HALVES = (ORDER % 2 == 1, ORDER % 2 == 0)
_N_LEVELS = 5
_BLOCKS_PER_LEVEL = 40
_HIDDEN_EDGE = 8  # times the median power; noise alone does not reach it


@dataclass(frozen=True)
class _Floor:
    """What the flattest fifth of the blocks of one brightness hold."""

    covariance: np.ndarray
    """Between the channels, at each frequency: (63, C, C)."""
    rise: float
    """Power of the next flattest blocks over that of the flattest; 1 for noise alone."""

    def band(self, band: np.ndarray) -> np.ndarray:
        return self.covariance[band].mean(axis=0)

    def power(self, band: np.ndarray) -> float:
        return float(np.trace(self.band(band)))


class FloorMeter:
    """The noise floor of some channels, none of which is free of noise."""

    def __init__(self, blocks: Blocks, channels: list[int]) -> None:
        clear = np.asarray(blocks.live[channels].any(axis=0))
        for unwanted in blocks.barred, blocks.at_ceiling, blocks.at_floor:
            clear = narrow(clear, unwanted[channels].sum(axis=0) == 0)
        unit = blocks.unit[channels]
        chosen = np.ix_(np.array(channels), np.flatnonzero(clear))
        spectrum = blocks.spectrum[chosen]
        spectrum *= (unit / unit.max()).astype(np.float32)[:, None, None]
        mean = blocks.mean[chosen]

        self._unit = unit.max()
        detail = spectrum[..., _CONTESTED].reshape(len(channels), -1).astype(float)
        self._detail = detail @ detail.T / detail.shape[1]
        self._contrast = np.var(mean / self._unit, axis=1).sum()
        n_levels = int(clear.sum() / blocks.overlap / _BLOCKS_PER_LEVEL)
        judged = spectrum[..., _JUDGED]
        energy = np.einsum("cnk,cnk->n", judged, judged)
        flat = judged[:, energy <= np.quantile(energy, 0.25)].astype(float)
        self._may_be_noise = n_levels > 0 and not _is_pattern(flat)
        roughness = _roughness(judged, flat)
        by_brightness = np.argsort(mean.sum(axis=0), kind="stable")
        self._floors = [
            _measure(spectrum, roughness, index)
            for index in np.array_split(by_brightness, np.clip(n_levels, 1, _N_LEVELS))
        ]
        self._floors.sort(key=lambda floor: floor.power(_LOW))
        # Noise changes with brightness, but a floor far above the lowest is more likely texture.
        bound = 4 * self._floors[0].power(_LOW)
        self._quiet = [floor for floor in self._floors if floor.power(_LOW) <= bound]

    def covariance(self) -> np.ndarray:
        """Return the covariance between channels of the white noise that would do as much harm."""
        # Texture can only add to a floor, and adds most to the lower frequencies. So no floor
        # counts for much more than its own middle band, or than the lowest floor.
        powers = np.array([floor.power(_CONTESTED) for floor in self._floors])
        bounded = np.minimum(powers, [2 * floor.power(_MIDDLE) for floor in self._floors])
        shares = np.minimum(bounded, 2.5 * bounded.min()) / np.where(powers > 0, powers, 1)
        contested = np.array([floor.band(_CONTESTED) for floor in self._floors])
        result = np.tensordot(shares, contested, 1) / len(shares)
        strengths, colours = np.linalg.eigh(self._detail - result)
        # A photograph has its detail in one mix of its channels, the luminance. Unrelated channels
        # have theirs in several, or in one channel alone.
        if len(result) > 1 and strengths[-1] > 0:
            photograph = np.interp(strengths[:-1].sum() / strengths[-1], (0.3, 0.6), (1, 0))
            luminance = colours[:, -1:]
            photograph *= np.interp(np.max(luminance**2), (0.7, 0.9), (1, 0))
            power = (luminance.T @ result @ luminance).item()
            split = power * luminance @ luminance.T + self._chrominance(colours[:, :-1], power)
            result += photograph * (split - result)
        return result * self._unit**2

    def _chrominance(self, axes: np.ndarray, luminance_power: float) -> np.ndarray:
        """Return the covariance along colour `axes` in which the picture has little detail.

        There the contest with the noise is at the lowest frequency.
        """
        lowest, low, middle = (
            np.array([axes.T @ floor.band(band) @ axes for floor in self._floors])
            for band in (ORDER == 1, _LOW, _MIDDLE)
        )
        found, low_power, middle_power = np.trace([lowest, low, middle], axis1=2, axis2=3)
        if middle_power.min() <= 1e-6 * luminance_power:
            return axes @ low.mean(axis=0) @ axes.T
        # Shading is there too. The spectrum of noise flattens towards zero, which bounds it.
        powers = np.minimum(found, low_power * (low_power / middle_power) ** 0.7)
        power = min(np.median(powers), 1.2 * np.quantile(powers, 0.25))
        # Colour that is both far coarser than a sensor's and stronger than the luminance's noise
        # belongs to the picture.
        like_luminance = luminance_power * axes.shape[1]
        power = min(power, max(80 * np.quantile(middle_power, 0.25), like_luminance))
        # Compression wipes colour noise from the very flattest blocks, but not from the others,
        # where it is about as strong as that of the luminance.
        power = np.clip(0.6 * like_luminance, power, 2.5 * power)
        return power * axes @ (low / low_power[:, None, None]).mean(axis=0) @ axes.T

    def is_level(self) -> bool:
        """Tell whether the floor is all but perfectly level at two brightnesses or more."""
        return sum(floor.rise < 1.1 for floor in self._quiet) >= min(2, len(self._floors))

    def is_correlated(self) -> bool:
        """Tell whether there is a floor of noise, and one that is not white."""
        if not self._may_be_noise or min(floor.power(FINEST) for floor in self._floors) == 0:
            return False
        # White noise would flatten the end of the spectrum, at one brightness at least.
        fall = min(
            min(f.power(_HIGH) / f.power(FINEST), f.power(_MIDDLE) / f.power(FINE))
            for f in self._floors
        )
        # It would also be unrelated between channels; a grey picture stored as RGB has one noise.
        shared = all(_is_shared(floor.band(FINE)) for floor in self._floors)
        if fall < 1.5 and not shared:
            return False
        # Compression and changes with brightness tilt a true floor, so how level it has to be
        # depends on the other evidence. Weak white noise under texture leaves a slight fall too.
        tolerance = 1.25 if fall > 2 else 1.15
        # Texture is much the same in all channels; coloured grain is a sensor's.
        coloured = any(_is_coloured(floor.band(_LOW)) for floor in self._quiet)
        # Texture seldom ends abruptly, and to mistake a faint one costs little.
        faint = self._quiet[0].power(_LOW) < self._contrast / 25
        if (fall > 2 and coloured) or (fall > 3.5 and faint):
            tolerance = 1.5
        rises = [floor.rise for floor in self._quiet]
        return bool(
            min(rises) < tolerance and np.median(rises) < tolerance**2 and rises[0] < tolerance**4
        )


def _is_shared(covariance: np.ndarray) -> bool:
    """Whether several channels are correlated by 0.75 or more on average."""
    deviation = np.sqrt(np.diag(covariance))
    if len(deviation) == 1 or not deviation.all():
        return False
    pairs = np.triu_indices(len(deviation), 1)
    return bool((covariance / np.outer(deviation, deviation))[pairs].mean() > 0.75)


def _is_coloured(covariance: np.ndarray) -> bool:
    """Whether there are several channels, and noise of like strength in every mix of them."""
    powers = np.linalg.eigvalsh(covariance)
    return bool(len(powers) > 1 and powers[-1] < 20 * powers[0])


def _is_pattern(flat: np.ndarray) -> bool:
    """Whether these blocks resemble each other or span few directions, as noise does not."""
    if np.mean(flat.mean(axis=1) ** 2) > 0.1 * np.mean(flat**2):
        return True
    rows = flat.reshape(-1, flat.shape[-1])
    products = rows.T @ rows
    norm = np.sqrt(np.diag(products))
    return not norm.all() or np.median(np.linalg.eigvalsh(products / np.outer(norm, norm))) < 0.5


def _roughness(judged: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return each block's power in each half of its spectrum, (2, N).

    Frequencies and colours are weighed against their power in the `flat` blocks, so that many
    have a say.
    """
    colours = np.linalg.eigh(np.tensordot(flat, flat, ((1, 2), (1, 2))))[1].T
    power = np.square(np.tensordot(colours.astype(np.float32), judged, 1))
    usual = np.square(np.tensordot(colours, flat, 1)).mean(axis=1)
    # Compression empties the weak frequencies of some blocks; those must not weigh too much.
    weight = 1 / (usual / (usual.mean() or 1) + 0.5)
    halves = np.stack([half[_JUDGED] for half in _HALVES], axis=1)
    return (power @ (weight[..., None] * halves).astype(np.float32)).sum(axis=0).T


def _measure(spectrum: np.ndarray, roughness: np.ndarray, index: np.ndarray) -> _Floor:
    """Measure the floor of the indexed blocks."""
    fifth = -(-len(index) // 5)
    covariance = np.empty((len(ORDER), len(spectrum), len(spectrum)))
    lower = upper = 1.0
    for half, measured, chooser in zip(_HALVES, roughness, roughness[::-1], strict=True):
        ranked = index[np.argsort(chooser[index], kind="stable")]
        # An edge through a block's middle lies wholly in one half, and passes as flat in the other.
        chosen = ranked[:fifth]
        chosen = chosen[measured[chosen] <= _HIDDEN_EDGE * np.median(measured[chosen])]
        flat = spectrum[:, chosen][..., half].transpose(2, 0, 1).astype(float)
        covariance[half] = flat @ flat.transpose(0, 2, 1) / len(chosen)
        lower *= float(np.median(measured[ranked[: len(index) // 8 + 1]]))
        upper *= float(np.median(measured[ranked[: 2 * fifth][-fifth:]]))
    # Stationary noise cannot make the measure fall either; a regular pattern can.
    rise = np.sqrt(max(upper / lower, lower / upper)) if lower and upper else np.inf
    return _Floor(covariance, rise)
