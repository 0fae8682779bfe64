"""Camera raw files. Any that LibRaw reads is written as DNG, still undeveloped."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from ..._utils import provenance
from .. import exif, ifd, xmp
from ..format import Format, ImageFile, Metadata
from ..record import Contents, FileError
from . import camera, dng, tags
from .negative import Negative
from .thumbnail import with_thumbnail

_MAKERS_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".erf", ".fff", ".iiq", ".kdc", ".mef"),
    *(".mos", ".mrw", ".nef", ".nrw", ".orf", ".ori", ".pef", ".raf", ".raw", ".rw2", ".rwl"),
    *(".sr2", ".srf", ".srw", ".x3f"),
)
# Canon's three formats, then Fujifilm, Olympus, Panasonic, Minolta and Sigma.
_SIGNATURES = (
    rb"II\*\0....CR\x02|....ftypcrx |II\x1a\0\0\0HEAPCCDR"
    rb"|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb"
)


def _recognises(path: Path, head: bytes) -> bool:
    if re.match(_SIGNATURES, head, re.DOTALL):
        return True
    if not re.match(rb"II[*+]\0|MM\0[*+]", head):
        return False
    # The others are TIFF files whose first page is only a preview.
    first, children = _first_page(path)
    return (
        path.suffix.lower() in _MAKERS_SUFFIXES
        or bool(ifd.find(first, tags.VERSION).data)
        or any(map(dng.is_sensor_data, children))
    )


def _first_page(path: Path) -> tuple[ifd.Directory, list[ifd.Directory]]:
    """Return the first directory and its SubIFDs; none if the file is not a sound TIFF."""
    first: ifd.Directory = ()
    with suppress(FileError), open(path, "rb") as stream:
        reader = ifd.Reader(stream)
        first = reader.directory(reader.first_offset())[0]
        return first, [reader.directory(at)[0] for at in tags.integers(first, ifd.SUB_IFDS)]
    return first, []


def _read(path: Path) -> ImageFile:
    left_out: Contents = {}
    if ifd.find(_first_page(path)[0], tags.VERSION).data:
        negative, left_out = dng.read(path)
        negative.curves()  # to refuse it now, and not after the work
    else:
        negative = camera.read(path)
    orientation = exif.valid_orientation(ifd.find(negative.first_tags, tags.ORIENTATION).number)
    contents = dng.contents(negative) | left_out
    metadata = Metadata(orientation=orientation)
    noted = provenance.is_in(ifd.find(negative.first_tags, xmp.TAG).data)
    return ImageFile([negative.image()], metadata, negative, contents, was_denoised=noted)


def _write(file: ImageFile, path: Path) -> None:
    negative: Negative = file.native.with_pixels(file.images[0].pixels)
    negative = negative.without_curves(file.native.curves())
    file.images = [negative.image()]  # on the new scale, and rounded: what must be read back
    dng.write(with_thumbnail(negative, file.images[0]), path, file.note)


FORMAT = Format(
    name="camera raw",
    suffixes=(".dng",),
    read_only_suffixes=_MAKERS_SUFFIXES,
    recognises=_recognises,
    read=_read,
    write=_write,
    requires=("rawpy", "raw"),
    no_conversion=(
        "sensor data need their pattern, levels and colour matrices to be developed, so a raw "
        "file is written only as .dng, and nothing else is"
    ),
    dtypes=(),
)
