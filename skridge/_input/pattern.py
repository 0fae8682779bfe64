"""The repeating pattern of a colour filter array."""

import math
import re
from typing import Any, NamedTuple, Self

import numpy as np

from .._utils import arrays

BAYER = "RGGB", "BGGR", "GRBG", "GBRG"
X_TRANS = "GGRGGB/GGBGGR/BRGRBG/GGBGGR/GGRGGB/RBGBRG"
_LONGEST = 16  # pixels, along either side

Index = tuple[Any, ...]


class Site(NamedTuple):
    """Pixels of one colour that form a regular grid."""

    colour: int
    rows: slice
    columns: slice

    @property
    def of_images(self) -> Index:
        """Selects them in an array (..., H, W, C)."""
        return ..., self.rows, self.columns, slice(None)


class Pattern(NamedTuple):
    """The colour of each pixel in one period, numbered from 0 without gaps."""

    colours: tuple[tuple[int, ...], ...]

    @property
    def period(self) -> tuple[int, int]:
        return len(self.colours), len(self.colours[0])

    @property
    def n_colours(self) -> int:
        return max(map(max, self.colours)) + 1

    def seen_from(self, top: int, left: int) -> Self:
        """The pattern of a part of the image that has its corner here."""
        return self._replace(colours=_rows(np.roll(self.colours, (-top, -left), (0, 1))))

    def sites(self, shape: tuple[int, ...]) -> list[Site]:
        """Grids that hold each pixel of an image of `shape` (H, W) once, the densest first.

        Among equals the commonest colour leads, so the first is green.
        """
        colours, found = np.array(self.colours), []
        free, counts = np.ones(self.period, bool), np.bincount(colours.ravel())
        for parts in range(math.gcd(*self.period), 0, -1):
            (down, odd_rows), (across, odd_columns) = (divmod(n, parts) for n in self.period)
            if odd_rows or odd_columns:
                continue
            corners = np.ndindex(min(down, shape[0]), min(across, shape[1]))
            for y, x in sorted(corners, key=lambda corner: -counts[colours[corner]]):
                grid = slice(y, None, down), slice(x, None, across)
                if free[grid].all() and np.ptp(colours[grid]) == 0:
                    free[grid] = False
                    found.append(Site(int(colours[y, x]), *grid))
        return found


def parse(mosaic: Any) -> Pattern:
    """Read the keyword ``mosaic``."""
    colours = _of_letters(mosaic) if isinstance(mosaic, str) else _of_indices(mosaic)
    if colours is None:
        got = (
            f"an array of shape {tuple(mosaic.shape)}" if arrays.is_array(mosaic) else repr(mosaic)
        )
        raise ValueError(
            f"mosaic must be a Bayer order ({', '.join(map(repr, BAYER))}), 'X-Trans', rows of "
            "letters such as 'RRGG/RRGG/GGBB/GGBB', or a 2-D array of colour indices such as "
            f"[[0, 1], [1, 2]] that repeats within {_LONGEST} pixels; got {got}."
        )
    return Pattern(_rows(np.unique(colours, return_inverse=True)[1].reshape(colours.shape)))


def _of_letters(name: str) -> np.ndarray | None:
    name = name.strip().upper()
    rows = re.split(r"[/\s]+", X_TRANS if re.fullmatch("X[-_ ]?TRANS", name) else name)
    letters, side = "".join(rows), math.isqrt(len(rows[0]))
    # Four other letters are more likely a list of the colours, as in LibRaw's "RGBG".
    if set(letters) != set("RGB") or (len(letters) == 4 and letters not in BAYER):
        return None
    if len(rows) == 1:
        rows = [letters[start : start + side] for start in range(0, len(letters), side)]
        if len(rows) != side:
            return None
    return _of_indices([["RGB".index(letter) for letter in row] for row in rows])


def _of_indices(mosaic: Any) -> np.ndarray | None:
    """One period of `mosaic`, which may cover a whole image."""
    try:
        colours = arrays.to_host(mosaic)
    except (TypeError, ValueError):
        return None
    if colours.ndim != 2 or colours.dtype.kind not in "iu" or not colours.size or colours.min() < 0:
        return None
    for _ in "rows", "columns":
        # A short array is one whole period, unless it holds a shorter one several times.
        steps = range(1, min(len(colours), _LONGEST) + 1)
        whole = [n for n in steps if len(colours) > _LONGEST or len(colours) % n == 0]
        period = next((n for n in whole if np.array_equal(colours[n:], colours[:-n])), None)
        if period is None:
            return None
        colours = colours[:period].T
    return colours


def _rows(colours: np.ndarray) -> tuple[tuple[int, ...], ...]:
    return tuple(map(tuple, colours.tolist()))
