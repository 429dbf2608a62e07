"""The same data, in any container, row order, axis order and CRS, give the same fit."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr

gpd = pytest.importorskip("geopandas")
libpysal = pytest.importorskip("libpysal")
pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
xr = pytest.importorskip("xarray")
pytest.importorskip("rioxarray")
pytestmark = [
    pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning"),
    pytest.mark.filterwarnings("ignore::PendingDeprecationWarning"),
]

ROUNDS = range(3)
# Degrees, UTM, web Mercator, an equal-area projection with north first, grads from Paris, feet.
SYSTEMS = [4326, 32631, 3857, 3035, 4807, "+proj=tmerc +ellps=WGS84 +units=us-ft"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def written(write, path):
    write(path)
    return path


@functools.cache
def stations():
    """Sites on both sides of Greenwich, one of them without its predictor."""
    rng = np.random.default_rng(0)
    lon, lat, x, noise = rng.uniform(-2, 2, (4, 50))
    y = x + 2 * np.sin(lon) + np.cos(2 * lat) + noise / 3
    x[7] = np.nan
    return pd.DataFrame({"id": np.arange(50) + 101, "lon": lon, "lat": lat + 47, "x": x, "y": y})


def nearest(table, **options):
    return libpysal.weights.KNN(
        stations().set_index("id").loc[table.id, ["lon", "lat"]].values, 4, **options
    )


@functools.cache
def plain_fit(spatial, own_weights):
    w = nearest(stations()).sparse if own_weights else None
    return sr.fit("y ~ x", stations(), coords=("lon", "lat"), spatial=spatial, w=w)


TABLES = {
    "pandas": lambda t, folder: t,
    "Arrow-backed pandas": lambda t, folder: t.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda t, folder: pl.from_pandas(t),
    "Arrow": lambda t, folder: pa.Table.from_pandas(t),
    "mapping": lambda t, folder: t.to_dict("list"),
    "records": lambda t, folder: t.to_records(index=False),
    "xarray": lambda t, folder: t.to_xarray(),
    "CSV": lambda t, folder: written(functools.partial(t.to_csv, index=False), folder / "a.csv"),
    "Excel": lambda t, folder: written(
        functools.partial(t.to_excel, index=False), folder / "a.xlsx"
    ),
    "Parquet": lambda t, folder: written(t.to_parquet, folder / "a.parquet"),
    "Stata": lambda t, folder: written(t.to_stata, folder / "a.dta"),
}
LAYERS = {
    "GeoPandas": lambda g, folder: g,
    "GeoPackage": lambda g, folder: written(g.to_file, folder / "a.gpkg"),
    "shapefile": lambda g, folder: written(g.to_file, folder / "a.shp"),
    "GeoJSON": lambda g, folder: written(g.to_crs(4326).to_file, folder / "a.geojson"),
    "GeoParquet": lambda g, folder: written(g.to_parquet, folder / "a.parquet"),
}


def as_gal(table, folder):
    path = folder / "w.gal"
    links = nearest(stations(), ids=stations().id.tolist()).neighbors
    entries = (f"{site} 4\n{' '.join(map(str, others))}" for site, others in links.items())
    path.write_text("\n".join(["0 50 stations id", *entries]))
    return path


WEIGHTS = [
    None,
    lambda table, folder: nearest(table),
    lambda table, folder: nearest(table).sparse,
    lambda table, folder: libpysal.graph.Graph.from_W(nearest(table)),
    as_gal,
]


@pytest.mark.parametrize("round_", ROUNDS)
@pytest.mark.parametrize("container", [*TABLES, *LAYERS])
def test_sites(container, round_, tmp_path):
    rng = np.random.default_rng([round_, *container.encode()])
    table = stations().sample(frac=1, random_state=rng)
    weights = pick(rng, WEIGHTS)
    options = {
        "spatial": pick(rng, ["lag", "error"] if weights else ["lag", "error", "matern"]),
        "w": weights and weights(table, tmp_path),
    }
    if container in TABLES:
        table = table.assign(lon=table.lon % 360) if rng.random() < 0.5 else table
        options["coords"] = pick(rng, [("lon", "lat"), ("lat", "lon")])
        data = TABLES[container](table[rng.permutation(table.columns)], tmp_path)
    else:
        points = gpd.points_from_xy(table.lon, table.lat, crs=4326)
        layer = gpd.GeoDataFrame(table[["id", "x", "y"]], geometry=points)
        options["latlon"] = True
        data = LAYERS[container](layer.to_crs(pick(rng, SYSTEMS)), tmp_path)
    found = sr.fit("y ~ x", data, **options)
    expected = plain_fit(options["spatial"], weights is not None)
    assert_allclose(found.params, expected.params, rtol=1e-4)
    assert_allclose(found.bse, expected.bse, rtol=1e-4)
    assert_allclose(found.resid, expected.resid.reindex(table.index).dropna(), atol=1e-4)


@functools.cache
def field():
    """Eight days on a grid across Greenwich, rougher along one axis, with a hole."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(8, 12, 15))
    values = noise[..., 1:] + noise[..., :-1]
    values[0, 3:5, 6:8] = np.nan
    places = {"day": np.arange(8), "lat": 40 + np.arange(12) / 2, "lon": np.arange(14) / 2 - 3}
    return xr.DataArray(values, places, name="z")


def rearranged(array, rng):
    """Store the array in another of the ways that the CF conventions allow."""
    if rng.random() < 0.5:
        array = array.assign_coords(lon=array.lon % 360).sortby("lon")
    array = array.isel({dim: slice(None, None, pick(rng, [1, -1])) for dim in array.dims})
    array = array.transpose(*rng.permutation(array.dims).tolist())
    if rng.random() < 0.5:
        packing = {"_FillValue": -9999.0, "scale_factor": 0.25, "add_offset": 3.0}
        array = ((array - 3) * 4).fillna(-9999).assign_attrs(packing)
    return array


def with_bounds(array):
    return array.to_dataset().assign(lat_bnds=(("lat", "ends"), np.zeros((array.lat.size, 2))))


GRIDS = {
    "DataArray": lambda a, folder: a,
    "Dataset": lambda a, folder: with_bounds(a),
    "NetCDF": lambda a, folder: written(with_bounds(a).to_netcdf, folder / "a.nc"),
}
ON_GRIDS = ["z ~ gmrf(lat, lon, by=day, m=1)", "z ~ cov(lon, by=day:lat, m=3)"]


@functools.cache
def long_fit(formula):
    return sr.fit(formula, field().to_dataframe().reset_index())


@pytest.mark.parametrize("round_", ROUNDS[:2])
@pytest.mark.parametrize("formula", ON_GRIDS)
@pytest.mark.parametrize("container", GRIDS)
def test_grids(container, formula, round_, tmp_path):
    rng = np.random.default_rng([round_, *container.encode(), *formula.encode()])
    found = sr.fit(formula, GRIDS[container](rearranged(field(), rng), tmp_path))
    expected = long_fit(formula)
    assert found.nobs == expected.nobs
    assert_allclose(found.params, expected.params, rtol=1e-5)
    assert_allclose(np.sort(found.resid), np.sort(expected.resid), atol=1e-4)


@pytest.mark.parametrize("round_", ROUNDS)
def test_arrays(round_):
    array = rearranged(field(), np.random.default_rng(round_))
    found = sr.GMRF(array, m=1, replicate_axis="day").fit()
    expected = long_fit(ON_GRIDS[0])
    resid = found.resid.assign_coords(lon=(found.resid.lon + 180) % 360 - 180)
    in_order = resid.reindex_like(field()).transpose(*field().dims).to_series().dropna()
    assert_allclose(in_order, expected.resid, atol=1e-4)
