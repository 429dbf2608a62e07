"""Predictions written as maps are in the right cells and places, with the data's CRS."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr

gpd = pytest.importorskip("geopandas")
rasterio = pytest.importorskip("rasterio")
rioxarray = pytest.importorskip("rioxarray")
xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")


@pytest.fixture
def field(run):
    """A north-up raster of 30 m cells with a hole, in both formats."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(14, 18)).cumsum(axis=0).cumsum(axis=1) / 5
    values[3:5, 6:9] = np.nan
    places = {"y": 5_000_400 - 30.0 * np.arange(14), "x": 500_000 + 30.0 * np.arange(18)}
    data = xr.DataArray(values, places, name="z", attrs={"long_name": "z"}).rio.write_crs(32632)
    data.rio.to_raster("field.tif")
    data.to_netcdf("field.nc")
    return data


def opened(name):
    if name.endswith(".nc"):
        return xr.load_dataset(name, decode_coords="all")
    with rioxarray.open_rasterio(name) as bands:
        return bands.load().assign_coords(band=list(bands.long_name)).to_dataset("band")


@pytest.mark.parametrize(
    ("source", "output"), [("field.tif", "a.tif"), ("field.nc", "a.tif"), ("field.tif", "a.nc")]
)
def test_a_raster_comes_back_filled_on_its_own_grid(run, field, source, output):
    run("fit", "z ~ gmrf(y, x, m=1)", source, "--save", "fit")
    cells = field.to_dataframe().reset_index()
    expected = sr.fit("z ~ gmrf(y, x, m=1)", cells).predict(cells).to_numpy().reshape(field.shape)
    for data in ([source], []):
        run("predict", "fit", *data, "-o", output)
        written = opened(output).sortby("y", ascending=False)
        assert written.rio.crs.to_epsg() == 32632
        assert written.rio.transform(recalc=True) == field.rio.transform()
        assert_allclose(written["mean"], expected, rtol=1e-6)
        assert_allclose(written["z"], field)


def test_stations_predict_a_raster_in_another_crs(run, field):
    cells = field.to_dataframe().reset_index().dropna()
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(cells.x, cells.y), crs=32632)
    points = points.assign(z=cells.z.to_numpy(), v=np.sin(cells.x.to_numpy() / 90) + cells.z.values)
    points.v += np.random.default_rng(1).normal(size=len(points)) / 5
    points[::5].to_crs(4326).to_file("stations.gpkg")
    run("fit", "v ~ z", "stations.gpkg", "--spatial", "matern", "--save", "fit")
    run("predict", "fit", "field.tif", "-o", "v.tif")
    written = opened("v.tif")
    assert written.rio.crs.to_epsg() == 32632
    at_points = written["mean"].values[field.notnull().values]
    assert_allclose(at_points, sr.load("fit").predict(points), atol=1e-6)


def test_a_geopackage_keeps_the_polygons(run):
    tracts = sr.datasets.load("columbus", geometry=True).set_crs(32617).assign(MEAN=1, fid=1)
    tracts.assign(stay=pd.Timedelta(days=2)).to_parquet("tracts.parquet")
    run("fit", "crime ~ inc", "tracts.parquet", "--save", "fit")
    for data in (["tracts.parquet"], []):
        run("predict", "fit", *data, "-o", "out.gpkg")
        written = gpd.read_file("out.gpkg")
        assert written.crs.to_epsg() == 32617
        assert written.geom_equals(tracts).all()
        assert_allclose(written["mean_" if data else "mean"], sr.load("fit").predict())
    assert "POLYGON" not in run("predict", "fit", "tracts.parquet")


def test_columns_become_points_east_first(run):
    stations = pd.read_csv("air_stations.csv")
    run("fit", "no2 ~ temp", "air_stations.csv", "--coords", "lat,lon", "--save", "fit")
    run("predict", "fit", "air_stations.csv", "-o", "out.gpkg")
    written = gpd.read_file("out.gpkg")
    assert written.crs.to_epsg() == 4326
    assert_allclose(written.get_coordinates(), stations[["lon", "lat"]])

    run("fit", "yield ~ gmrf(row, col, m=1)", "wheat.csv", "--save", "fit")
    run("predict", "fit", "-o", "out.gpkg")
    assert "no CRS" in run.err
    run("predict", "fit", "-o", "out.gpkg", "--crs", "EPSG:27700")
    written = gpd.read_file("out.gpkg")
    assert written.crs.to_epsg() == 27700
    assert_allclose(written.get_coordinates(), written[["col", "row"]])


def test_replicates_across_the_date_line_need_netcdf(run, refused):
    rng = np.random.default_rng(0)
    lon = [177.0, 178, 179, -180, -179, -178, -177]
    places = {"time": pd.date_range("2020", periods=4), "lat": np.arange(9.0), "lon": lon}
    data = xr.DataArray(rng.normal(size=(4, 9, 7)), places, name="z")
    data.to_netcdf("days.nc")
    run("fit", "z ~ gmrf(lat, lon, by=time, m=1)", "days.nc", "--save", "fit")
    run("predict", "fit", "-o", "out.nc")
    written = opened("out.nc")
    assert written.rio.crs.to_epsg() == 4326
    assert (written.lon % 360).values.tolist() == list(range(177, 184))
    assert_allclose(written["z"], data)
    assert "Write NetCDF" in refused("predict", "fit", "-o", "out.tif")


def test_a_map_that_cannot_be_made_is_refused(run, refused, field, monkeypatch):
    run("fit", "crime ~ inc", "columbus.csv", "--coords", "x,y", "--save", "lag")
    run("fit", "crime ~ inc", "columbus.csv", "--save", "plain")
    run("fit", "z ~ x", "field.tif", "--save", "trend")
    assert "scattered" in refused("predict", "lag", "-o", "a.tif")
    assert "two coordinates" in refused("predict", "plain", "-o", "a.gpkg")
    assert "not known" in refused("predict", "lag", "-o", "a.gpkg", "--crs", "utm", status=2)
    assert "for a map" in refused("predict", "lag", "--crs", "EPSG:4326", status=2)
    relabelled = ["field.tif", "-o", "a.tif", "--crs", "EPSG:4326"]
    assert "does not project" in refused("predict", "trend", *relabelled)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert ".[raster]" in refused("predict", "lag", "-o", "a.tif")


def test_a_saved_regression_on_a_raster_still_projects_new_points(run, field):
    run("fit", "z ~ 1", "field.tif", "--coords", "x,y", "--save", "fit")
    new = pd.DataFrame({"x": [500_100.0], "y": [5_000_210.0]})
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(new.x, new.y), crs=32632).to_crs(4326)
    assert_allclose(sr.load("fit").predict(points), sr.load("fit").predict(new))
