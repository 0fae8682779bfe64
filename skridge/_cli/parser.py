"""The command's arguments and help. Imports nothing heavy."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import __version__

METHODS = {"nl-ridge": "NLRidgeDenoiser", "nl-bayes": "NLBayesDenoiser", "bm3d": "BM3DDenoiser"}
NOISE_MODELS = (
    *("gaussian", "poisson", "poisson-gaussian"),
    *("correlated", "local", "rician", "speckle"),
)
PRESETS = ("draft", "fast", "paper", "best")
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
# The options that go to the estimator under their own names.
PARAMETERS = (
    *("sigma", "noise_model", "data_range", "preset", "constraint", "threshold"),
    *("patch_size", "group_size", "window_size", "stride", "n_iter", "backend", "n_threads"),
    *("patch_depth", "window_depth", "strength", "outlier_threshold", "mosaic"),
)

_EXAMPLES = """\
examples:
  skridge demo
  skridge denoise scan.tif -o clean.tif
  skridge denoise photos -o clean/ --preset best
  skridge estimate scan.tif

'skridge COMMAND --help' lists a command's options."""

_DENOISE_EXAMPLES = """\
examples:
  skridge denoise scan.tif -o clean.tif                  estimate the noise, remove it
  skridge denoise scan.tif -o clean.tif --preview p.png  and picture what was removed
  skridge denoise a.png b.png -o clean/ --sigma 12       several files, known noise
  skridge denoise photos -o clean/ --preset best         every image in a folder

exit status: 0 if all went well, 1 if any file failed, 2 for a mistake in the arguments"""

_ESTIMATE_EXAMPLES = """\
examples:
  skridge estimate scan.tif
  skridge estimate frames --noise-model poisson-gaussian --json"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skridge",
        description="Remove noise from images, with no training data and no model weights.",
        **_help_style(_EXAMPLES),
    )
    parser.add_argument("--version", action="version", version=f"skridge {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, examples, add_arguments in (
        ("denoise", "denoise image files", _DENOISE_EXAMPLES, _denoise_arguments),
        ("estimate", "print the noise of image files", _ESTIMATE_EXAMPLES, _estimate_arguments),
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
    add = parser.add_argument
    add(
        *("-o", "--output"),
        required=True,
        metavar="OUT",
        help="a file, whose suffix sets the format, or a folder for several inputs",
    )
    add(
        "--dtype",
        choices=DTYPES,
        metavar="TYPE",
        help=f"of the output's values, which keep their units: {', '.join(DTYPES)} "
        "(default: the input's)",
    )
    add(
        "--preview",
        type=_png_path,
        metavar="FILE.png",
        help="also write before, after and what was removed, side by side",
    )
    add("-f", "--force", action="store_true", help="overwrite existing files, even the input")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("noise (estimated for each file unless given)").add_argument
    add(
        "--sigma",
        type=_one_or_more(_number(float, 0)),
        metavar="S[,S...]",
        help="standard deviation in the image's own units, such as 0-65535; one, or one a channel",
    )
    _input_arguments(parser, add)
    add(
        "--shared-noise",
        action="store_true",
        help="estimate one noise model for all the inputs, as for the frames of a film",
    )
    add(
        "--strength",
        type=_number(float, 0),
        metavar="F",
        help="multiplies the noise's deviation: under 1 keeps more grain (default: 1)",
    )
    add(
        "--outlier-threshold",
        type=_number(float, 0),
        metavar="T",
        help="replace hot pixels and cosmic rays that stand out by this many deviations, such as 6",
    )
    add(
        "--data-range",
        type=_number(float, 0),
        metavar="R",
        help="span of the values, to judge how strong the noise is (default: read from the image)",
    )

    add = parser.add_argument_group("method").add_argument
    add("--method", choices=METHODS, default="nl-ridge", help="default: nl-ridge")
    add("--preset", choices=PRESETS, help="nl-ridge only (default: paper)")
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
    _input_arguments(parser, parser.add_argument)
    parser.set_defaults(method="nl-ridge")
    parser.add_argument("--json", action="store_true", help="print one JSON array")


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        *("-o", "--output"),
        type=_png_path,
        default="skridge-demo.png",
        metavar="FILE.png",
        help="the before/after picture, replaced if it exists (default: %(default)s)",
    )


def _input_arguments(parser: argparse.ArgumentParser, add: Callable[..., Any]) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="files, folders of them, or patterns such as *.tif; TIFF, PNG, JPEG, WebP, BMP, .npy, "
        "FITS, NIfTI, MRC, OME-Zarr or camera raw",
    )
    add(
        "--noise-model",
        choices=NOISE_MODELS,
        metavar="KIND",
        help=f"{', '.join(NOISE_MODELS)} (default: decide from the data)",
    )
    add(
        "--channel-axis",
        type=_channel_axis,
        default="auto",
        metavar="N|none",
        help="axis of the channels, for a file that does not say; none: treat each as a frame",
    )
    add(
        "--mosaic",
        metavar="PATTERN",
        help="colour filter array of undeveloped sensor data, such as RGGB; raw files give theirs",
    )
    add(
        "--depth-axis",
        type=_depth_axis,
        default="auto",
        metavar="z|t|N|none",
        help="denoise along this axis too, as one volume or film (default: z for NIfTI, MRC and "
        "OME-Zarr volumes, else none)",
    )


def _number(kind: type, minimum: int) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not minimum <= value < math.inf:
            noun = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"expected {noun}, {minimum} or more; got {text!r}")
        return value

    return parse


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


def _png_path(text: str) -> Path:
    if not text.lower().endswith(".png"):
        raise argparse.ArgumentTypeError(f"expected a name that ends in .png; got {text!r}")
    return Path(text)
