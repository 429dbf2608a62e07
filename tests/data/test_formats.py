"""GIS, raster and Stata files read as what was written, or get a message that names the cause."""

import gzip
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialreg as sr
from spatialreg import limits
from spatialreg.data.tables import as_table

gpd = pytest.importorskip("geopandas")
xr = pytest.importorskip("xarray")
pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings(
    "error::spatialreg.SpatialRegWarning", "ignore::PendingDeprecationWarning"
)
ENDINGS = ["gpkg", "shp", "geojson", "parquet"]


@pytest.fixture(scope="module")
def tracts():
    return sr.datasets.load("columbus", geometry=True).set_crs(32617)


def written(table, path):
    table.to_parquet(path) if path.suffix == ".parquet" else table.to_file(path)
    return path


def test_the_shipped_polygons_are_planar_and_match_the_table():
    tracts, table = sr.datasets.load("columbus", geometry=True), sr.datasets.load("columbus")
    assert tracts.crs is None and type(table) is pd.DataFrame
    assert_allclose(tracts[table.columns].to_numpy(float), table.to_numpy(float), rtol=1e-14)
    assert tracts.geom_type.eq("Polygon").all() and tracts.is_valid.all()
    with pytest.raises(sr.SpatialRegError, match="no polygons"):
        sr.datasets.load("wheat", geometry=True)


@pytest.mark.parametrize("ending", [*ENDINGS, "zip", "gz"])
def test_a_gis_file_keeps_its_columns_shapes_and_crs(tracts, tmp_path, ending):
    (tmp_path / "in").mkdir()
    inner = {"zip": "shp", "gz": "gpkg"}.get(ending, ending)
    path = written(tracts, tmp_path / "in" / f"a.{inner}")
    if ending == "zip":
        path = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "in")
    if ending == "gz":
        path.write_bytes(gzip.compress(path.read_bytes()))
    found = sr.read(path)
    assert found.crs == tracts.crs and list(found.columns) == list(tracts.columns)
    assert found.geom_equals(tracts).all()
    assert_allclose(found["crime"], tracts["crime"], rtol=1e-14)


def test_a_shapefile_needs_its_companions(tracts, tmp_path):
    path = written(tracts, tmp_path / "a.shp")
    for part in ("a.dbf", "a.shx"):
        with pytest.raises(sr.SpatialRegError, match="Give the name 'a.shp'"):
            sr.read(tmp_path / part)
    (tmp_path / "a.prj").unlink()
    with pytest.warns(sr.SpatialRegWarning, match="no a.prj"):
        assert sr.read(path).crs is None
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(sr.SpatialRegError, match=r"lacks a.dbf \(the columns\)"):
        sr.read(path)


def test_one_of_several_layers_must_be_chosen(tracts, tmp_path):
    tracts.to_file(tmp_path / "a.gpkg", layer="tracts")
    tracts[:5].to_file(tmp_path / "a.gpkg", layer="centre")
    with pytest.raises(sr.SpatialRegError, match="layers 'tracts', 'centre'.*layer="):
        sr.read(tmp_path / "a.gpkg")
    with pytest.raises(sr.SpatialRegError, match="Did you mean 'centre'"):
        sr.read(tmp_path / "a.gpkg", layer="center")
    assert [len(sr.read(tmp_path / "a.gpkg", layer=name)) for name in ("centre", 0)] == [5, 49]


def test_geojson_that_cannot_be_in_degrees_is_planar(tracts, tmp_path):
    (tmp_path / "a").write_text(
        tracts.translate(5e5, 4e6).set_crs(None, allow_override=True).to_json()
    )
    with pytest.warns(sr.SpatialRegWarning, match="cannot be degrees"):
        assert sr.read(tmp_path / "a").crs is None


def test_a_linked_crs_is_not_followed(tmp_path):
    crs = '{"properties": {"href": "local.prj"}, "type": "link"}'
    (tmp_path / "a").write_text(f'{{"type": "FeatureCollection", "crs": {crs}, "features": []}}')
    with pytest.raises(sr.SpatialRegError, match="only local files"):
        sr.read(tmp_path / "a")


def grid(crs=32632):
    values = np.arange(48.0).reshape(6, 8)
    values[0, :2] = np.nan
    coords = {"y": 50.0 - np.arange(6), "x": 5.0 + np.arange(8)}
    return xr.DataArray(values, coords, name="height").rio.write_crs(crs)


def write_grid(field, path):
    field.rio.to_raster(path) if path.suffix == ".tif" else field.to_netcdf(path)
    return path


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_a_raster_is_a_row_for_each_cell_in_real_units(tmp_path, ending):
    packed = grid()
    packed.encoding |= {"dtype": "int16", "scale_factor": 0.5, "add_offset": 3.0, "_FillValue": -99}
    found = sr.read(write_grid(packed, tmp_path / f"a.{ending}"))
    right = grid().drop_vars("spatial_ref").to_dataframe().reset_index()
    pd.testing.assert_frame_equal(found, right, check_like=True)
    assert "UTM zone 32N" in found.attrs["crs"]


def test_a_geotiff_names_its_bands_and_its_degrees(tmp_path):
    stack = xr.concat([grid(4326), -grid(4326)], "band").rename(None)
    path = write_grid(stack, tmp_path / "a.tif")
    assert set(sr.read(path).columns) == {"lon", "lat", "band_1", "band_2"}
    assert_array_equal(as_table(path, "band_2 ~ gmrf(y, x)")["x"][:3], [5, 6, 7])


def test_the_formula_or_the_layer_picks_the_grid_of_a_netcdf_file(tmp_path):
    data = grid().to_dataset().assign(rain=(("time", "y", "x"), np.ones((3, 6, 8))))
    data.to_netcdf(path := tmp_path / "a.nc")
    tables = [sr.read(path), sr.read(path, layer="height"), as_table(path, "height ~ x")]
    assert [len(table) for table in tables] == [144, 48, 48]


def test_a_classic_netcdf_file_that_was_cut_short_is_refused(tmp_path):
    xr.DataArray(np.ones((30, 30)), name="z").to_netcdf(tmp_path / "a", format="NETCDF3_CLASSIC")
    assert sr.read(tmp_path / "a")["z"].sum() == 900
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:5000])
    with pytest.raises(sr.SpatialRegError, match="damaged"):
        sr.read(tmp_path / "a")


def any_file(tracts, path):
    return write_grid(grid(), path) if path.suffix in (".nc", ".tif") else written(tracts, path)


@pytest.mark.parametrize("ending", [*ENDINGS, "nc", "tif"])
def test_sizes_extras_and_damage_get_a_message(tracts, tmp_path, monkeypatch, ending):
    path = any_file(tracts, tmp_path / f"a.{ending}")
    with monkeypatch.context() as patch:
        patch.setattr(limits, "FILE_VALUES", 100)
        patch.setattr(limits, "ARRAY_VALUES", 100)
        with pytest.raises(sr.SpatialRegError, match="limit is 100"):
            sr.read(path)
    with monkeypatch.context() as patch:
        for module in ("geopandas", "rasterio", "netCDF4"):
            patch.setitem(sys.modules, module, None)
        extra = "geo" if ending in ENDINGS else "raster"
        with pytest.raises(sr.SpatialRegError, match=rf"pip install .*\[{extra}\]"):
            sr.read(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(sr.SpatialRegError, match="damaged"):
        sr.read(path)


@pytest.mark.parametrize("version", [114, 118])
def test_stata_keeps_labels_dates_and_gaps(tmp_path, version):
    table = pd.DataFrame(
        {
            "dose": pd.Categorical(["low", "high", None], ["low", "high"], ordered=True),
            "day": pd.date_range("2024-01-30", periods=3),
            "x": [1.5, np.nan, 3],
            "name": ["a", "", "c"],
            "age": [31, 99, 40],
        }
    )
    options = {"convert_dates": {"day": "td"}, "value_labels": {"age": {99: "refused"}}}
    table.to_stata(path := tmp_path / "a", write_index=False, version=version, **options)
    with pytest.warns(sr.SpatialRegWarning, match="'age' holds numbers, but also.*'refused'"):
        found = sr.read(path)
    right = table.assign(name=["a", np.nan, "c"], age=[31, "refused", 40])
    pd.testing.assert_frame_equal(found, right, check_dtype=False)
    coded = pd.read_stata(path, convert_missing=True, columns=["x"])
    assert_array_equal(as_table(coded)["x"], table["x"])
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(sr.SpatialRegError, match="damaged"):
        sr.read(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Feature"', '"feature "', "only 1 could"),
        ("[1, 2]", '["1", "2"]', "only 1 could"),
        ("{", "// our plots\n{", "damaged GeoJSON"),
    ],
)
def test_no_feature_of_geojson_is_lost_in_silence(tracts, tmp_path, old, new, message):
    point = '{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}'
    text = f'{{"type": "FeatureCollection", "features": [{point}, {point}]}}'
    (tmp_path / "a.geojson").write_text(text.replace(old, new, 1))
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.read(tmp_path / "a.geojson")
