"""Images side by side, each under a label."""

from __future__ import annotations

import math
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._files.safe_write import replacing

_GAP = 8
_LABEL_HEIGHT = 32
_LINE_HEIGHT = 26
_LETTER_WIDTH = 9


def write_panels(panels: dict[str, np.ndarray], path: Path, caption: str = "") -> None:
    """Write a PNG of equally shaped grey or RGB arrays, from 0 to 1, under their keys."""
    font = ImageFont.load_default(size=17)
    height, width = next(iter(panels.values())).shape[:2]
    column = max(width, *(math.ceil(font.getlength(label)) for label in panels)) + _GAP
    lines = textwrap.wrap(caption, column * len(panels) // _LETTER_WIDTH)
    bottom = _LABEL_HEIGHT + height + _GAP
    size = _GAP + column * len(panels), bottom + _LINE_HEIGHT * len(lines)
    sheet = Image.new("RGB", size, "white")
    for index, line in enumerate(lines):
        ImageDraw.Draw(sheet).text((_GAP, bottom + _LINE_HEIGHT * index), line, "darkred", font)
    for index, (label, values) in enumerate(panels.items()):
        left = _GAP + index * column
        pixels = np.rint(255 * np.clip(np.nan_to_num(values), 0, 1)).astype(np.uint8)
        sheet.paste(Image.fromarray(pixels), (left, _LABEL_HEIGHT))
        ImageDraw.Draw(sheet).text((left, 6), label, fill="black", font=font)
    with replacing(path) as stream:
        sheet.save(stream, "PNG")
