"""What the user knows of the noise, and what they need to measure, through the command."""

import json
import re
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, astronaut, camera
from PIL.ExifTags import Base
from scipy import ndimage

import skridge
from skridge._files import registry

CLEAN = camera(48, 64)
NOISY = add_noise(CLEAN, 10).astype(np.float32)
RAMP = np.linspace(2, 25, 64, dtype=np.float32) * np.ones((48, 1), np.float32)
DRAFT = "--preset draft"


def library(image, **keywords):
    return skridge.denoise_nl_ridge(image, preset="draft", **keywords)


def estimated(run, arguments):
    return json.loads("".join(run(f"estimate --json {arguments}")[0]))[0]["parameters"]


def pixels(name):
    return np.asarray(registry.read(Path(name)).images[0].pixels)


class TestMeasuredNoise:
    CLOTH = add_noise(np.full((96, 128), 128.0), 30, 1)

    @pytest.mark.parametrize("orientation", [1, 6])
    def test_region_is_where_a_viewer_shows_it(self, run, orientation):
        scene = self.CLOTH.copy()
        scene[8:48, 70:120] = 128
        shown = add_noise(scene, 5).round().clip(0, 255).astype(np.uint8)
        image = PIL.Image.fromarray(np.rot90(shown, orientation == 6))
        image.getexif()[Base.Orientation] = orientation
        image.save("a.png", exif=image.getexif())
        sigma = estimated(run, "a.png --noise-region 70,8,50,40")["sigma"]
        assert sigma == pytest.approx(5, rel=0.1)
        assert (
            "sigma=" + f"{sigma:.4g}"
            in run(f"denoise a.png -o b.png --noise-region 70,8,50,40 {DRAFT}")[0][0]
        )
        for box, cause in ("70,8,60,40", "128 x 96"), ("70,8,5,5", "--noise-region is too small"):
            assert cause in run(f"estimate a.png --noise-region {box}", status=1)[1][0]

    def test_repeats_in_one_file_or_in_several(self, run):
        frames = np.array([add_noise(self.CLOTH, 5, seed) for seed in (2, 3)], np.float32)
        tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
        for index, frame in enumerate(frames):
            np.save(f"{index}.npy", frame)
        for arguments in "a.tif --repeat-axis t", "a.tif --repeat-axis 0", "?.npy --repeat-axis 0":
            assert estimated(run, arguments)["sigma"] == pytest.approx(5, rel=0.05)
        assert (
            "--repeat-axis 0 does not fit" in run("estimate 0.npy --repeat-axis 0", status=1)[1][0]
        )

    @pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
    @pytest.mark.parametrize("kind", ["gaussian", "local"])
    def test_saved_model_gives_the_plain_result(self, run, kind, encoding):
        np.save("a.npy", add_noise(camera(96, 64), RAMP[0]))
        text = "\n".join(run(f"estimate a.npy --json --noise-model {kind}")[0])
        Path("noise.json").write_text(text, encoding)
        run(f"denoise a.npy -o b.npy --noise-model {kind} {DRAFT}")
        run(f"denoise a.npy -o c.npy --noise-file noise.json {DRAFT}")
        assert_allclose(np.load("c.npy"), np.load("b.npy"), atol=1e-3)


class TestMaps:
    @pytest.mark.parametrize("depth", [None, 0])
    @pytest.mark.parametrize("for_each", [False, True])
    def test_sigma_map_for_all_frames_or_for_each(self, run, depth, for_each):
        sigma = np.array([RAMP, RAMP[:, ::-1] if for_each else RAMP])
        stack = add_noise(np.array([CLEAN] * 2), sigma)
        np.save("a.npy", stack)
        np.save("map.npy", sigma if for_each else RAMP)
        run(f"denoise a.npy -o b.npy --sigma-map map.npy --depth-axis {depth} {DRAFT}")
        each = [library(frame, sigma=own) for frame, own in zip(stack, sigma, strict=True)]
        expected = each if depth is None else library(stack, sigma=sigma, depth_axis=0)
        assert_allclose(np.load("b.npy"), expected, atol=1e-2)

    def test_darks_and_flats(self, run):
        rng = np.random.default_rng(0)
        camera = skridge.CameraNoise(rng.normal(2, 0.1, (48, 64)), rng.normal(100, 9, (48, 64)), 4)
        darks, *flats = (
            camera.sample(np.full((30, 48, 64, 1), x), x)[..., 0] for x in (0, 400, 900)
        )
        Path("darks").mkdir()
        for index, frame in enumerate(darks):
            np.save(f"darks/{index:02}.npy", frame)
        for index, stack in enumerate(flats):
            np.save(f"flat{index}.npy", stack)
        np.save("a.npy", frame := camera.sample(CLEAN + 100, 1))
        calibration = "--dark darks --flat flat0.npy --flat flat1.npy"
        (line,), _ = run(f"denoise a.npy -o b.npy {calibration} {DRAFT}")
        expected = library(frame, noise_model=skridge.CameraNoise.from_frames(darks, flats))
        assert "camera noise, gain from" in line
        assert_array_equal(np.load("b.npy"), expected)
        Path("c.json").write_text("\n".join(run(f"estimate a.npy --json {calibration}")[0]))
        run(f"denoise a.npy -o c.npy --noise-file c.json {DRAFT}")
        assert_array_equal(np.load("c.npy"), expected)

    @pytest.mark.parametrize(
        ("plane", "words"),
        [(RAMP, "hint: .* ERR is used"), (RAMP / 20, "contradicts"), (RAMP[:9], "another shape")],
    )
    def test_error_plane(self, run, plane, words):
        fits, image = optional("astropy.io.fits"), add_noise(CLEAN, RAMP).astype(np.float32)
        fits.HDUList([fits.PrimaryHDU(image), fits.ImageHDU(plane, name="ERR")]).writeto("a.fits")
        said = "\n".join(run(f"denoise a.fits -o b.fits {DRAFT}")[1])
        assert re.search(words, said)
        expected = library(image, sigma=RAMP if plane is RAMP else None)
        assert_allclose(fits.getdata("b.fits"), expected, atol=1e-3)
        assert "ERR is used" not in "".join(run(f"denoise a.fits -o c.fits --sigma 9 {DRAFT}")[1])

    @pytest.mark.parametrize(
        ("options", "status", "message"),
        [
            ("--sigma-map small.npy", 1, "has the shape (9, 64), and this image (48, 64)"),
            ("--sigma-map missing.npy", 2, "--sigma-map: missing.npy"),
            ("--noise-file small.npy", 2, "is not a noise model"),
            ("--flat small.npy", 2, "--flat needs --dark"),
            ("--sigma 3 --dark small.npy", 2, "not allowed with"),
            ("--dark small.npy --noise-model speckle", 2, "contradicts"),
            ("--noise-region 1,2,3", 2, "left,top,width,height"),
            ("--error-map e.png", 2, "PNG cannot hold"),
            ("--error-map a.npy --force", 2, "needs a name other"),
            ("--chroma-strength 1", 1, "--chroma-strength is for RGB"),
            ("--chroma-strength 2 --separate-channels", 2, "which --separate-channels forbids"),
        ],
    )
    def test_mistakes(self, run, options, status, message):
        np.save("a.npy", NOISY)
        np.save("small.npy", RAMP[:9])
        assert message in run(f"denoise a.npy -o b.npy {options}", status=status)[1][-1]
        assert not Path("b.npy").exists()


class TestNoData:
    @pytest.mark.parametrize(("dtype", "values"), [("i2", "-9999,0"), ("f4", "-3.4e38,0")])
    def test_values_stay_and_no_other_pixel_takes_them(self, run, dtype, values):
        image = add_noise(np.zeros((2, 48, 64)), 3).astype(dtype)
        image[:, 5:9, 5:9] = float(values.split(",")[0])
        missing = (image == 0) | (image < -999)
        np.save("a.npy", image)
        run(f"denoise a.npy -o b.npy --nodata {values} --sigma 3 --depth-axis none {DRAFT}")
        result = np.load("b.npy")
        assert_array_equal(result[missing], image[missing])
        assert np.all(result[~missing] != 0) and abs(result[~missing]).mean() < 1.2

    def test_lossy_output_draws_a_warning(self, run):
        np.save("a.npy", NOISY.clip(0, 255).astype("u1"))
        assert "write PNG" in run(f"denoise a.npy -o b.jpg --nodata 0 --sigma 10 {DRAFT}")[1][0]
        assert not run(f"denoise a.npy -o b.png --nodata 0 --sigma 10 {DRAFT}")[1]

    def test_in_a_store(self, run):
        image = NOISY.clip(1, 255).astype("u1")
        image[::5, ::7] = 0
        make_store("a.zarr", image)
        run(f"denoise a.zarr -o b.zarr --nodata 0 --sigma 10 {DRAFT}")
        expected = library(np.where(image, image, np.nan), sigma=10).clip(1, 255)
        assert_allclose(pixels("b.zarr"), np.nan_to_num(expected), atol=0.6)


def make_store(name, image):
    optional("dask.array")
    axes = [{"name": letter, "type": "space"} for letter in "zyx"[-image.ndim :]]
    steps = [{"type": "scale", "scale": [1] * image.ndim}]
    entry = {
        "version": "0.4",
        "axes": axes,
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    group = optional("zarr").create_group(name, zarr_format=2, attributes={"multiscales": [entry]})
    group.create_array("0", shape=image.shape, dtype=image.dtype)[...] = image


class TestErrorMap:
    @pytest.mark.parametrize(
        ("source", "errors"),
        [
            *((suffix, suffix) for suffix in ("tif", "npy", "fits", "nii.gz", "mrc", "zarr")),
            *(("png", "tif"), ("fits", "npy"), ("zarr", "tif")),
        ],
    )
    def test_equals_the_library_and_changes_no_output(self, run, source, errors):
        for module in "astropy", "nibabel", "mrcfile":
            optional(module)
        np.save("image.npy", image := NOISY.clip(0, 255).astype("u2"))
        if source == "zarr":
            make_store("a.zarr", image)
        else:
            run(f"denoise image.npy -o a.{source} --sigma 0")
        run(f"denoise a.{source} -o b.{source} --sigma 10 {DRAFT} --error-map e.{errors}")
        denoiser = skridge.NLRidgeDenoiser(10, preset="draft")
        found = [pixels(name).squeeze() for name in (f"b.{source}", f"e.{errors}")]
        result, error = (x.T if source == "nii.gz" else x for x in found)
        assert_allclose(result, denoiser.transform(image).clip(0), atol=0.51)
        assert_allclose(error, skridge.estimate_error(denoiser, image), rtol=1e-3)

    def test_time_series_keeps_its_axes(self, run):
        stack = add_noise(np.array([[CLEAN, CLEAN[::-1]]] * 3), 10).astype("f4")
        stack[0, 0, 3, 4] = np.nan
        tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TCYX", "finterval": 2})
        options = "--depth-axis t --separate-channels --preserve-peaks --error-map e.tif"
        run(f"denoise a.tif -o b.tif --sigma 10 {DRAFT} {options}")
        keywords = {"separate_channels": True, "preserve_peaks": True}
        denoiser = skridge.NLRidgeDenoiser(
            10, preset="draft", depth_axis=0, channel_axis=1, **keywords
        )
        assert_allclose(tifffile.imread("b.tif"), denoiser.transform(stack), atol=1e-3)
        with tifffile.TiffFile("e.tif") as tiff:
            assert (tiff.series[0].axes, tiff.imagej_metadata["finterval"]) == ("TCYX", 2)
            assert_allclose(tiff.asarray(), skridge.estimate_error(denoiser, stack), rtol=1e-3)

    def test_it_is_in_the_units_of_a_rescaled_photograph(self, run):
        PIL.Image.fromarray(add_noise(astronaut(48, 48)).clip(0, 255).astype("u1")).save("a.png")
        run(f"denoise a.png -o b.png --sigma 10 {DRAFT} --error-map b.npy")
        run(f"denoise a.png -o c.tif --sigma 10 {DRAFT} --error-map c.npy --dtype uint16")
        assert_allclose(np.load("c.npy"), 257 * np.load("b.npy"), rtol=1e-4)


@pytest.mark.parametrize("options", ["--depth-axis none", "--depth-axis t"])
def test_separate_channels_share_no_estimate(run, options):
    stack = add_noise(np.array([[camera(96, 96)] * 2] * 2), 10).astype("f4")
    results = []
    for other in stack[:, 1].copy(), ndimage.gaussian_filter(add_noise(stack[:, 1], 90), (0, 1, 1)):
        stack[:, 1] = other
        tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
        run(f"denoise a.tif -o b.tif --force --separate-channels {options} {DRAFT}")
        results.append(tifffile.imread("b.tif")[:, 0])
    assert_allclose(*results, atol=1e-3)


def test_colour_noise_alone(run):
    np.save("a.npy", image := add_noise(astronaut(48, 48)))
    (line,), _ = run(f"denoise a.npy -o b.npy --sigma 10 --strength 0 --chroma-strength 1 {DRAFT}")
    assert "from the colours alone" in line
    assert_array_equal(np.load("b.npy"), library(image, sigma=10, strength=0, chroma_strength=1))


def test_grain_that_was_asked_for_draws_no_warning(run):
    np.save("a.npy", add_noise(np.full((128, 128, 3), 100.0)))
    assert not run(f"denoise a.npy -o b.npy --sigma 4 --strength 0 --chroma-strength 2.5 {DRAFT}")[
        1
    ]


def test_the_record_has_the_settings_and_nothing_of_this_run(run):
    for folder in "one", "two":
        Path(folder).mkdir()
        tifffile.imwrite(f"{folder}/a.tif", NOISY)
        np.save(f"{folder}/map.npy", RAMP * 0 + 10)
        options = f"--sigma-map {folder}/map.npy --n-threads {1 + (folder == 'one')} --strength 0.9"
        run(f"denoise {folder}/a.tif -o {folder}.tif {options} {DRAFT}")
    written = Path("one.tif").read_bytes()
    assert written == Path("two.tif").read_bytes()
    assert b"nl-ridge --preset draft --strength 0.9 --sigma-map; local noise" in written


class TestDiagnose:
    def test_status_and_plot(self, run):
        optional("matplotlib")
        np.save("a.npy", noisy := add_noise(camera(128, 128), 10))
        np.save("blurred.npy", ndimage.gaussian_filter(noisy, 3))
        run("denoise a.npy -o good.tif --preset fast")
        assert run("diagnose a.npy good.tif")[0][0] == "Diagnosis: no problems found"
        out, _ = run("diagnose a.npy blurred.npy --sigma 10 --plot p.png", status=1)
        assert "\n".join(out) == repr(skridge.diagnose(noisy, np.load("blurred.npy"), sigma=10))
        assert Path("p.png").read_bytes().startswith(b"\x89PNG")
        assert "--force" in run("diagnose a.npy good.tif --plot p.png", status=2)[1][0]

    def test_photograph_in_a_wider_type(self, run):
        PIL.Image.fromarray(add_noise(astronaut(96, 96)).clip(0, 255).astype("u1")).save("a.png")
        run("denoise a.png -o b.tif --sigma 10 --preset fast --dtype uint16")
        assert "no problems" in run("diagnose a.png b.tif --sigma 10")[0][0]

    @pytest.mark.parametrize(("name", "cause"), [("b.npy", "shape (9, 64)"), ("c.npy", "No such")])
    def test_files_that_cannot_be_judged(self, run, name, cause):
        np.save("a.npy", NOISY)
        np.save("b.npy", NOISY[:9])
        assert cause in run(f"diagnose a.npy {name}", status=2)[1][0]
