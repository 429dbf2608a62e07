"""Coordinates and weights as users have them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spatialreg as sr
from benchmarks.regression_data import FORMULA, dense_weights

COORDS = ("east", "north")
SIG = FORMULA + " + sig(traj, max_m=3)"


def weights_of(frame):
    return dense_weights(frame[list(COORDS)].to_numpy())


def said(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize("criterion", ["evidence", "cv"])
def test_row_order_and_units_change_nothing(frame, spatial, criterion):
    formula = f"{FORMULA} + sig(traj, max_m=3, criterion='{criterion}')"
    res = sr.fit(formula, frame, coords=COORDS, spatial=spatial)
    other = frame.sample(frac=1, random_state=1)
    other = other.assign(
        y1=other["y1"] * 1e6,
        a=other["a"] + 1e6,
        east=other["east"] * 1000 + 5e5,
        north=other["north"] * 1000,
        traj=[path * [1e3, 1e-3] + 7 for path in other["traj"]],
    )
    moved = sr.fit(formula, other, coords=COORDS, spatial=spatial)
    assert moved.m == res.m == 2
    assert list(moved.resid.index) == list(other.index)
    assert_allclose(moved.tvalues.iloc[1:], res.tvalues.iloc[1:], rtol=1e-3)
    assert_allclose(moved.resid.sort_index() / [1e6, 1], res.resid, atol=1e-3)
    assert_allclose(moved.llf + 90 * np.log(1e6), res.llf, atol=1e-3)


def test_ties_on_a_lattice_do_not_depend_on_row_order(frame, spatial):
    frame[list(COORDS)] = 0.1 * np.column_stack(np.divmod(np.arange(90), 9))
    fits = [sr.fit(FORMULA, rows, coords=COORDS, spatial=spatial) for rows in (frame, frame[::-1])]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-6)
    assert ("with ties" in said(fits[0])) == (spatial in ("lag", "error"))


@pytest.mark.parametrize("form", ["array", "sparse", "labelled", "W", "Graph"])
def test_every_form_of_weights_gives_the_fit_of_the_coordinates(frame, form):
    frame.index = [f"site {i}" for i in range(90)]
    links = (weights_of(frame) > 0).astype(float)
    order = np.random.default_rng(0).permutation(90)
    w = labelled = pd.DataFrame(links, frame.index, frame.index).iloc[order, order[::-1]]
    if form in ("array", "sparse"):
        w = links if form == "array" else sparse.coo_matrix(links)
    elif form != "labelled":
        libpysal = pytest.importorskip("libpysal")
        neighbours = {site: list(row.index[row > 0]) for site, row in labelled.iterrows()}
        w = libpysal.weights.W(neighbours, silence_warnings=True)
        w = libpysal.graph.Graph.from_W(w) if form == "Graph" else w
    before = frame.copy()
    res = sr.fit(FORMULA, frame, w=w)
    assert_allclose(res.params, sr.fit(FORMULA, frame, coords=COORDS).params, rtol=1e-8)
    assert (w.sparse if form in ("W", "Graph") else w).sum().sum() == 6 * 90
    pd.testing.assert_frame_equal(frame, before)


def test_dropped_rows_subset_the_weights_and_may_leave_islands(frame):
    w = weights_of(frame)
    gone = np.flatnonzero(w[0])
    frame.loc[gone, "a"] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="6 rows") as caught:
        res = sr.fit(FORMULA, frame, w=w)
    kept = frame["a"].notna().to_numpy()
    assert len(caught) == 1
    assert_allclose(res.params, sr.fit(FORMULA, frame[kept], w=w[kept][:, kept]).params)
    assert "1 island with no neighbour (row 0)" in said(res)
    assert res.predict()["y1"].isna().tolist() == (~kept).tolist()


def test_one_mask_covers_responses_paths_and_coordinates(frame):
    frame.index = np.arange(90) // 2
    holed = frame.assign(traj=[None, *frame["traj"][1:]])
    holed.iloc[1, holed.columns.get_loc("east")] = np.nan
    holed.iloc[2, holed.columns.get_loc("y2")] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="3 rows"):
        res = sr.fit(SIG, holed, coords=COORDS)
    assert_allclose(res.params, sr.fit(SIG, frame.iloc[3:], coords=COORDS).params)
    assert res.resid.index.equals(frame.index[3:])
    assert res.predict()["y1"].isna().tolist()[:4] == [True, True, False, False]
    with pytest.raises(sr.SpatialRegError, match="east"):
        sr.fit(SIG, holed, coords=COORDS, missing="raise")


def test_repeated_coordinates_fit_with_a_note(frame, spatial):
    frame.loc[1:9, list(COORDS)] = frame.loc[0, list(COORDS)].to_numpy(float)
    res = sr.fit(FORMULA, frame, coords=COORDS, spatial=spatial)
    assert np.isfinite(res.bse).all(axis=None)
    assert ("repeat in 9 rows" in said(res)) == (spatial != "none")
    assert not res._setting.space.weights.diagonal().any()


def test_degrees_in_either_order_and_across_the_date_line(frame, spatial):
    frame = frame.assign(lon=40 * frame["east"], lat=40 + 30 * frame["north"])
    res = sr.fit(FORMULA, frame, coords=("lon", "lat"), spatial=spatial)
    across = frame.assign(lon=(frame["lon"] + 340) % 360 - 180)
    array = across[["lon", "lat"]].to_numpy()
    for options in ({"coords": ("lat", "lon")}, {"coords": array, "latlon": True}):
        other = sr.fit(FORMULA, across, spatial=spatial, **options)
        assert_allclose(other.params, res.params, rtol=1e-5)
    flat = sr.fit(FORMULA, frame, coords=("lon", "lat"), latlon=False, spatial=spatial)
    assert np.allclose(flat.params, res.params, rtol=1e-4) == (spatial == "none")


def test_a_geodataframe_supplies_its_coordinates_and_their_system():
    geopandas = pytest.importorskip("geopandas")
    air = sr.datasets.load("air")
    points = geopandas.points_from_xy(air["lon"], air["lat"])
    geo = geopandas.GeoDataFrame(air, geometry=points, crs=4326)
    res = sr.fit("no2 ~ temp", geo[10:])
    plain = sr.fit("no2 ~ temp", air[10:], coords=("lon", "lat"))
    assert_allclose(res.params, plain.params)
    assert_allclose(res.predict(geo[:10].to_crs(3857)), plain.predict(air[:10]))
    assert "Euclidean" in said(sr.fit("no2 ~ temp", geo.to_crs(3857)))


def test_the_range_of_rho_comes_from_the_weights(frame):
    w = weights_of(frame) > 0
    res = sr.fit(FORMULA, frame, w=w, standardize=False)
    standard = sr.fit(FORMULA, frame, w=w)
    assert_allclose(6 * res.rho, standard.rho, rtol=1e-7)
    assert_allclose(res.impacts(), standard.impacts(), rtol=1e-6)
    assert "not standardised" in said(res)


def test_links_into_islands_widen_the_range_at_any_size():
    rng = np.random.default_rng(0)
    w = dense_weights(rng.random((450, 2)), 4) * (rng.random((450, 1)) < 0.4)
    x = rng.normal(size=450)
    y = np.linalg.solve(np.eye(450) - 1.05 * w, x + rng.normal(size=450) / 4)
    res = sr.fit("y ~ x", {"y": y, "x": x}, w=w)
    assert_allclose(res._setting.space.logdet.upper, 1 / np.linalg.eigvals(w).real.max(), 1e-6)
    assert res.rho > 1 and abs(res.rho - 1.05) < 3 * res.spatial_bse["rho"]


@pytest.mark.parametrize("n", [60, 450])
def test_weights_that_point_downstream_give_least_squares(n):
    rng = np.random.default_rng(1)
    w = np.zeros((n, n))
    w[(np.arange(1, n) - 1) // 2, np.arange(1, n)] = 1
    x = rng.normal(size=n)
    y = np.linalg.solve(np.eye(n) - 0.7 * w, x + rng.normal(size=n))
    data = {"y": y, "x": x, "lag": w @ y}
    res = sr.fit("y ~ x", data, w=w, standardize=False)
    assert_allclose(res.params, sr.fit("y ~ x + lag", data).params, rtol=1e-7)
    assert "edge" not in said(res)


def test_correlation_within_places_alone_identifies_the_nugget():
    rng, place = np.random.default_rng(0), np.arange(200) // 5
    sites, y = rng.random((40, 2))[place], 2 * rng.normal(size=40)[place] + rng.normal(size=200)
    res = sr.fit("y ~ 1", {"y": y}, coords=sites, spatial="matern")
    assert abs(res.spatial_params["nugget"] - 0.2) < 3 * res.spatial_bse["nugget"] < 0.2
    assert "would do as well" not in said(res)


def test_a_wide_cutoff_is_noted_or_refused(frame):
    def conley(cutoff):
        options = {"spatial": "none", "cov_type": "conley", "cov_kwds": {"cutoff": cutoff}}
        return sr.fit(FORMULA, frame, coords=COORDS, **options)

    assert ["too small" in said(conley(cutoff)) for cutoff in (0.1, 0.5)] == [False, True]
    with pytest.raises(sr.SpatialRegError, match="100% of the pairs"):
        conley(50)


def test_without_coordinates_the_summary_says_so(frame):
    res = sr.fit(SIG, frame)
    assert "No spatial term was fitted" in said(res)
    with pytest.raises(sr.SpatialRegError, match="coords"):
        res.diagnostics()


def test_dependence_left_in_the_residuals_is_said(frame):
    fits = [sr.fit(SIG, frame, coords=COORDS, spatial=spatial) for spatial in ("none", "lag")]
    assert ["dependence is left" in said(res) for res in fits] == [True, False]


MISTAKES = {
    "Did you mean 'north'": {"coords": ("east", "nort")},
    "beyond 90": {"coords": np.full((90, 2), 100.0), "latlon": True},
    "has 5 rows": {"coords": np.eye(5, 2)},
    "same coordinates": {"coords": np.ones((90, 2))},
    "neighbors=89": {"coords": COORDS, "neighbors": 89},
    "Did you mean 'matern'": {"coords": COORDS, "spatial": "mattern"},
    "needs distances": {"w": 1 - np.eye(90), "spatial": "matern"},
    "coords= or w=": {"spatial": "lag"},
    "own neighbours": {"w": np.ones((90, 90))},
    "negative": {"w": np.eye(90) - 1},
    "links none": {"w": np.zeros((90, 90))},
    "3 × 3": {"w": 1 - np.eye(3)},
    "only in w: 90": {"w": pd.DataFrame(1 - np.eye(90), range(1, 91), range(1, 91))},
    "matrix of numbers": {"w": "queen"},
    'spatial="none"': {"coords": COORDS, "cov_type": "conley"},
    "cutoff": {"coords": COORDS, "spatial": "none", "cov_type": "conley"},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(frame, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(FORMULA, frame, **MISTAKES[message])


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("flat ~ a", 90, "flat.*constant|constant.*flat"),
        ("y1 ~ a + b + I(a - b)", 90, r"I\(a - b\)"),
        ("y1 ~ poly(a, 6) + poly(b, 6)", 10, "rows"),
        ("y1 + copy ~ a", 90, "'copy' is an exact"),
    ],
)
def test_models_that_the_data_cannot_support(frame, spatial, formula, rows, message):
    data = frame.assign(flat=2.5, copy=2 * frame["y1"])[:rows]
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(formula, data, coords=COORDS, spatial=spatial)
