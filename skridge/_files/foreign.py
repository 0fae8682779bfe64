"""Formats that are not read, known well enough to be named, each with a way forward."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

_BIO_FORMATS = "convert it to OME-TIFF with Bio-Formats' bfconvert, or in Fiji"
_IMAGE = "export it as PNG or TIFF from an image editor, or with ImageMagick"
_VIDEO = "extract its frames, as with 'ffmpeg -i FILE frame_%05d.png'"
_ARRAY = "load the array in Python and save it as .npy, or pass it to skridge.denoise_nl_ridge"
_VOLUME = "convert it to NIfTI, as with 3D Slicer or SimpleITK"
_SCAN = "convert it to NIfTI (.nii), as with 'dcm2niix -o OUT FOLDER'"
_PHOTOGRAPH = "convert it to PNG or TIFF, as with 'magick FILE out.png' or a photo editor's export"
_UNPACK = "unpack it first"


class Foreign(NamedTuple):
    name: str
    signature: bytes | None  # a regular expression
    suffixes: str
    advice: str

    @property
    def refusal(self) -> str:
        return f"{self.name} files are not read; {self.advice}"


_FOREIGN = (
    Foreign("DICOM", rb".{128}DICM", ".dcm .dicom .ima", _SCAN),
    Foreign("AVIF", rb"....ftypavi[fs]", ".avif", _PHOTOGRAPH),
    Foreign("HEIC", rb"....ftyp(he[iv][cxms]|m[is]f1)", ".heic .heif .hif", _PHOTOGRAPH),
    Foreign("MP4 or QuickTime", rb"....ftyp(?!crx)", ".mp4 .mov .m4v", _VIDEO),
    Foreign("AVI", rb"RIFF....AVI ", ".avi", _VIDEO),
    Foreign("Matroska or WebM", rb"\x1a\x45\xdf\xa3", ".mkv .webm", _VIDEO),
    Foreign("SER", rb"LUCAM-RECORDER", ".ser", "export it as FITS or TIFF, as with Siril"),
    Foreign("MATLAB", rb"MATLAB \d", ".mat", _ARRAY),
    Foreign("HDF5", rb"(.{512})?\x89HDF\r\n", ".h5 .hdf5 .hdf .ims .emd .nxs", _ARRAY),
    Foreign("NetCDF", rb"CDF[\x01\x02\x05]", ".nc", _ARRAY),
    Foreign("Zeiss CZI", rb"ZISRAWFILE", ".czi", _BIO_FORMATS),
    Foreign("Nikon ND2", rb"\xda\xce\xbe\x0a", ".nd2", _BIO_FORMATS),
    Foreign("Leica LIF", rb"\x70\0\0\0....\x2a", ".lif", _BIO_FORMATS),
    Foreign("Olympus OIR", rb"OLYMPUSRAWFORMAT", ".oir", _BIO_FORMATS),
    Foreign("Olympus OIB, OIF or VSI", None, ".oib .oif .vsi", _BIO_FORMATS),
    Foreign("Zeiss ZVI", None, ".zvi", _BIO_FORMATS),
    Foreign("DeltaVision", rb".{96}(\xa0\xc0|\xc0\xa0).{110}(?!MAP)", ".dv .r3d", _BIO_FORMATS),
    Foreign("Gatan DM3 or DM4", None, ".dm3 .dm4", _BIO_FORMATS),
    Foreign("NRRD", rb"NRRD000", ".nrrd .nhdr", _VOLUME),
    Foreign("MetaImage", rb"ObjectType\s*=", ".mha .mhd", _VOLUME),
    Foreign("FreeSurfer MGH", None, ".mgh .mgz", _VOLUME),
    Foreign("Analyze, NIfTI pair or ENVI", None, ".hdr .img", "save it as one .nii or TIFF file"),
    Foreign("XISF", rb"XISF0100", ".xisf", "save it as FITS from PixInsight"),
    Foreign("GIF", rb"GIF8[79]a", ".gif", _IMAGE),
    Foreign("JPEG 2000", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", ".jp2 .j2k .jpx", _IMAGE),
    Foreign("JPEG XL", rb"\0\0\0\x0cJXL |\xff\x0a", ".jxl", _IMAGE),
    Foreign("OpenEXR", rb"\x76\x2f\x31\x01", ".exr", _IMAGE),
    Foreign("Radiance HDR", rb"#\?(RADIANCE|RGBE)", "", _IMAGE),
    Foreign("Photoshop", rb"8BPS", ".psd .psb", _IMAGE),
    Foreign("Netpbm", rb"P[1-7fF]\s", ".pbm .pgm .ppm .pnm .pfm", _IMAGE),
    Foreign("TGA", None, ".tga", _IMAGE),
    Foreign("PDF", rb"%PDF-", ".pdf", "extract its images, as with pdfimages"),
    Foreign("ZIP or .npz", rb"PK\x03\x04", ".zip .npz", _UNPACK),
    Foreign("gzip, bzip2 or xz", rb"\x1f\x8b|BZh\d|\xfd7zXZ", "", _UNPACK),
    Foreign("Git LFS pointer", rb"version https://git-lfs", "", "fetch it with 'git lfs pull'"),
)
# A DICOM file starts with 128 bytes of anything, and often with a TIFF header.
DICOM = _FOREIGN[0]


def matches(format: Foreign, head: bytes) -> bool:
    return bool(format.signature and re.match(format.signature, head, re.DOTALL))


def identify(path: Path, head: bytes) -> Foreign | None:
    """Return the format that a file's first bytes show, or else its suffix."""
    by_suffix = (format for format in _FOREIGN if path.suffix.lower() in format.suffixes.split())
    return next((format for format in _FOREIGN if matches(format, head)), next(by_suffix, None))
