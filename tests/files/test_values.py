"""Stored values mean afterwards what they meant before, also in another type."""

import re
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, checkerboard, rms
from specimens import camera_exif, noise

from skridge._files import registry
from skridge._files.convert import convert
from skridge._files.frames import Frames

CLEAN = checkerboard(32)[:24]
QUICK = "--sigma 10 --preset draft"


class TestWhiteStaysWhite:
    @pytest.mark.parametrize(("dtype", "white"), [("uint16", 65535), ("float32", 1)])
    @pytest.mark.parametrize("source", ["a.jpg", "a.png", "a.tif"])
    def test_photograph_is_rescaled_and_sigma_is_not(self, run, source, dtype, white):
        noisy = add_noise(np.dstack([CLEAN] * 3)).astype("u1")
        PIL.Image.fromarray(noisy).save(
            source, exif=camera_exif(1).tobytes(), **({"quality": 100} if "jpg" in source else {})
        )
        run(f"denoise {source} -o b.tif {QUICK} --dtype {dtype}")
        run(f"denoise {source} -o b.npy {QUICK} --dtype float32")
        assert rms(np.load("b.npy"), CLEAN[..., None]) < 4
        assert_allclose(tifffile.imread("b.tif") / white * 255, np.load("b.npy"), atol=0.01)

    def test_alpha_too_and_into_a_narrower_type(self, run):
        pixels = noise((9, 12, 4))
        Path("a.png").write_bytes(imagecodecs.png_encode(pixels * np.uint16(257)))
        assert not run("denoise a.png -o b.png --sigma 0 --dtype uint8")[1]
        assert_array_equal(PIL.Image.open("b.png"), pixels)

    def test_what_may_be_counts_keeps_its_units_with_a_warning(self, run):
        PIL.Image.fromarray(noise((9, 12))).save("a.png")
        assert "black or white" in run("denoise a.png -o b.tif --sigma 0 --dtype uint16")[1][0]
        assert_array_equal(tifffile.imread("b.tif"), noise((9, 12)))


class TestImageJCalibration:
    def test_line_is_applied_in_floats_and_kept_in_integers(self, run):
        line = {"cf": 0, "c0": -1000.0, "c1": 2.0, "vunit": "HU", "min": 10.0, "max": 200.0}
        tifffile.imwrite("a.tif", add_noise(CLEAN).astype("u1"), imagej=True, metadata=line)
        assert not run(f"denoise a.tif -o b.tif {QUICK} --dtype float32")[1]
        assert not run(f"denoise a.tif -o c.tif {QUICK} --dtype uint16")[1]
        with tifffile.TiffFile("b.tif") as floats, tifffile.TiffFile("c.tif") as integers:
            assert_allclose(floats.asarray(), 2.0 * integers.asarray() - 1000, atol=1.001)
            fields = floats.imagej_metadata
            assert [fields.get(key) for key in line] == [None, None, None, "HU", -980, -600]
            assert line.items() <= integers.imagej_metadata.items()

    def test_another_function_gets_a_warning(self, run):
        curve = {"cf": 4, "c0": 1.0, "c1": 0.01}
        tifffile.imwrite("a.tif", noise((9, 12)), imagej=True, metadata=curve)
        assert "calibrat" in run("denoise a.tif -o b.tif --sigma 0 --dtype float32")[1][0]


def test_rgb_nifti_in_floats_has_its_colours_on_the_fifth_axis(run):
    nibabel, colours = optional("nibabel"), noise((7, 6, 5, 3))
    voxels = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(voxels, np.diag([1, 2, 3, 1])).to_filename("a.nii")
    assert not run("denoise a.nii -o b.nii --sigma 0 --dtype float32")[1]
    assert_array_equal(nibabel.load("b.nii").dataobj, colours[:, :, :, None])
    assert nibabel.load("b.nii").header.get_zooms()[:3] == (1, 2, 3)


@pytest.mark.parametrize(
    ("dtype", "middle", "version", "has_statistics"),
    [
        ("u1", 128, 0, True),
        ("u1", 128, 20140, True),
        ("u1", 128, 0, False),
        ("i1", 0, 0, True),
        ("i1", 0, 0, False),
        ("u1", 105, 20140, True),  # only the noise passes 127
        ("i1", 22, 0, True),  # or 0
    ],
)
def test_sign_of_mrc_bytes(run, dtype, middle, version, has_statistics):
    pixels = add_noise(np.full((24, 32), middle)).astype(dtype)
    with optional("mrcfile").new("a.mrc", pixels.view("i1")) as mrc:
        mrc.header.nversion = version
        mrc.header.dmin, mrc.header.dmax = (
            (pixels.min(), pixels.max()) if has_statistics else (0, 0)
        )
    run(f"denoise a.mrc -o b.mrc {QUICK}")
    assert rms(np.fromfile("b.mrc", dtype, offset=1024).astype(float), middle) < 4


@pytest.mark.parametrize("options", [{"imagej": True}, {}], ids=["ImageJ", "tifffile"])
def test_stack_with_one_directory_that_is_cut_short(run, options):
    tifffile.imwrite(
        "a.tif", noise((6, 24, 32)), truncate=True, metadata={"axes": "ZYX"}, **options
    )
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-100])
    assert re.search("truncated|damaged", run("denoise a.tif -o b.tif", status=1)[1][0])


class TestPlanesOfFITS:
    @pytest.fixture(autouse=True)
    def _folder(self, tmp_path):
        self.path = tmp_path / "a.fits"

    def read(self, *planes):
        fits = optional("astropy.io.fits")
        units = [
            fits.ImageHDU(data, fits.Header(dict(*cards)), name) for name, data, *cards in planes
        ]
        fits.HDUList([fits.PrimaryHDU(), *units]).writeto(self.path)
        return registry.read(self.path)

    @pytest.mark.parametrize("name", ["SIGNAL", "TERRAIN", "UNCAL", "WEIGHTED", "MASKED"])
    def test_science_is_told_by_whole_words(self, name):
        others = "VAR_POISSON", "BADPIXMASK", "SEGMAP", "PIXELDQ", "WEIGHTS"
        file = self.read(*((each, CLEAN) for each in (*others, name)))
        assert [(image.name, image.sigma_name) for image in file.images] == [(name, "")]

    @pytest.mark.parametrize(
        ("name", "value", "cards"),
        [
            ("ERR", 3, {}),
            ("FLUX_VAR", 9, {}),
            ("IVAR", 1 / 9, {}),
            ("UNCERT", 9, {"UTYPE": "VarianceUncertainty"}),
        ],
    )
    def test_error_plane_is_offered_as_sigma(self, name, value, cards):
        plane = np.full((2, 24, 32), value, "f4")
        plane[1, 2, 3] = 0 if name == "IVAR" else -1
        file = self.read(("FLUX", plane), (name, plane, cards))
        expected = np.where(plane > 0, 3, np.nan)
        assert file.images[0].sigma_name == name
        # It follows the pixels into another format's order of axes.
        optional("nibabel")
        (image,) = convert(file, registry.format_of_name(Path("b.nii"))).images
        assert_allclose(Frames(image).sigma_map, expected[..., None], rtol=1e-6)

    def test_each_image_has_its_own_plane_if_that_fits(self):
        planes = [("SCI", CLEAN, {"EXTVER": n}) for n in (1, 2, 3)]
        planes += [("ERR", CLEAN[:5], {"EXTVER": 2}), ("ERR", CLEAN / 9, {"EXTVER": 1})]
        first, second, third = self.read(*planes).images
        assert_allclose(first.sigma_map, CLEAN / 9)
        assert (second.sigma_name, second.sigma_map, third.sigma_name) == ("ERR", None, "")

    def test_plane_is_not_passed_off_as_the_errors_of_the_result(self):
        file = self.read(("SCI", CLEAN), ("ERR", CLEAN))
        file.history = "sigma map"
        with pytest.warns(UserWarning, match="ERR holds the noisy input's errors"):
            registry.write(file, self.path)
        history = optional("astropy.io.fits").getheader(self.path, "SCI")["HISTORY"]
        assert "noisy input's errors" in history[1]
        assert registry.read(self.path).images[0].sigma_map is None
