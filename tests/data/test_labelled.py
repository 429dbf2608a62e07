"""A labelled array means what its metadata say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialreg as sr
from spatialreg.data.codes import undeclared_code
from spatialreg.data.dates import as_time
from spatialreg.data.labelled import read_labelled
from spatialreg.data.tables import as_table

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("error::spatialreg.SpatialRegWarning")
VALUES = np.arange(1.0, 49).reshape(6, 8)
CORNER = VALUES < 3


def raster(code, dtype, **attrs):
    return xr.DataArray(np.where(CORNER, code, VALUES).astype(dtype), dims=("y", "x"), attrs=attrs)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "field",
    [
        raster(-9999, "i2", _FillValue=-9999),
        raster(-3.4028235e38, "f4", _FillValue=-3.4028235e38),
        raster(-3.4028235e38, "f8", _FillValue=np.float32(-3.4028235e38)),
        raster(1e20, "f4", missing_value=1e20).astype(float),
        raster(-1, "f8", missing_value=[-2, -1]),
        raster(255, "u1", nodatavals=(255,)),
        raster(0, "u1", nodata="0"),
    ],
)
def test_declared_codes_are_gaps(field, lazy):
    before = field.copy()
    found = read_labelled(field.chunk(3) if lazy else field)
    assert hasattr(found.array.data, "dask") == lazy
    assert_array_equal(found.array, np.where(CORNER, np.nan, VALUES))
    assert "no data" in found.notes[0] and field.identical(before)


def test_packing_and_ranges_mean_the_same_decoded_or_not():
    packed = raster(999, "i2", scale_factor=0.5, add_offset=10.0, valid_range=np.int16([3, 48]))
    for field in (packed, xr.decode_cf(packed.to_dataset(name="v"))["v"]):
        with pytest.warns(sr.SpatialRegWarning, match="2 cells beyond its valid range"):
            assert_array_equal(
                read_labelled(field).array, np.where(CORNER, np.nan, 10 + VALUES / 2)
            )
    assert read_labelled(raster(-56, "i1", _Unsigned="true")).array[0, 0] == 200


def test_a_range_that_arithmetic_left_behind_removes_nothing():
    with pytest.warns(sr.SpatialRegWarning, match="were kept"):
        found = read_labelled(xr.DataArray(VALUES, attrs={"valid_min": 200.0}))
    assert_array_equal(found.array, VALUES)


@pytest.mark.parametrize("code", [-9999, -999.9, 32767, 1e20, 9.96921e36, -3.4028235e38])
def test_an_undeclared_code_is_warned_of(code):
    with pytest.warns(sr.SpatialRegWarning, match="in 2 cells, which were kept"):
        read_labelled(raster(code, "f4"))


def test_ordinary_values_are_no_codes():
    for values in (np.arange(-999, 0), 1e30 * VALUES, np.ma.masked_less([-9999, 1, 2], 0)):
        assert undeclared_code(values, "v") == []


@pytest.mark.parametrize("lazy", [False, True])
def test_a_lattice_follows_its_coordinates_and_goes_back(lazy):
    coords = {"lat": np.arange(6.0), "lon": np.arange(-3.0, 5) % 360}
    field = xr.DataArray(VALUES, coords, name="v")
    stored = field.sortby("lon").isel(lat=slice(None, None, -1)).expand_dims(band=[1])
    found = read_labelled(stored.chunk(4) if lazy else stored, lattice=True)
    assert found.array.identical(field)
    assert found.restore(found.array.data).identical(stored)
    assert read_labelled(stored, True, replicates="band").array.dims == stored.dims


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "standard"])
def test_days_that_follow_each_other_in_a_calendar_are_one_apart(calendar):
    pytest.importorskip("cftime")
    days = xr.date_range("2020-02-26", periods=6, calendar=calendar, use_cftime=True)
    field = xr.DataArray(VALUES, {"time": days}, ("time", "x"), "v")[[3, 0, 5, 1, 2, 4]]
    found = read_labelled(field, lattice=True).array
    times, dated = as_time(pd.Series(found.time.values), "time")
    assert_array_equal(found, VALUES)
    assert_array_equal(np.diff(times), 1)
    assert_array_equal(as_time(pd.Series(list(days)), "time")[0], times)
    assert_array_equal(as_table(field.sortby("time"))["time"][::8], found.time)
    assert dated == (calendar == "standard")


@pytest.fixture
def grids():
    rng = np.random.default_rng(0)
    fields = {name: (("lat", "lon"), rng.normal(size=(6, 8))) for name in "te"}
    plain = xr.Dataset(fields, {"lat": np.arange(6.0), "lon": np.arange(8.0)})
    return plain, plain.assign(lat_bnds=(("lat", "bnds"), np.ones((6, 2))), crs=0)


def test_unused_variables_change_nothing(grids):
    plain, bounded = grids
    right = plain.to_dataframe().reset_index()
    richer = bounded.assign(rain=(("time", "lat", "lon"), np.ones((3, 6, 8))))
    pd.testing.assert_frame_equal(as_table(bounded), right)
    pd.testing.assert_frame_equal(as_table(richer, "t ~ ."), right)
    assert_allclose(sr.fit("t ~ e", bounded).bse, sr.fit("t ~ e", right).bse)
    assert len(as_table(richer, "rain ~ t")) == 144
    with pytest.warns(sr.SpatialRegWarning, match="'t' does not vary along 'time'"):
        as_table(richer, "t ~ rain")


def test_a_data_set_declares_its_gaps_too(grids):
    coded = grids[0].assign(e=raster(-9999, "f8", _FillValue=-9999).rename(y="lat", x="lon"))
    assert as_table(coded, "t ~ e")["e"].isna().tolist() == CORNER.ravel().tolist()
    assert coded["e"].min() == -9999


def test_class_codes_are_not_taken_for_amounts_in_silence():
    cover = ("cell", [0, 1, 2, 1], {"flag_meanings": "water wood town"})
    data = xr.Dataset({"z": ("cell", [1.0, 2, 3, 4]), "cover": cover})
    with pytest.warns(sr.SpatialRegWarning, match=r"C\(cover\)"):
        as_table(data, "z ~ cover")
    assert as_table(data, "z ~ C(cover)").cover.tolist() == [0, 1, 2, 1]


def test_the_units_of_axes_tell_east_from_north():
    places = {
        "j": ("j", [1.0, 2], {"units": "degrees_east"}),
        "i": ("i", [3.0], {"units": "degree_N"}),
    }
    found = as_table(xr.Dataset({"z": (("j", "i"), np.ones((2, 1)))}, places)).attrs
    assert (found["x_axis"], found["y_axis"], found["crs"]) == ("j", "i", "EPSG:4326")
