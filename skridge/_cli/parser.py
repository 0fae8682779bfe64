"""The command's arguments and help. Imports nothing heavy."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from .._frontend import PRESETS
from .options import METHODS

NOISE_MODELS = (
    *("gaussian", "poisson", "poisson-gaussian"),
    *("correlated", "local", "rician", "speckle", "camera"),
)
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")

_EXAMPLES = """\
examples:
  skridge demo
  skridge denoise scan.tif -o clean.tif
  skridge denoise photos -o clean/ --recursive
  skridge estimate scan.tif
  skridge diagnose scan.tif clean.tif

'skridge COMMAND --help' lists a command's options."""

_DENOISE_EXAMPLES = """\
examples:
  skridge denoise scan.tif -o clean.tif                  estimate the noise, remove it
  skridge denoise scan.tif -o clean.tif --preview p.png  and show what was removed
  skridge denoise photos -o clean/ -r --skip-existing    a whole tree, or the rest of it
  skridge denoise a.png b.png -o clean/ --sigma 12       several files, known noise
  skridge denoise cells.tif -o clean.tif --depth-axis t  a time series

exit status: 0 if all went well, 1 if any file failed, 2 for a mistake in the arguments"""

_ESTIMATE_EXAMPLES = """\
examples:
  skridge estimate scan.tif
  skridge estimate frames --noise-model poisson-gaussian --json"""

_DIAGNOSE_EXAMPLES = """\
examples:
  skridge diagnose scan.tif clean.tif --plot check.png

exit status: 0 if no problem is found, 1 if one is, 2 if the files cannot be judged"""


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    words = list(arguments)
    # argparse takes a value such as -9999,0 or -1e30 for an option, unless it is joined to its own.
    while "--nodata" in words[:-1]:
        index = words.index("--nodata")
        words[index : index + 2] = ["=".join(words[index : index + 2])]
    return build_parser().parse_args(words)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skridge",
        description="Remove noise from images. The denoiser learns from each image alone.",
        **_help_style(_EXAMPLES),
    )
    parser.add_argument("--version", action="version", version=f"skridge {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, examples, add_arguments in (
        ("denoise", "denoise image files", _DENOISE_EXAMPLES, _denoise_arguments),
        ("estimate", "print the noise of image files", _ESTIMATE_EXAMPLES, _estimate_arguments),
        ("diagnose", "judge any denoiser's result", _DIAGNOSE_EXAMPLES, _diagnose_arguments),
        ("demo", "add noise to a photograph and remove it again", None, _demo_arguments),
    ):
        description = summary.capitalize() + "."
        add_arguments(
            commands.add_parser(
                name, help=summary, description=description, **_help_style(examples)
            )
        )
    return parser


def _help_style(examples: str | None) -> dict[str, Any]:
    # No abbreviations: each would have to keep working when an option is added.
    formatter = argparse.RawDescriptionHelpFormatter
    return {"epilog": examples, "formatter_class": formatter, "allow_abbrev": False}


def _denoise_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN [IN ...] -o OUT [options]"
    add = parser.add_argument_group("what most people need").add_argument
    _inputs(add)
    add(
        *("-o", "--output"),
        required=True,
        metavar="OUT",
        help="a file, whose suffix sets the format, or a folder for several inputs",
    )
    add(
        "--preset",
        choices=PRESETS,
        metavar="NAME",
        help="draft: a quick look, in at most a fifth of the default's time; fast: for batches and "
        "large files, in about a quarter; paper: the default, about 1 s a megapixel on two "
        "cores; best: the cleanest, in up to twice as long",
    )
    add(
        "--strength",
        type=_number(float, 0),
        metavar="F",
        help="under 1 keeps more grain and detail, over 1 smooths more (default: 1)",
    )
    add(
        "--chroma-strength",
        type=_number(float, 0),
        metavar="F",
        help="the same for the colours of an RGB image: with --strength 0, 1 removes colour "
        "blotches and keeps the grain (default: --strength)",
    )
    add(
        "--preview",
        type=_png_path,
        metavar="FILE.png",
        help="also write before, after and what was removed, side by side",
    )

    group = parser.add_argument_group("files")
    _recursive(group.add_argument)
    add = group.add_mutually_exclusive_group().add_argument
    add("--skip-existing", action="store_true", help="keep outputs that exist: resumes a batch")
    add("-f", "--force", action="store_true", help="overwrite existing files, even the input")
    add = group.add_argument
    add(
        "--format",
        type=lambda text: "." + text.removeprefix("."),
        metavar="SUFFIX",
        help="of the outputs in a folder, such as jpg, png or tif (default: each input's)",
    )
    add(
        "--quality",
        type=_number(int, 1, 100),
        metavar="N",
        help="of JPEG and WebP outputs, from 1 to 100 (default: 95 for JPEG, lossless for WebP)",
    )
    add(
        "--dtype",
        choices=DTYPES,
        metavar="TYPE",
        help=f"of the output's values: {', '.join(DTYPES)} (default: the input's)",
    )
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("measurements").add_argument
    add(
        "--preserve-peaks",
        action="store_true",
        help="keep the height, flux and place of stars, spots and transients",
    )
    add(
        "--separate-channels",
        action="store_true",
        help="let no channel affect another, as for colocalisation",
    )
    add(
        "--error-map",
        type=Path,
        metavar="FILE",
        help="also write each pixel's standard error, as floats; takes six times as long",
    )
    _outlier_threshold(add)
    _layout_arguments(parser)

    add = _noise_arguments(parser, known=True)
    add(
        "--shared-noise",
        action="store_true",
        help="estimate one noise model for all the inputs, as for the frames of a video",
    )

    add = parser.add_argument_group("method").add_argument
    add("--method", choices=METHODS, default="nl-ridge", help="default: nl-ridge")
    add(
        "--data-range",
        type=_number(float, 0),
        metavar="R",
        help="span of the values, to judge how strong the noise is (default: read from the image)",
    )
    add(
        "--constraint",
        choices=("linear", "affine", "conical", "convex"),
        help="on the weights; nl-ridge only (default: affine)",
    )
    add(
        "--threshold",
        type=_number(float, 0),
        metavar="T",
        help="bm3d only: step 1's, in units of sigma",
    )
    sizes: dict[str, Any] = {"type": _one_or_more(_number(int, 1)), "metavar": "N[,N...]"}
    size: dict[str, Any] = {"type": _number(int, 1), "metavar": "N"}
    add("--patch-size", **sizes, help="side of a patch; a list is step 1, then the later passes")
    add("--group-size", **sizes, help="patches in a group; a list as for --patch-size")
    add("--window-size", **sizes, help="side of the window searched; a list as for --patch-size")
    add("--patch-depth", **sizes, help="slices in a patch, with --depth-axis; a list likewise")
    add("--window-depth", **sizes, help="slices searched, with --depth-axis; a list likewise")
    add("--stride", **size, help="step between reference patches; larger is faster")
    add("--n-iter", type=_number(int, 0), metavar="N", help="passes after step 1")

    add = parser.add_argument_group("hardware").add_argument
    add("--backend", choices=("auto", "numpy", "cupy"), help="cupy runs on an NVIDIA GPU")
    add("--n-threads", **size, help="default: every core")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="of a running Dask cluster, for OME-Zarr (default: work on this computer)",
    )


def _estimate_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(method="nl-ridge")
    _inputs(parser.add_argument)
    _recursive(parser.add_argument)
    parser.add_argument("--json", action="store_true", help="print one JSON array")
    _noise_arguments(parser, known=False)
    _layout_arguments(parser)


def _diagnose_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(method="nl-ridge")
    add = parser.add_argument
    add("noisy", type=Path, metavar="NOISY", help="the file that the denoiser was given")
    add("denoised", type=Path, metavar="DENOISED", help="its result, in the same units")
    add(
        "--plot", type=_png_path, metavar="FILE.png", help="also draw the residual and its spectrum"
    )
    add("-f", "--force", action="store_true", help="overwrite an existing plot")
    _outlier_threshold(add)
    _noise_arguments(parser, known=True)
    _layout_arguments(parser)


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        *("-o", "--output"),
        type=_png_path,
        default="skridge-demo.png",
        metavar="FILE.png",
        help="the before/after image, replaced if it exists (default: %(default)s)",
    )


def _inputs(add: Callable[..., Any]) -> None:
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="files, folders of them, or patterns such as *.tif; TIFF, PNG, JPEG, WebP, BMP, .npy, "
        "FITS, NIfTI, MRC, OME-Zarr or camera raw",
    )


def _recursive(add: Callable[..., Any]) -> None:
    add("-r", "--recursive", action="store_true", help="take the files of subfolders too")


def _outlier_threshold(add: Callable[..., Any]) -> None:
    add(
        "--outlier-threshold",
        type=_number(float, 0),
        metavar="T",
        help="hot pixels and cosmic rays stand out by this many standard deviations, such as 6",
    )


def _noise_arguments(parser: argparse.ArgumentParser, known: bool) -> Callable[..., Any]:
    """With ``known``, the noise can be given, and not only measured."""
    group = parser.add_argument_group("noise (estimated for each file unless given)")
    group.add_argument(
        "--noise-model",
        choices=NOISE_MODELS,
        metavar="KIND",
        help=f"{', '.join(NOISE_MODELS)} (default: decide from the data)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--noise-region",
        type=_box,
        metavar="X,Y,W,H",
        help="measure it in this box with no detail: left, top, width and height in pixels",
    )
    add(
        "--repeat-axis",
        type=_repeat_axis,
        metavar="z|t|N",
        help="measure it on the exposures of a still scene along this axis; 0 for one to a file",
    )
    if known:
        add(
            "--sigma",
            type=_one_or_more(_number(float, 0)),
            metavar="S[,S...]",
            help="standard deviation in the image's own units, such as 0-65535; one, or one a "
            "channel",
        )
        add("--sigma-map", type=Path, metavar="FILE", help="an image of each pixel's sigma")
        add("--noise-file", type=Path, metavar="FILE.json", help="from 'skridge estimate --json'")
    add("--dark", type=Path, metavar="FILE", help="frames with no light, to calibrate the camera")
    group.add_argument(
        "--flat",
        type=Path,
        action="append",
        metavar="FILE",
        help="frames under even light, with --dark; repeat it for each brightness",
    )
    return group.add_argument


def _layout_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("layout").add_argument
    add(
        "--channel-axis",
        type=_channel_axis,
        default="auto",
        metavar="N|none",
        help="axis of the channels, for a file that does not say; none: treat each as a frame",
    )
    add(
        "--mosaic",
        type=lambda text: "" if text.lower() == "none" else text,
        metavar="PATTERN|none",
        help="colour filter array of undeveloped sensor data, such as RGGB (default: the file's)",
    )
    add(
        "--nodata",
        type=lambda text: [_number(float)(part) for part in text.split(",")],
        metavar="V[,V...]",
        help="values that mean missing, and are written back unchanged",
    )
    add(
        "--depth-axis",
        type=_depth_axis,
        default="auto",
        metavar="z|t|N|none",
        help="denoise along this axis too, as one volume or video (default: z for NIfTI, MRC and "
        "OME-Zarr volumes, else none)",
    )


def _number(kind: type, least: float = -math.inf, most: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (least <= value <= most and abs(value) < math.inf):
            wanted = "a whole number" if kind is int else "a number"
            if least > -math.inf:
                wanted += f", {least} or more" if most == math.inf else f" from {least} to {most}"
            raise argparse.ArgumentTypeError(f"expected {wanted}; got {text!r}")
        return value

    return parse


def _box(text: str) -> list[int]:
    values = [_number(int, 0)(part) for part in text.split(",")]
    if len(values) != 4 or 0 in values[2:]:
        raise argparse.ArgumentTypeError(f"expected left,top,width,height; got {text!r}")
    return values


def _one_or_more(parse_one: Callable[[str], float]) -> Callable[[str], float | list[float]]:
    def parse(text: str) -> float | list[float]:
        values = [parse_one(part) for part in text.split(",")]
        return values if len(values) > 1 else values[0]

    return parse


def _channel_axis(text: str) -> int | str | None:
    if text.lower() in ("auto", "none"):
        return "auto" if text.lower() == "auto" else None
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number or none; got {text!r}") from None


def _depth_axis(text: str) -> int | str | None:
    if text.lower() in ("z", "t"):
        return text.upper()
    try:
        return _channel_axis(text)
    except argparse.ArgumentTypeError:
        message = f"expected z, t, a whole number or none; got {text!r}"
        raise argparse.ArgumentTypeError(message) from None


def _repeat_axis(text: str) -> int | str:
    try:
        return text.upper() if text.lower() in ("z", "t") else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected z, t or a whole number; got {text!r}") from None


def _png_path(text: str) -> Path:
    if not text.lower().endswith(".png"):
        raise argparse.ArgumentTypeError(f"expected a name that ends in .png; got {text!r}")
    return Path(text)
