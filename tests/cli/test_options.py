"""Types, batches and axes: what the command does about each, and what it says."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, camera, checkerboard, rms

import skridge

CLEAN = checkerboard(48)
FAST = "--sigma 10 --preset fast"


def video(n_frames, sigma=10):
    return add_noise(np.broadcast_to(CLEAN, (n_frames, *CLEAN.shape)), sigma).astype(np.float32)


class TestRounding:
    def test_floats_keep_the_whole_result(self, run):
        pixels = add_noise(CLEAN / 20 + 500.4, 0.8).round().astype(np.uint16)
        np.save("a.npy", pixels)
        _, (warning,) = run("denoise a.npy -o b.npy --sigma 0.85")
        assert re.search("rounding to uint16 .*undoes much.*--dtype float32", warning)
        assert not run("denoise a.npy -o c.tif --sigma 0.85 --dtype float32")[1]
        expected = skridge.denoise_nl_ridge(pixels, sigma=0.85)
        assert_array_equal(tifffile.imread("c.tif"), expected, strict=True)

    def test_lost_counts(self, run):
        np.save("a.npy", np.random.default_rng(0).poisson(0.1, (48, 48)).astype(np.uint8))
        _, err = run("denoise a.npy -o b.npy --noise-model poisson")
        assert re.search(r"rounding to uint8 loses \d+% of the counts", err[-1])

    def test_narrower_type_is_clipped_with_a_warning(self, run):
        np.save("a.npy", 3 * CLEAN - 200)
        _, (warning,) = run("denoise a.npy -o b.png --sigma 0 --dtype uint8")
        assert "from -20 to 340 are clipped" in warning
        run("denoise b.png -o c.npy --sigma 0")
        assert_array_equal(np.load("c.npy"), 255 * (CLEAN > 100))

    def test_type_that_the_format_lacks(self, run):
        np.save("a.npy", CLEAN)
        _, (line,) = run("denoise a.npy -o b.png --dtype float32", status=1)
        assert "PNG cannot hold float32 values, only uint8, uint16" in line


class TestManyFiles:
    def test_pattern(self, run):
        for name in "a.npy", "b.npy", "[c].npy":
            np.save(name, CLEAN)
        run("denoise ?.npy [c].npy -o out --sigma 0")
        assert sorted(os.listdir("out")) == ["[c].npy", "a.npy", "b.npy"]
        assert "no file matches" in run("denoise *.tif -o out/", status=1)[1][0]

    def test_skipped_files_are_named(self, run):
        Path("in").mkdir()
        np.save("in/a.npy", CLEAN)
        for name in "b.czi", "c.txt", ".hidden":
            Path("in", name).touch()
        _, (warning,) = run("denoise in -o out --sigma 0")
        assert re.search(r"in: skipped b.czi \(Zeiss CZI files are not read.*\); c.txt$", warning)

    def test_numbered_files_can_share_their_noise(self, run):
        for index, frame in enumerate(video(3)):
            np.save(f"t{index + 8}.npy", frame)
        out, (hint,) = run("denoise t*.npy -o own --preset fast")
        assert "--shared-noise" in hint
        shared, err = run("denoise t*.npy -o shared --preset fast --shared-noise")
        counts = [len(set(re.findall(r"sigma=\S+", " ".join(lines)))) for lines in (out, shared)]
        assert (counts, err) == ([3, 1], [])

    def test_frames_of_unequal_noise_get_a_model_each(self, run):
        sigmas = np.array([2, 6, 18])[:, None, None]
        np.save("a.npy", video(3, sigmas))
        (line,), _ = run("denoise a.npy -o b.npy --preset fast")
        assert "differs between frames" in line
        assert max(map(rms, (np.load("b.npy") - CLEAN) / sigmas)) < 0.5


class TestDepth:
    @pytest.mark.parametrize(
        ("option", "axis"), [("z", 0), ("T", 0), ("0", 0), ("1", 1), ("-1", 2)]
    )
    def test_equals_the_library(self, run, option, axis):
        np.save("a.npy", np.moveaxis(video(6), 0, axis))
        sizes = "--patch-depth 2,3 --window-depth 5"
        (line,), err = run(f"denoise a.npy -o b.npy --preset fast {sizes} --depth-axis {option}")
        denoiser = skridge.NLRidgeDenoiser(
            preset="fast", depth_axis=0, patch_depth=(2, 3), window_depth=5
        )
        assert_array_equal(np.moveaxis(np.load("b.npy"), axis, 0), denoiser.transform(video(6)))
        assert ("across 6 " in line, err) == (True, [])

    @pytest.mark.parametrize(("option", "axis"), [("t", 0), ("z", 1)])
    def test_named_axes_beside_channels(self, run, option, axis):
        pixels = video(12).reshape(3, 2, 2, 48, 48)
        tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": "TZCYX"})
        run(f"denoise a.tif -o b.tif {FAST} --depth-axis {option}")
        denoiser = skridge.NLRidgeDenoiser(10, preset="fast", depth_axis=axis, channel_axis=2)
        assert_allclose(tifffile.imread("b.tif"), denoiser.transform(pixels), atol=1e-3)

    def test_long_video_goes_in_slabs_without_seams(self, run, monkeypatch):
        monkeypatch.setattr("skridge._cli.images._SLAB_VALUES", 0)
        monkeypatch.setattr("skridge._cli.images._SLAB_HALOS", 4)
        seen, original = [], skridge.NLRidgeDenoiser._run
        monkeypatch.setattr(
            skridge.NLRidgeDenoiser,
            "_run",
            lambda self, X, *rest: seen.append(X.copy()) or original(self, X, *rest),
        )
        clean = np.stack([np.roll(camera(32, 32), index // 3, 1) for index in range(60)])
        noisy = add_noise(clean).astype(np.float32)
        np.save("a.npy", noisy)
        run(f"denoise a.npy -o b.npy {FAST} --depth-axis t")
        assert [len(slab) for slab in seen] == [28, 36, 28]
        assert_array_equal(seen[1][..., 0], noisy[12:48])  # and not what the first slab left there
        whole = skridge.NLRidgeDenoiser(10, preset="fast", depth_axis=0).transform(noisy)
        errors = [list(map(rms, result - clean)) for result in (np.load("b.npy"), whole)]
        assert_allclose(*errors, rtol=0.15)

    @pytest.mark.parametrize("option", ["", "--nodata -9999"])
    def test_noise_that_changes_in_time_is_followed_across_slabs(self, run, monkeypatch, option):
        monkeypatch.setattr("skridge._cli.images._SLAB_VALUES", 0)
        monkeypatch.setattr("skridge._cli.images._SLAB_HALOS", 4)
        monkeypatch.setattr("skridge._cli.noise._MAX_COPIED", 24 * CLEAN.size)
        sigma = np.geomspace(3, 30, 48)[:, None, None]
        np.save("a.npy", video(48, sigma))
        (line,), _ = run(f"denoise a.npy -o b.npy --preset draft --depth-axis t {option}")
        assert max(map(rms, (np.load("b.npy") - CLEAN) / sigma)) < 0.5
        assert "changing in time" in line

    @pytest.mark.parametrize(
        ("shape", "option", "axis"),
        [((20, 24, 3), "2", 2), ((1, 20, 24), "z", 0), ((20, 5, 24, 3), "1", 1)],
    )
    def test_depth_is_never_taken_for_channels(self, run, shape, option, axis):
        pixels = add_noise(np.zeros(shape))
        np.save("a.npy", pixels)
        run(f"denoise a.npy -o b.npy {FAST} --depth-axis {option}")
        denoiser = skridge.NLRidgeDenoiser(10, preset="fast", depth_axis=axis)
        assert rms(np.load("b.npy"), denoiser.transform(pixels)) < (1 if 1 in shape else 1e-6)

    def test_sizes_in_depth_need_depth(self, run):
        np.save("a.npy", video(2))
        _, (line,) = run("denoise a.npy -o b.npy --patch-depth 2", status=1)
        assert "need --depth-axis" in line

    def test_hint_only_where_frames_are_alike(self, run):
        scene = camera(200, 200)
        pan = add_noise(np.stack([scene[:64, shift : shift + 64] for shift in range(4)]))
        tifffile.imwrite("pan.tif", pan, photometric="minisblack", metadata={"axes": "TYX"})
        np.save("turns.npy", [np.rot90(frame, turns) for turns, frame in enumerate(pan)])
        _, (hint,) = run(f"denoise pan.tif turns.npy -o out {FAST}")
        assert re.fullmatch("skridge: hint: pan.tif: .* --depth-axis t .*", hint)
        for option in "--quiet", "--depth-axis none":
            assert not run(f"denoise pan.tif -o out --force {FAST} {option}")[1]

    @pytest.mark.parametrize(
        ("option", "message"),
        [("z", "axes tcyx"), ("3", "does not fit"), ("7", "does not fit")],
    )
    def test_axis_that_the_file_lacks(self, run, option, message):
        pixels = video(4).reshape(2, 2, 48, 48)
        tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": "TCYX"})
        assert message in run(f"denoise a.tif -o b.tif --depth-axis {option}", status=1)[1][0]
