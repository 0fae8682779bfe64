"""The command as a user meets it, from arguments to files, messages and exit status."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL.ExifTags import Base

import skridge
from skridge import _settings
from skridge._cli import parser
from skridge._noise.names import NOISE_MODELS

CLEAN = np.kron(np.indices((8, 8)).sum(axis=0) % 2, np.ones((8, 8))) * 120 + 60
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def noisy(*stack, sigma=10):
    return CLEAN + sigma * np.random.default_rng(0).standard_normal((*stack, *CLEAN.shape))


def rms_error(image):
    return np.sqrt(np.mean((image - CLEAN) ** 2))


def save(name, sigma=10):
    Path(name).parent.mkdir(exist_ok=True)
    picture = PIL.Image.fromarray(noisy(sigma=sigma).round().clip(0, 255).astype(np.uint8))
    picture.save(name, **({"quality": 100} if name.endswith(".JPG") else {}))


def load(name):
    with PIL.Image.open(name) as picture:
        return np.array(picture)


def snapshot():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def python(*arguments, **options):
    """Start another interpreter on the same copy of skridge."""
    environment = {**os.environ, "PYTHONPATH": str(Path(skridge.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes, **options)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("skridge._cli.images.denoise_image", lambda *_: pytest.fail("work began"))


class TestDenoise:
    @pytest.mark.parametrize("name", ["a.tif", "a.tiff", "a.png", "IMG_1.JPG", "un été 1.png"])
    def test_needs_no_option(self, run, name):
        save(name)
        (line,), err = run("denoise", name, "-o", f"clean {name}")
        assert re.fullmatch(rf"{name} -> clean {name}: \S+ noise, .+ \(\d+\.\d s\)", line)
        assert not err
        assert rms_error(load(f"clean {name}")) < 0.6 * rms_error(load(name))

    @pytest.mark.parametrize(
        ("options", "name", "parameters"),
        [
            ("", "NLRidgeDenoiser", {}),
            ("--preset fast --n-threads 1 --backend numpy", "NLRidgeDenoiser", {"preset": "fast"}),
            (
                "--constraint linear --patch-size 5,7 --group-size 12 --window-size 15,31",
                "NLRidgeDenoiser",
                {"constraint": "linear", "patch_size": [5, 7], "group_size": 12}
                | {"window_size": [15, 31]},
            ),
            ("--n-iter 0 --data-range 50", "NLRidgeDenoiser", {"n_iter": 0, "data_range": 50}),
            ("--window-size 15 --stride 3", "NLRidgeDenoiser", {"window_size": 15, "stride": 3}),
            (
                "--strength 0.7 --outlier-threshold 3",
                "NLRidgeDenoiser",
                {"strength": 0.7, "outlier_threshold": 3},
            ),
            ("--method nl-bayes", "NLBayesDenoiser", {}),
            ("--method bm3d --threshold 2", "BM3DDenoiser", {"threshold": 2}),
        ],
    )
    def test_equals_the_library(self, run, options, name, parameters):
        np.save("a.npy", noisy())
        run(f"denoise a.npy -o b.npy --sigma 10 {options}")
        expected = getattr(skridge, name)(10, **parameters).transform(noisy())
        assert_array_equal(np.load("b.npy"), expected, strict=True)

    def test_16_bit_colour_with_alpha_and_a_sigma_per_channel(self, run):
        pixels = np.moveaxis(noisy(4) * 257, 0, -1).astype(np.uint16)
        Path("a.png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
        run("denoise a.png -o b.png --sigma 2500,2570,2600")
        result = imagecodecs.png_decode(Path("b.png").read_bytes())
        expected = skridge.NLRidgeDenoiser([2500, 2570, 2600]).transform(pixels[..., :3])
        assert_array_equal(result[..., :3], expected.round())
        assert_array_equal(result[..., 3], pixels[..., 3])

    def test_three_slices_are_a_stack_with_one_noise_model(self, run):
        stack = noisy(3).astype(np.float32)
        tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
        run("denoise a.tif -o b.tif")
        expected = skridge.NLRidgeDenoiser().fit_transform(stack)
        assert_allclose(tifffile.imread("b.tif"), expected, atol=1e-3)

    def test_fits_with_missing_pixels(self, run):
        fits = pytest.importorskip("astropy.io.fits")
        hdu = fits.PrimaryHDU((noisy() * 100 - 10000).astype(np.int16))
        hdu.data[5, 7] = -32768
        hdu.header.update(BSCALE=0.01, BZERO=100.0, BLANK=-32768)
        hdu.writeto("a.fits")
        run("denoise a.fits -o b.fits --sigma 10")
        result = fits.getdata("b.fits")
        assert np.argwhere(np.isnan(result)).tolist() == [[5, 7]]
        assert np.nanstd(result - CLEAN) < 4

    @pytest.mark.parametrize(("option", "axis"), [("0", 0), ("-3", 0), ("none", None)])
    def test_channel_axis(self, run, option, axis):
        np.save("a.npy", noisy(3) if axis == 0 else noisy(3).T)
        run(f"denoise a.npy -o b.npy --sigma 10 --channel-axis {option}")
        result = np.load("b.npy") if axis == 0 else np.load("b.npy").T
        assert rms_error(result) < 4
        if axis == 0:
            assert_allclose(result, skridge.NLRidgeDenoiser(10, channel_axis=0).transform(noisy(3)))

    def test_warns_of_channels_read_as_a_stack(self, run):
        np.save("a.npy", np.moveaxis(noisy(5), 0, -1)[:20])
        _, (warning,) = run("denoise a.npy -o b.npy --sigma 10")
        assert "--channel-axis -1" in warning

    def test_warning_of_the_library_is_one_line_for_a_stack(self, run):
        np.save("a.npy", noisy(20) / 255)
        _, (warning,) = run("denoise a.npy -o b.npy --sigma 10 --quiet")
        assert warning.startswith("skridge: warning: a.npy: ")

    def test_black_and_white_is_copied(self, run):
        PIL.Image.fromarray(CLEAN > 100).save("a.png")
        (line,), _ = run("denoise a.png -o b.png")
        assert "left as it is" in line
        assert_array_equal(load("b.png"), CLEAN > 100)

    def test_wrong_suffix_keeps_the_real_format(self, run):
        save("a.png")
        Path("a.png").rename("a.jpg")
        run("denoise a.jpg -o b.jpg --sigma 10")
        assert Path("b.jpg").read_bytes().startswith(b"\x89PNG")

    @pytest.mark.parametrize("stack", [(), (5,)])
    def test_bar_only_on_a_terminal_and_not_when_quiet(self, run, monkeypatch, stack):
        np.save("a.npy", noisy(*stack))
        command = "denoise a.npy -o b.npy --sigma 10 --force --depth-axis none"
        assert not run(command)[1]
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        assert "%|" in "".join(run(command)[1])
        assert run(command, "--quiet") == ([], [])

    def test_stack_is_held_once(self, run):
        """The stack is large, since Python's own tables grow by megabytes now and then."""
        peaks, frame = [], np.tile(noisy().astype(np.float32), (4, 4))
        for n_frames in 5, 5, 165:
            tifffile.imwrite("a.tif", np.stack([frame] * n_frames))
            tracemalloc.start()
            run("denoise a.tif -o b.tif --sigma 0 --force")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert 0.5 < (peaks[2] - peaks[1]) / (160 * frame.nbytes) < 1.5


class TestBatch:
    def test_folder(self, run):
        for name in "in/a.png", "in/B.TIF", "in/._a.png", "in/deeper/c.png":
            save(name)
        Path("in/notes.txt").write_text("not an image")
        out, err = run("denoise in in/a.png -o new/out --sigma 10")
        assert (len(out), err) == (3, ["skridge: warning: in: skipped notes.txt"])
        assert sorted(os.listdir("new/out")) == ["B.TIF", "a.png"]

    def test_one_file_into_a_folder(self, run):
        save("a.png")
        run("denoise a.png -o out/ --sigma 10")
        assert os.listdir("out") == ["a.png"]

    def test_bad_files_get_a_line_each_and_the_rest_goes_on(self, run):
        for name in "good.png", "cut.tif", "cut.png":
            save(name)
        for name in "cut.tif", "cut.png":
            os.truncate(name, 1000)
        Path("empty.jpg").touch()
        Path("text.npy").write_text("hello")
        Path("odd.fits").write_bytes(b"SIMPLE  =" + b"T".rjust(21) + b"\xff" * 2850)
        Path("nothing").mkdir()
        bad = ["nothing", "cut.tif", "cut.png", "empty.jpg", "text.npy", "odd.fits", "missing.png"]
        out, err = run("denoise -o out --sigma 10", *bad, "good.png", status=1)
        assert [line.split(": ")[2] for line in err] == bad
        assert os.listdir("out") == ["good.png"]
        assert out[1].startswith("1 done, 0 skipped, 7 failed, 0 warned")

    def test_two_inputs_for_one_output_yield_to_nothing(self, run):
        for name in "x/a.png", "y/a.png", "y/b.png":
            save(name)
        _, err = run("denoise x y -o out --sigma 10 --force", status=1)
        assert ["same output" in line for line in err] == [True, True]
        assert os.listdir("out") == ["b.png"]


class TestRefusals:
    @pytest.mark.parametrize(("output", "cause"), [("b.png", "exists"), ("a.png", "is the input")])
    def test_overwriting_needs_force(self, run, output, cause):
        save("a.png")
        save("b.png")
        before = snapshot()
        _, (line,) = run(f"denoise a.png -o {output} --sigma 10", status=1)
        assert f"{output} {cause}" in line
        assert snapshot() == before
        run(f"denoise a.png -o {output} --sigma 10 --force")
        assert rms_error(load(output)) < 4

    @pytest.mark.parametrize(
        ("arguments", "status", "message"),
        [
            ("-o b.jpg", 1, "JPEG cannot hold float64 values; write TIFF"),
            ("-o nowhere/b.tif", 1, "cannot write nowhere/b.tif: its folder does not exist"),
            ("-o a.npy/b.tif", 1, "cannot write a.npy/b.tif"),
            ("-o b.tif --preview nowhere/p.png", 1, "cannot write nowhere/p.png"),
            ("-o b.tif --depth-axis y", 2, "expected z, t"),
            ("-o b.tif --depth-axis z", 1, "--depth-axis z does not fit"),
            ("-o b.tif --channel-axis 2", 1, "--channel-axis 2 does not fit"),
            ("-o b.gif", 2, "cannot tell a format"),
            ("c.npy -o b.tif", 2, "name a folder"),
            ("c.npy -o out --preview p.png", 2, "one input"),
            ("-o b.png --preview b.png --force", 2, "--preview needs a name other"),
            ("-o b.tif --preview p.jpg", 2, "ends in .png"),
            ("-o b.tif --sigma -1", 2, "--sigma"),
            ("-o b.tif --sigma nan", 2, "--sigma"),
            ("-o b.tif --patch-size 5,x", 2, "--patch-size"),
            ("-o b.tif --data-range 0", 2, "data_range"),
            ("-o b.tif --sigma 5 --noise-model poisson", 2, "contradicts --noise-model"),
            ("-o b.tif --threshold 2", 2, "--method nl-ridge has no --threshold"),
            ("-o b.tif --method bm3d --preset fast", 2, "--method bm3d has no --preset"),
            ("-o b.tif --method nl-bayes --constraint linear", 2, "has no --constraint"),
        ],
    )
    def test_before_any_work(self, run, no_work, arguments, status, message):
        np.save("a.npy", noisy())
        out, err = run(f"denoise a.npy {arguments}", status=status)
        assert message in err[-1].replace(os.sep, "/")
        assert (out, os.listdir()) == ([], ["a.npy"])

    @posix_only
    @pytest.mark.parametrize("suffix", [".tif", ".png", ".jpg", ".npy", ".fits"])
    def test_full_disk(self, run, suffix):
        import resource

        if suffix == ".fits":
            pytest.importorskip("astropy")
        save("a.png")
        run(f"denoise a.png -o b{suffix} --sigma 10")
        before, limits = snapshot(), resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, limits[1]))
        try:
            _, (line,) = run(f"denoise a.png -o b{suffix} --sigma 5 --force", status=1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert f"cannot write b{suffix}" in line
        assert snapshot() == before

    @posix_only
    @pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
    def test_signal_while_writing(self, run, monkeypatch, number):
        save("a.png")
        save("b.png")
        before = snapshot()
        monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        run("denoise a.png -o b.png --sigma 10 --force", status=128 + number)
        signal.signal(signal.SIGINT, previous)
        assert snapshot() == before

    @posix_only
    def test_ctrl_c_stops_a_long_run(self, run):
        np.save("a.npy", noisy())
        np.save("b.npy", np.tile(noisy().astype(np.uint8), (48, 48)))
        # A shell's background jobs inherit an ignored SIGINT, so the child restores the handler.
        program = (
            "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
            "signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT]); "
            "runpy.run_module('skridge', run_name='__main__')"
        )
        arguments = ["denoise", "a.npy", "b.npy", "-o", "out", "--sigma=10", "--n-threads=2"]
        with python("-c", program, *arguments) as process:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        assert (process.returncode, err) == (130, "skridge: error: interrupted\n")
        assert os.listdir("out") == ["a.npy"]


class TestPreview:
    @staticmethod
    def panels(name):
        """Return the three pictures without the margins and labels."""
        return [panel[:, :-8] for panel in np.split(load(name)[32:-8, 8:, 0], 3, axis=1)]

    @pytest.mark.parametrize(("scale", "dtype"), [(4, np.uint16), (1e-9, np.float32)])
    def test_contrast_suits_the_data(self, run, scale, dtype):
        pixels = ((noisy() + 1000) * scale).astype(dtype)
        pixels[0, 0] *= 10
        tifffile.imwrite("a.tif", pixels)
        run(f"denoise a.tif -o b.tif --sigma {10 * scale} --preview p.png")
        before, after, removed = self.panels("p.png")
        dark, bright = np.s_[54:90, 54:90], np.s_[54:90, 102:138]
        assert after[dark].mean() < 40 < 215 < after[bright].mean()
        assert after[dark].std() < before[dark].std() / 2
        assert removed.mean() == pytest.approx(128, abs=8)
        assert removed.std() > 30

    def test_carries_the_one_warning_without_matplotlib(self, run, monkeypatch):
        monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
        np.save("a.npy", noisy(40) - CLEAN)
        (warning,) = run("denoise a.npy -o b.npy --sigma 3 --depth-axis none --preview p.png")[1]
        assert "a.npy: Noise is left:" in warning and "Raise --sigma." in warning
        caption = load("p.png")[32 + 384 :].astype(int)
        assert np.any(caption[..., 0] > caption[..., 1] + 100)  # red letters

    def test_is_upright_and_cropped(self, run):
        picture = PIL.Image.fromarray(np.tile(noisy(), (4, 13)).astype(np.uint8))
        picture.getexif()[Base.Orientation] = 6
        picture.save("a.jpg", exif=picture.getexif())
        run("denoise a.jpg -o b.jpg --sigma 0 --preview p.png")
        assert self.panels("p.png")[0].shape == (768, 256)

    @pytest.mark.parametrize("value", [0, np.nan])
    @pytest.mark.parametrize("n_channels", [1, 2, 3, 4])
    def test_of_nothing_to_see(self, run, value, n_channels):
        np.save("a.npy", np.full((16, 16, n_channels), value, np.float32))
        assert not run("denoise a.npy -o b.npy --sigma 0 --preview p.png")[1]
        assert [np.ptp(panel) for panel in self.panels("p.png")] == [0, 0, 0]


class TestEstimate:
    def test_text(self, run):
        save("a.png")
        (line,), _ = run("estimate a.png --noise-model gaussian")
        sigma = float(re.fullmatch(r"a\.png: gaussian noise, sigma=(\S+)", line)[1])
        assert sigma == pytest.approx(10, rel=0.15)

    def test_json_stays_valid_beside_a_bad_file(self, run):
        save("a.png", sigma=5)
        save("b.tif", sigma=15)
        out, (line,) = run("estimate a.png missing.png b.tif --json", status=1)
        assert "missing.png" in line
        assert json.loads("".join(out)) == [
            {"file": name, "image": 0, "noise_model": "gaussian", "parameters": {"sigma": sigma}}
            for name, sigma in [
                ("a.png", pytest.approx(5, 0.15)),
                ("b.tif", pytest.approx(15, 0.15)),
            ]
        ]

    def test_it_offers_what_the_library_has(self):
        assert set(parser.NOISE_MODELS) == set(NOISE_MODELS)
        assert set(parser.PRESETS) == set(_settings.PRESETS)

    def test_a_map_is_summarised_and_serves_every_frame(self, run):
        sigma = np.linspace(4, 20, 256)
        clean = np.broadcast_to(np.tile(CLEAN, (1, 4)), (5, 64, 256))
        np.save("a.npy", skridge.GaussianNoise(1).sample(0 * clean, 0) * sigma + clean)
        (record,) = json.loads("".join(run("estimate a.npy --noise-model local --json")[0]))
        assert_allclose(np.mean(record["parameters"]["sigma"], 0), sigma[16::32], rtol=0.25)
        (line,), err = run("denoise a.npy -o b.npy --noise-model local --depth-axis none")
        assert re.search(r"local noise, sigma from \S+ to \S+ \(", line) and not err
        assert np.std((np.load("b.npy") - clean) / sigma) < 0.35

    def test_sigma_of_rician_noise(self, run):
        np.save("a.npy", skridge.RicianNoise(10).sample(np.zeros((5, 64, 64)), 0))
        (line,), _ = run("denoise a.npy -o b.npy --noise-model rician --sigma 10")
        assert "rician noise, sigma=10 " in line and np.load("b.npy").mean() < 4

    def test_markers_of_missing_data_in_a_stack(self, run):
        np.save("a.npy", np.where(noisy(5) - CLEAN > 22, -9999, noisy(10)[5:]))
        (line,), _ = run("estimate a.npy")
        assert float(re.search(r"gaussian noise, sigma=(\S+)", line)[1]) == pytest.approx(10, 0.1)

    @pytest.mark.parametrize("kind", parser.NOISE_MODELS)
    @pytest.mark.filterwarnings("ignore::skridge.DenoisingWarning")
    def test_every_kind_is_reported_and_denoised(self, run, kind):
        np.save("a.npy", np.random.default_rng(0).poisson(np.dstack([CLEAN] * 3)))
        (record,) = json.loads("".join(run(f"estimate a.npy --noise-model {kind} --json")[0]))
        assert record["noise_model"] == kind
        (line,), _ = run(f"denoise a.npy -o b.npy --noise-model {kind}")
        assert f": {kind} noise" in line
        expected = skridge.NLRidgeDenoiser(noise_model=kind).transform(np.load("a.npy"))
        assert_array_equal(np.load("b.npy"), expected.round())


def test_demo(run):
    text = "\n".join(run("demo")[0])
    before, after = map(float, re.findall(r"([\d.]+) dB", text))
    assert after > before + 9
    assert "Kernels:" in text
    assert load("skridge-demo.png").shape[1] > 2 * 512


@pytest.mark.parametrize("command", [[], ["denoise"], ["estimate"]])
def test_help_has_examples_and_imports_nothing_heavy(command):
    with python("-X", "importtime", "-m", "skridge", *command, "--help") as process:
        out, imports = process.communicate()
    assert process.returncode == 0
    assert "examples:" in out
    assert "skridge._cli" in imports
    assert not re.search(r"\b(sklearn|numpy)\b", imports)


def test_bad_file_is_refused_without_waiting_for_the_library(run):
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    with python("-X", "importtime", "-m", "skridge", "denoise", "a.png", "-o", "b.png") as process:
        _, err = process.communicate()
    assert process.returncode == 1 and "truncated" in err
    assert not re.search(r"\b(sklearn|scipy)\b", err)


def test_version(run):
    assert run("--version")[0] == [f"skridge {skridge.__version__}"]
