"""Edits to OME-XML, in a TIFF file or beside a Zarr store. Its other bytes stay as they are."""

from __future__ import annotations

import re
import warnings
from html import escape

import numpy as np

TYPES = {name: name for name in ("uint8", "int8", "uint16", "int16", "uint32", "int32")}
TYPES |= {"bool": "bit", "float32": "float", "float64": "double"}
_FILE_LINK = re.compile(rb"<((?:\w+:)?UUID)\b[^>]*?(?:/>|>[^<]*</\1>)")
_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=["'])(?!bit)\w+""")
_BITS = re.compile(rb"""\sSignificantBits=["']\d+["']""")


def is_in(description: bytes) -> bool:
    return description.rstrip(b"\0 \r\n").endswith(b"OME>")


def without_file_links(xml: bytes) -> bytes:
    """Drop the file's own name, or readers would fetch the noisy pixels."""
    return _FILE_LINK.sub(b"", xml)


def with_type(xml: bytes, dtype: np.dtype) -> bytes:
    if dtype.name not in TYPES and _TYPE.search(xml):
        warnings.warn(f"OME-XML has no type {dtype.name}, so readers may fail", stacklevel=1)
    return _BITS.sub(b"", _TYPE.sub(rb"\g<1>" + TYPES.get(dtype.name, dtype.name).encode(), xml))


def with_note(xml: bytes, note: str) -> bytes:
    """Link a comment to each image. Only since the 2016 schema do they share a namespace."""
    images, end, rest = xml.rpartition(b"</Image>")
    if not (note and end and b"/OME/2016-06" in xml):
        return xml
    name = b"Annotation:skridge%d" % xml.count(b'<CommentAnnotation ID="Annotation:skridge')
    images = (images + end).replace(end, b'<AnnotationRef ID="%b"/>' % name + end)
    comment = b'<CommentAnnotation ID="%b"><Value>%b</Value></CommentAnnotation>'
    comment %= name, escape(note).encode()
    start, close = b"<StructuredAnnotations>", b"</StructuredAnnotations>"
    rest = re.sub(rb"<StructuredAnnotations\b[^<>]*/>", b"", rest)
    return images + (rest if close in rest else start + close + rest).replace(
        close, comment + close
    )
