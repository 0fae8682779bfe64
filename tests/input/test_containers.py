"""Labelled arrays keep their labels, and settings made elsewhere do not change a result."""

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import sklearn
import xarray as xr
from astropy.nddata import CCDData, NDData, NDDataArray, StdDevUncertainty
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from conftest import optional
from numpy.testing import assert_allclose, assert_array_equal
from pictures import add_noise, camera
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skridge import NLBayesDenoiser, NLRidgeDenoiser, PoissonGaussianNoise, estimate_noise
from skridge import denoise_nl_ridge as denoise

CLEAN = np.stack([camera(36, 30), camera(36, 30)[::-1] / 2])
STACK = add_noise(CLEAN)
Y = STACK[0]
EXPECTED = denoise(Y, 10)
BAD = np.random.default_rng(1).random(Y.shape) < 0.03
SPOILT = np.where(BAD, 1e6, Y)
AROUND_BAD = np.where(BAD, 1e6, denoise(np.where(BAD, np.nan, Y), 10))
UNITS = pint.UnitRegistry()


def never(*args, **kwargs):
    raise AssertionError("a lazy array was computed")


class TestXarray:
    def test_labels_are_kept_but_not_the_packing_of_the_file(self):
        coords = {"t": [3, 9], "place": (("y", "x"), CLEAN[0])}
        given = xr.DataArray(STACK, coords, ("t", "y", "x"), "height", {"units": "nm"})
        given.encoding = {"dtype": "uint8", "scale_factor": 2.0, "zlib": True}
        result = denoise(given, 10)
        assert "preset=paper" in result.attrs.pop("skridge")
        xr.testing.assert_identical(result, given.copy(data=denoise(STACK, 10)))
        assert result.encoding == {"zlib": True} and "dtype" in given.encoding

    def test_denoising_is_recorded_and_found_again(self):
        given = xr.DataArray(Y, dims=("y", "x"), attrs={"history": "regridded"})
        once = denoise(given, 10, preset="draft", strength=0.5)
        assert given.attrs == {"history": "regridded"} and once.history == "regridded"
        for part in "Denoised by skridge", "preset=draft", "strength=0.5", "GaussianNoise(sigma=10":
            assert part in once.attrs["skridge"]
        with pytest.warns(UserWarning, match="already denoised"):
            (twice,) = denoise([once], np.full(Y.shape, 3.0), preset="draft")
        first, second = twice.attrs["skridge"].splitlines()
        assert first == once.attrs["skridge"] and "sigma of shape (36, 30" in second

    @pytest.mark.parametrize("lazy", [False, True])
    @pytest.mark.parametrize(
        "attrs",
        [
            {"_FillValue": 400},
            {"missing_value": [-999, 400]},
            {"valid_range": np.int16([-99, 399])},
            {"valid_max": 399.5},
        ],
        ids=lambda attrs: next(iter(attrs)),
    )
    def test_no_data_and_invalid_values_are_missing(self, attrs, lazy):
        values = np.where(BAD, 400, Y).astype("i2")
        given = xr.DataArray(values, dims=("y", "x"), attrs=attrs)
        result = denoise(given.chunk() if lazy else given, 10)
        assert bool(result.chunks) == lazy
        expected = denoise(np.where(BAD, np.nan, values.astype("f4")), 10)
        assert_allclose(result, np.where(BAD, 400, expected), atol=0.01)
        assert {result.dtype} == {result.attrs[key].dtype for key in attrs} == {np.dtype("f4")}

    @pytest.mark.parametrize(("scale", "unsigned"), [(0.02, False), (-0.02, False), (0.01, True)])
    def test_valid_range_of_packed_values_is_unpacked_and_holds(self, scale, unsigned):
        top = 40000 if unsigned else 20000
        stored = (
            np.where(BAD, top + 9, np.minimum(top - 7000 + 50 * Y, top)).astype("u2").view("i2")
        )
        attrs = {"scale_factor": scale, "add_offset": 3.0, "actual_range": [0, 0]}
        attrs |= {
            "valid_range": np.uint16([100, top]).view("i2"),
            "_Unsigned": str(unsigned).lower(),
        }
        given = xr.decode_cf(xr.Dataset({"heat": (("y", "x"), stored, attrs)})).heat
        result = denoise(given, 500 * abs(scale))
        assert_allclose(result.valid_range, sorted([3 + 100 * scale, 3 + top * scale]))
        assert_array_equal(result.values[BAD], given.values[BAD])
        assert_array_equal(result.actual_range, [f(result.values[~BAD]) for f in (min, max)])
        assert (
            result.valid_range[0]
            <= result.actual_range[0]
            < result.actual_range[1]
            <= result.valid_range[1]
        )

    def test_valid_range_left_over_from_other_units_is_dropped(self):
        with pytest.warns(UserWarning, match="valid range"):
            result = denoise(xr.DataArray(Y, attrs={"valid_min": 1000.0}), 10)
        assert "valid_min" not in result.attrs
        assert_allclose(result, EXPECTED)

    @pytest.mark.filterwarnings("ignore:Consolidated metadata")
    def test_result_of_bytes_can_be_saved_again(self, tmp_path):
        optional("zarr")
        xr.Dataset({"band": (("y", "x"), Y.clip(0, 255).astype("u1"))}).to_zarr(tmp_path / "a")
        result = denoise(xr.open_zarr(tmp_path / "a", chunks=None).band, 10)
        result.to_zarr(tmp_path / "b")
        xr.testing.assert_identical(xr.open_zarr(tmp_path / "b", chunks=None).band, result)

    def test_lazy_images_and_maps_stay_lazy(self):
        sigma = np.linspace(8, 12, Y.size).reshape(Y.shape)
        given = xr.DataArray(STACK, dims=("t", "y", "x")).chunk(t=1)
        with dask.config.set(scheduler=never):
            (result,) = denoise([given], xr.DataArray(sigma.T, dims=("x", "y")).chunk())
        assert result.chunks == given.chunks
        assert_allclose(result, denoise(STACK, sigma), atol=0.01)

    @pytest.mark.parametrize("dim", "zyxc")
    def test_sigma_broadcasts_by_name(self, dim):
        dims, sigma = tuple("ztyxc"), np.linspace(8, 12, 6)
        values = add_noise(np.zeros((6, 1, 6, 6, 6)))
        full = np.broadcast_to(sigma.reshape([-1 if d == dim else 1 for d in "zyxc"]), (6,) * 4)
        given, named = xr.DataArray(values, dims=dims), xr.DataArray(sigma, dims=dim)
        result = denoise(given, named, depth_axis="z", channel_axis="c")
        expected = denoise(values, sigma if dim == "c" else full, depth_axis=0, channel_axis=-1)
        assert_allclose(result, expected)

    def test_dimensions_name_axes(self):
        given = xr.DataArray(STACK, dims=("band", "y", "x"))
        pair = [given, given.transpose("y", "x", "band")]
        for result in denoise(pair, 10, channel_axis="band"):
            assert_allclose(result.transpose(*given.dims), denoise(STACK, 10, channel_axis=0))
        assert estimate_noise(given, channel_axis="band") == estimate_noise(STACK, channel_axis=0)
        with pytest.raises(ValueError, match=r"channel_axis='c'.*'band', 'y', 'x'"):
            denoise(given, 10, channel_axis="c")
        with pytest.raises(ValueError, match=r"channel_axis='band'.*only a DataArray"):
            denoise(STACK, 10, channel_axis="band")


def test_data_frames_keep_their_labels_and_gaps():
    given = pd.DataFrame(Y, np.arange(36) / 2, [f"c{i}" for i in range(30)])
    pd.testing.assert_frame_equal(denoise(given, 10), given * 0 + EXPECTED)
    nullable = denoise(given.astype("Float64").mask(BAD), 10)
    assert_allclose(nullable, np.where(BAD, np.nan, AROUND_BAD))


class TestAstropy:
    @pytest.mark.parametrize("kind", [CCDData, NDData, NDDataArray])
    def test_nddata(self, kind):
        errors, wcs = StdDevUncertainty(np.full(Y.shape, 10)), WCS(naxis=2)
        wcs.wcs.crval = 12, 34
        given = kind(SPOILT, errors, BAD, wcs=wcs, meta={"EXPTIME": 30}, unit="adu")
        with pytest.warns(UserWarning, match="uncertainty is left out.*noisy input"):
            result = denoise(given, 10)
        assert (type(result), result.unit, result.meta) == (kind, u.adu, given.meta)
        assert list(result.wcs.wcs.crval) == [12, 34] and result.uncertainty is None
        assert type(result.data) is np.ndarray and result.meta is not given.meta
        assert_array_equal(result.mask, BAD)
        assert_allclose(result.data, AROUND_BAD)
        assert given.uncertainty.parent_nddata is given

    def test_lazy_nddata(self):
        result = denoise(NDData(da.from_array(SPOILT), mask=BAD), 10)
        assert isinstance(result.data, da.Array)
        assert_allclose(result.data, AROUND_BAD, atol=0.01)

    def test_masked_quantity(self):
        result = denoise(Masked(SPOILT * u.Jy, BAD), 10)
        assert isinstance(result, Masked) and result.unit == u.Jy
        assert_array_equal(result.mask, BAD)
        assert_allclose(result.unmasked.value, AROUND_BAD)


class TestUnits:
    @pytest.mark.parametrize(
        ("image", "sigma"),
        [
            (Y * u.Jy, 1e4 * u.mJy),
            (Y * u.Jy, 10),
            (Y * UNITS.mm, 1 * UNITS.cm),
            (UNITS.Quantity(Y, "degC"), 10 * UNITS.K),
            (CCDData(Y, unit="um"), 0.01 * u.mm),
            (xr.DataArray(Y, attrs={"units": "nm"}), 0.01 * u.um),
            (xr.DataArray(Y, attrs={"units": "nm"}), 0.01 * UNITS.um),
            (xr.DataArray(Y * UNITS.mm), xr.DataArray(Y * 0 * UNITS.cm + 1 * UNITS.cm)),
        ],
        ids=lambda x: type(x).__name__,
    )
    def test_sigma_is_converted(self, image, sigma):
        result = denoise(image, sigma)
        assert type(result) is type(image)
        values = result.data if isinstance(image, CCDData | xr.DataArray) else result
        assert_allclose(np.asarray(getattr(values, "magnitude", values)), EXPECTED, atol=1e-4)

    def test_each_image_of_a_list_has_its_own_unit(self):
        first, second = NLBayesDenoiser(10 * u.Jy).fit_transform([Y * u.Jy, 1000 * Y * u.mJy])
        assert second.unit == u.mJy and u.allclose(first, second, atol=1e-3 * u.Jy)

    @pytest.mark.parametrize(("m", "mm"), [(u.m, u.mm), (UNITS.m, UNITS.mm)])
    def test_a_variance_has_the_square_of_the_unit(self, m, mm):
        result = denoise(Y * mm, noise_model=PoissonGaussianNoise(5e-4 * m, 2e-5 * m**2))
        assert np.allclose(result, denoise(Y, noise_model=PoissonGaussianNoise(0.5, 20)) * mm)

    def test_units_that_do_not_fit(self):
        for image, sigma in (Y * u.Jy, 10 * u.s), (Y * UNITS.m, 10 * UNITS.s):
            with pytest.raises(ValueError, match=r"sigma is in s.*, which does not suit"):
                denoise(image, sigma)
        with pytest.raises(ValueError, match="non-negative"):
            denoise(Y * UNITS.m, -1 * UNITS.m)
        with pytest.warns(UserWarning, match="the image has no unit"):
            assert_allclose(denoise(Y, 10 * u.Jy), EXPECTED)
        with pytest.raises(ValueError, match="unit of X, Jy; got mJy"):
            NLRidgeDenoiser(10).score(Y * u.Jy, CLEAN[0] * u.mJy)

    def test_scores(self):
        for clean in None, CLEAN * u.Jy:
            expected = NLRidgeDenoiser(10).score(STACK, None if clean is None else CLEAN)
            assert NLRidgeDenoiser(1e4 * u.mJy).score(STACK * u.Jy, clean) == pytest.approx(
                expected
            )


class TestScikitLearnSettings:
    def test_only_flattened_images_become_data_frames(self):
        denoiser, rows = NLRidgeDenoiser(10), STACK.reshape(2, -1)
        flat = NLRidgeDenoiser(10, image_shape=Y.shape)
        assert type(flat.transform(pd.DataFrame(rows))) is np.ndarray
        with sklearn.config_context(transform_output="pandas"):
            for result in (
                denoiser.transform(Y),
                denoiser.fit_transform(STACK),
                flat.transform(STACK),
            ):
                assert type(result) is np.ndarray
            assert type(denoiser.transform((Y, Y[:20]))[0]) is np.ndarray
            assert list(flat.fit_transform(rows).columns[:2]) == ["x0", "x1"]
            assert flat.score(rows, CLEAN.reshape(2, -1)) == denoiser.score(STACK, CLEAN)
        piped = make_pipeline(denoiser).set_output(transform="pandas")
        assert type(piped.fit_transform(STACK)) is np.ndarray

    @pytest.mark.parametrize("clean", [CLEAN, None], ids=["measured", "estimated"])
    def test_weights_are_routed(self, clean):
        truths = [None, None] if clean is None else clean
        alone = list(map(NLRidgeDenoiser(10).score, STACK, truths))
        with sklearn.config_context(enable_metadata_routing=True):
            plain = make_pipeline(NLRidgeDenoiser(10)).fit(STACK)
            assert plain.score(STACK, clean) == pytest.approx(np.mean(alone))
            asking = make_pipeline(NLRidgeDenoiser(10).set_score_request(sample_weight=True))
            weighted = asking.fit(STACK).score(STACK, clean, sample_weight=[3, 1])
        assert weighted == pytest.approx(0.75 * alone[0] + 0.25 * alone[1])

    def test_search_with_routing(self):
        pipeline, grid = make_pipeline(NLRidgeDenoiser()), {"nlridgedenoiser__sigma": [2, 10]}
        with sklearn.config_context(enable_metadata_routing=True):
            search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(STACK, CLEAN)
        assert search.best_index_ == 1

    @pytest.mark.parametrize("weights", [[1], [0, 0], [2, -1], [1, np.nan]])
    def test_bad_weights(self, weights):
        with pytest.raises(ValueError, match="sample_weight"):
            NLRidgeDenoiser(10).score(STACK, CLEAN, weights)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_autocast_changes_nothing(dtype):
    torch = optional("torch")
    torch.set_num_threads(1)
    x, denoiser = torch.tensor(STACK, dtype=torch.float32), NLRidgeDenoiser(10, channel_axis=0)
    expected = denoiser.transform(x), denoiser.score(x)
    with torch.autocast("cpu", getattr(torch, dtype)):
        assert torch.equal(denoiser.transform(x), expected[0])
        assert denoiser.score(x) == expected[1]
        assert torch.is_autocast_enabled("cpu")
