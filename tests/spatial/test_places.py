"""A place means the same in every container, CRS, unit and number of axes."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatialreg as sr
from spatialreg.data.tables import as_table
from spatialreg.spatial.coordinates import read_coordinates, read_new_coordinates

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("error::spatialreg.SpatialRegWarning")


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lon": rng.uniform(8, 10, 30), "lat": rng.uniform(44, 46, 30)})
    return gpd.GeoDataFrame(frame, geometry=gpd.points_from_xy(frame.lon, frame.lat), crs=4326)


def read(table, coords=None, latlon=None):
    return read_coordinates(table, coords, latlon)


def shapes(*geometry, crs=None):
    return gpd.GeoDataFrame(geometry=list(geometry), crs=crs)


HOLDERS = {
    "GeoSeries": lambda g: g.geometry,
    "GeoSeries in another order": lambda g: g.geometry[::-1],
    "GeoDataFrame": lambda g: g,
    "GeometryArray": lambda g: g.geometry.values,
    "the name of a geometry column": lambda g: "geometry",
    "grads from Paris": lambda g: g.geometry.to_crs(4807),
    "polars": lambda g: pytest.importorskip("polars").DataFrame({"lat": g.lat, "lon": g.lon}),
    "Arrow": lambda g: pytest.importorskip("pyarrow").table({"lat": g.lat, "lon": g.lon}),
    "records": lambda g: g[["lat", "lon"]].to_records(index=False),
    "mapping": lambda g: {"lat": list(g.lat), "lon": list(g.lon)},
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_any_holder_gives_the_same_degrees(sites, holder):
    found = read(pd.DataFrame(sites), HOLDERS[holder](sites))
    assert found.latlon
    assert_allclose(found.values, sites[["lon", "lat"]], atol=1e-6)


def test_bare_points_are_planar_and_latlon_undoes_a_projection(sites):
    assert not read(sites, list(sites.geometry)).latlon
    assert_allclose(read(sites.to_crs(3857), latlon=True).values, sites[["lon", "lat"]])


def test_a_plain_frame_has_no_geometry_whatever_its_columns_are_called(sites):
    assert read(pd.DataFrame({"geometry": ["round", "square"]})) is None
    assert read(pd.DataFrame(sites)) is None


def test_shapes_across_the_date_line_have_their_true_centres():
    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -177, 1)])
    jumping = shapely.Polygon([(179, 2), (-179, 2), (-179, 3), (179, 3)])
    at_greenwich = shapely.MultiPolygon([shapely.box(357, 0, 360, 1), shapely.box(0, 0, 1, 1)])
    found = read(shapes(halves, jumping, at_greenwich, crs=4326))
    assert_allclose(found.values % 360, [[181, 0.5], [180, 2.5], [359, 0.5]])
    fiji = shapely.MultiPolygon([shapely.box(170, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    assert_allclose(read(shapes(fiji, crs=4326)).values, [[175.5, 0.5]])
    assert [np.ptp(found.outlines.rings(row)[0][:, 0]) for row in range(3)] == [4, 2, 4]
    with pytest.warns(sr.SpatialRegWarning, match="180 degrees of longitude in row 0"):
        read(shapes(shapely.box(-180, -90, 180, -70), crs=4326))


def test_what_distances_leave_out_or_distort_is_noted(sites):
    assert read(sites).notes == read(sites.to_crs(32632)).notes == ()
    assert "1.39 to 1.44 times" in read(sites.to_crs(3857)).notes[0]
    feet = read(sites.to_crs("+proj=utm +zone=32 +units=us-ft"))
    assert feet.unit == "US survey foot" and "0.3048 m" in feet.notes[0] and len(feet.notes) == 1
    high = sites.set_geometry(gpd.points_from_xy(sites.lon, sites.lat, range(30), crs=4979))
    assert "Z" in read(high).notes[0]
    assert read(high.to_crs(4978)).values.shape == (30, 3)
    assert read(sites.set_geometry(sites.force_3d())).notes == ()


def test_invalid_and_empty_polygons_are_named():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    with pytest.warns(sr.SpatialRegWarning, match=r"row 0 \(self-intersection at 1 1\)"):
        found = read(shapes(bow_tie, shapely.Polygon(), None))
    assert_allclose(found.values, [[1, 1], [np.nan] * 2, [np.nan] * 2])
    assert "empty or missing in rows 1, 2" in found.notes[1]


def test_outlines_follow_the_rows_and_wind_for_drawing():
    ring = shapely.box(0, 0, 3, 3, ccw=False).difference(shapely.box(1, 1, 2, 2))
    pair = shapely.MultiPolygon([shapely.box(4, 0, 5, 1), shapely.box(6, 0, 7, 1)])
    outlines = read(shapes(ring, pair, shapely.Point(9, 9), ring)).take([3, 2, 1]).outlines
    turns = [[shapely.LinearRing(r).is_ccw for r in outlines.rings(row)] for row in range(3)]
    assert turns == [[True, False], [], [True, True]]
    assert shapely.Polygon(outlines.rings(0)[0], outlines.rings(0)[1:]).equals(ring)
    assert len(outlines.shape_starts) == 3


@pytest.mark.parametrize("crs", [4326, 32632, 3035])
def test_new_rows_are_brought_into_the_system_of_the_fit(sites, crs):
    trained = read(sites.to_crs(crs))
    plain = pd.DataFrame(sites[["lon", "lat"]])
    for table, coords in [(sites.to_crs(3857), None), (plain, ("lat", "lon"))]:
        assert_array_equal(read_new_coordinates(trained, table, coords).values, trained.values)


def test_a_fit_on_columns_of_degrees_takes_new_geometry(sites):
    trained = read(sites, ("lon", "lat"))
    new = sites[["geometry"]].to_crs(32632)
    assert_array_equal(read_new_coordinates(trained, new, None).values, trained.values)


def test_doubtful_new_rows_are_warned_of(sites):
    projected = sites.to_crs(32632)
    bare = projected.set_crs(None, allow_override=True)
    with pytest.warns(sr.SpatialRegWarning, match="no CRS.*UTM zone 32N"):
        read_new_coordinates(read(projected), bare, None)
    with pytest.warns(sr.SpatialRegWarning, match="sites had no CRS"):
        read_new_coordinates(read(bare), projected, None)
    with pytest.warns(sr.SpatialRegWarning, match="row 0 lies far from every site"):
        read_new_coordinates(read(projected), sites[:1], [[9.0, 45.0]])


def test_coordinates_numbered_by_position_against_a_sorted_frame(sites):
    table = pd.DataFrame(sites[["lon", "lat"]]).sort_values("lat")
    numbered = pd.DataFrame(table.to_numpy())
    assert_array_equal(read(table, numbered).values, table)
    assert_array_equal(read(table, table.sort_index()).values, table)
    with pytest.warns(sr.SpatialRegWarning, match="position"):
        assert_array_equal(read(table, 2 * numbered).values, 2 * numbered.loc[table.index])


def test_a_saved_fit_keeps_its_polygons(tmp_path):
    tracts = sr.datasets.load("columbus", geometry=True).set_crs(4326)
    tracts["y"] = np.random.default_rng(0).normal(size=49)
    sr.fit("y ~ 1", tracts).save(tmp_path / "a.sreg")
    with zipfile.ZipFile(tmp_path / "a.sreg") as archive:
        assert b"shape_of_row" in archive.read("manifest.json")
    loaded = sr.load(tmp_path / "a.sreg")
    assert_allclose(loaded.predict(tracts.to_crs(3857)), sr.fit("y ~ 1", tracts).predict())


def grid(sites, crs, x="x", y="y"):
    """A small raster whose first cell is the first site."""
    xr = pytest.importorskip("xarray")
    east, north = sites.to_crs(crs).get_coordinates().iloc[0]
    step = 0.01 if crs == 4326 else 1000
    places = {y: north + step * np.arange(3), x: east + step * np.arange(4)}
    places["crs"] = ((), 0, {"crs_wkt": sites.to_crs(crs).crs.to_wkt()})
    return as_table(xr.Dataset({"z": ((y, x), np.ones((3, 4)))}, places))


@pytest.mark.parametrize("fit_crs", [4326, 32632])
@pytest.mark.parametrize("crs", [4326, 3035])
def test_a_new_raster_is_projected_from_its_own_crs(sites, fit_crs, crs):
    trained = read(sites.to_crs(fit_crs))
    for coords in (None, ("y", "x")):
        found = read_new_coordinates(trained, grid(sites, crs), coords)
        assert_allclose(found.values[0], trained.values[0], rtol=1e-9)


def test_a_fit_on_a_raster_knows_its_crs_and_its_degrees(sites):
    trained = read(grid(sites, 3035), ("x", "y"))
    found = read_new_coordinates(trained, sites[:1], None)
    assert_allclose(found.values, trained.values[:1], rtol=1e-9)
    with pytest.warns(sr.SpatialRegWarning, match="are degrees.*latlon=True"):
        assert read(grid(sites, 4326), ("x", "y")).notes


def test_a_labelled_array_of_coordinates_follows_its_labels(sites):
    xr = pytest.importorskip("xarray")
    named = sites.set_axis(sites.index + 100)
    found = read(named, xr.DataArray(pd.DataFrame(named[["lat", "lon"]])[::-1]))
    assert found.latlon
    assert_array_equal(found.values, sites[["lon", "lat"]])
    bare = read(named, xr.DataArray(sites[["lon", "lat"]].to_numpy()))
    assert_array_equal(bare.values, found.values)


def test_a_missing_code_among_coordinates_is_warned_of():
    with pytest.warns(sr.SpatialRegWarning, match="'x' holds -9999"):
        read(pd.DataFrame({"x": [1.0, -9999, 3], "y": [5.0, 6, 7]}), ("x", "y"))
