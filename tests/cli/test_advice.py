"""Each piece of advice that the command gives is followed, and must lead to a better file."""

import re
import shlex
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from pictures import add_noise, astronaut, camera, checkerboard, rms
from scipy import ndimage

from skridge._cli import main, parser
from skridge._files import registry

BOARD, CAMERA = checkerboard(96), camera(128, 128)
FLAT = np.full((128, 128), 100.0)
FAINT = BOARD / 20 + 100.4
VIDEO, BANDS = np.array([CAMERA[:48, :48]] * 5), np.dstack([CAMERA[:48, :48]] * 6)
ROWS, COLUMNS = np.indices((96, 96))
BAYER = (astronaut(96, 96) * [1, 0.7, 0.3])[ROWS, COLUMNS, ROWS % 2 + COLUMNS % 2]

# The clean image, the noisy one, the options given, the advice, and the options that follow it.
BETTER = {
    "low sigma": (FLAT, add_noise(FLAT), "--sigma 3", "Raise --sigma.", "--sigma 10"),
    "high sigma": (CAMERA, add_noise(CAMERA, 5), "--sigma 40", "Lower --sigma.", "--sigma 10"),
    "low estimate": (
        *(FLAT, add_noise(FLAT, 30), "--noise-model poisson"),
        *("Raise --strength.", "--noise-model poisson --strength 3"),
    ),
    "high estimate": (
        *(CAMERA + 3000, add_noise(CAMERA + 3000, 5), "--noise-model poisson"),
        *("Lower --strength.", "--noise-model poisson --strength 0.3"),
    ),
    "other model": (
        *(FLAT, add_noise(FLAT), "--sigma 3"),
        *("--noise-model in place of --sigma", "--noise-model gaussian"),
    ),
    "mosaic": (BAYER, add_noise(BAYER, 5), "", "Pass --mosaic RGGB", "--mosaic RGGB"),
    "depth": (
        VIDEO,
        add_noise(VIDEO),
        "--sigma 10",
        "--depth-axis z or t",
        "--sigma 10 --depth-axis t",
    ),
    "channels": (
        BANDS,
        add_noise(BANDS),
        "--sigma 10",
        "pass --channel-axis -1",
        "--sigma 10 --channel-axis -1",
    ),
    "rounding": (
        *(FAINT, add_noise(FAINT, 0.8).round().astype("u2"), "--sigma 0.85"),
        *("pass --dtype float32", "--sigma 0.85 --dtype float32"),
    ),
}


def error_of(name, clean):
    return rms(np.asarray(registry.read(Path(name)).images[0].pixels, float), clean)


@pytest.mark.parametrize(
    ("clean", "noisy", "given", "advice", "followed"), BETTER.values(), ids=BETTER
)
def test_warnings_and_hints(run, clean, noisy, given, advice, followed):
    np.save("a.npy", noisy)
    said = "\n".join(run(f"denoise a.npy -o b.npy --preset fast {given}")[1])
    assert re.search(advice, said)
    assert "--sigma" in given or not re.search("(Raise|Lower) --sigma", said)
    assert not re.search(r"\b(noise_model|\w+_axis)\b|\w='|`", said)  # Python's spelling
    run(f"denoise a.npy -o c.npy --preset fast {followed}")
    assert error_of("c.npy", clean) < 0.95 * error_of("b.npy", clean)


@pytest.mark.parametrize(
    ("given", "advice", "followed"),
    [
        ("tiny.npy -o b.npy", "Pass --sigma", "tiny.npy -o b.npy --sigma 10"),
        ("a.npy -o b.jpg", "write TIFF", "a.npy -o b.tif"),
        ("a.npy -o b.jpg", "or pass --dtype", "a.npy -o b.jpg --dtype uint8"),
        ("a.npy -o b.dat", "such as .tif", "a.npy -o b.tif"),
        ("a.npy -o a.npy", "pass --force", "a.npy -o a.npy --force"),
        ("a.npy gap.npy -o in/x", "--skip-existing", "a.npy gap.npy -o in/x --skip-existing"),
        ("in -o out", "pass --recursive", "in -o out --recursive"),
        ("gap.npy -o b.npy --dtype uint8", "--dtype float32", "gap.npy -o b.npy --dtype float32"),
        (
            "two.npy -o b.npy --patch-depth 2",
            "need --depth-axis",
            "two.npy -o b.npy --patch-depth 2 --depth-axis z",
        ),
        ("a.npy -o b.npy --error-map e.png", "name a .tif", "a.npy -o b.npy --error-map e.tif"),
    ],
)
def test_errors(run, capsys, given, advice, followed):
    noisy = add_noise(BOARD[:40, :40])
    Path("in/x").mkdir(parents=True)
    images = {"a": noisy, "in/x/a": noisy, "tiny": noisy[:3, :3], "two": [noisy, noisy.T]}
    for name, image in (images | {"gap": np.where(np.eye(40), np.nan, noisy)}).items():
        np.save(f"{name}.npy", image)
    assert main(f"denoise {given} --preset draft".split()) != 0
    assert advice in capsys.readouterr().err
    run(f"denoise {followed} --preset draft")


def test_doubt_is_settled_by_each_thing_that_it_names(run):
    cloth = 128 + ndimage.gaussian_filter(add_noise(0 * FLAT, 60, 5), 0.8)
    cloth[:20, :20] = 128
    shots = [add_noise(cloth, 4, seed) for seed in (1, 2)]
    for name, image in zip("ab", shots, strict=True):
        np.save(f"{name}.npy", image)
    (said,) = run("denoise a.npy -o out/ --preset fast")[1]
    assert re.search("with --noise-region. .* --repeat-axis. Or give --sigma.", said)
    before = error_of("out/a.npy", cloth)
    for settled in "--noise-region 0,0,20,20", "b.npy --repeat-axis 0", "--sigma 4":
        said = run(f"denoise a.npy {settled} -o out/ --preset fast --force")[1]
        assert "texture" not in "".join(said) and error_of("out/a.npy", cloth) < min(before, 4)


def test_flattened_peaks(run):
    spots = np.zeros((192, 192))
    spots[12::24, 12::24] = 1
    spots = ndimage.gaussian_filter(spots, 1.2)
    np.save("a.npy", add_noise(100 + 35 * spots / spots.max()))
    assert "Use --preserve-peaks." in run("denoise a.npy -o b.npy --sigma 10")[1][0]
    assert not run("denoise a.npy -o c.npy --sigma 10 --preserve-peaks")[1]
    before, after = (np.load(name)[12::24, 12::24].mean() for name in ("b.npy", "c.npy"))
    assert abs(after - 135) < abs(before - 135) / 2


def test_floats_for_an_8_bit_file(run):
    PIL.Image.fromarray(add_noise(FAINT, 0.6).round().astype("u1")).save("a.png")
    assert "write TIFF with --dtype float32" in run("denoise a.png -o b.png --sigma 0.65")[1][0]
    run("denoise a.png -o b.tif --sigma 0.65 --dtype float32")
    assert error_of("b.tif", FAINT) < error_of("b.png", FAINT) / 2


def test_a_nearly_clean_photograph_is_not_sent_to_floats(run):
    pixels = add_noise(np.dstack([BOARD + 0.4] * 3), 0.6).round().astype("u1")
    for name in "a.png", "a.tif":
        PIL.Image.fromarray(pixels).save(name)
        assert not run(f"denoise {name} -o out/ --sigma 0.65 --preset draft")[1]


def test_a_lower_strength_removes_less(run):
    """The cure for structure in the preview, whether the noise was given or estimated."""
    tifffile.imwrite("a.tif", noisy := add_noise(camera(64, 64), 5).astype("f4"))
    for noise in "", "--sigma 15":
        removed = []
        for strength in 1, 0.7:
            run(f"denoise a.tif -o b.tif -f --preset draft --strength {strength} {noise}")
            removed.append(rms(tifffile.imread("b.tif"), noisy))
        assert removed[1] < 0.95 * removed[0]


def test_the_manual_and_the_help_show_only_what_the_parser_takes():
    guide = Path(__file__).parents[2] / "doc" / "guide"
    if not guide.exists():
        pytest.skip("the manual is not installed")
    text = "".join((guide / f"{name}.rst").read_text() for name in ("command", "photographs"))
    helps = [value for name, value in vars(parser).items() if name.endswith("_EXAMPLES")]
    lines = re.findall(r"\$ skridge ([^>\n]*)", text.replace("\\\n", ""))
    lines += re.findall(r"^  skridge (\S+(?: \S+)*)", "\n".join(helps), re.MULTILINE)
    assert len(lines) > 15
    known = {name for line in lines for name in vars(parser.parse(shlex.split(line)))}
    assert {x.replace("-", "_") for x in re.findall(r"--(\w[\w-]+)", text)} <= known | {"help"}
