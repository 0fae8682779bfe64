"""Storing denoised values in a file's own type."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skridge._files.frames import Frames
from skridge._files.record import Image


def stored(before, values, **properties):
    image = Image(before[None].copy(), "YX", **properties)
    Frames(image)[0] = np.asarray(values)[None, :, None]
    return image.pixels[0].tolist()


@pytest.mark.parametrize("float_type", [np.float32, np.float64])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">i2", "u4", "i4", "u8", "i8"])
def test_integers_are_rounded_and_clipped(dtype, float_type):
    info = np.iinfo(dtype)
    low, down, up, high = stored(np.ones(4, dtype), np.array([-1e30, 2.4, 2.6, 1e30], float_type))
    assert (low, down, up) == (info.min, 2, 3)
    assert high == pytest.approx(info.max, rel=1e-7)


def test_unchanged_64_bit_integers_keep_every_bit():
    before = np.array([2**64 - 1, 2**60 + 1], np.uint64)
    assert stored(before, before.astype(np.float64)) == before.tolist()


def test_half_floats_do_not_overflow():
    assert stored(np.ones(2, np.float16), np.float32([1e6, -1e6])) == [65504, -65504]


def test_missing_pixels_come_back_as_they_were():
    before = np.array([np.nan, np.inf, -np.inf, 1])
    assert_array_equal(stored(before, [0, np.nan, np.nan, 2]), [np.nan, np.inf, -np.inf, 2])


def test_no_pixel_lands_on_the_mark_for_missing():
    assert stored(np.uint8([0, 5, 5]), [np.nan, -3, 0.2], blank=0) == [0, 1, 1]


def test_scaled_values_keep_their_precision_beside_a_large_offset():
    image = Image(np.int16([[1, 2]]), "YX", scale=1e-3, offset=1e6)
    frames = Frames(image)
    frames[0] = frames[0] + 1e-3
    assert image.pixels.tolist() == [[2, 3]]


@pytest.mark.parametrize("split_channels", [False, True])
def test_frames_cover_all_but_alpha_once(split_channels):
    image = Image(np.zeros((2, 4, 600, 300), np.uint8), "TSYX", "RGB", 1, premultiplied=True)
    image.pixels[:, 3] = 255
    frames = Frames(image, split_channels=split_channels)
    assert len(frames) == (6 if split_channels else 2)
    for index, frame in enumerate(frames):
        frames[index] = frame + np.float32(1)
    assert np.all(image.pixels[:, :3] == 1)
    assert np.all(image.pixels[:, 3] == 255)
