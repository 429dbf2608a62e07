"""Penalised terms and panels on a Dask DataFrame, against the fit of the same rows in memory."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from spatialreg.formula import lazy as lazy_design
from spatialreg.likelihood import posterior, problem
from spatialreg.regression.lazy import blocks, shuffle

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pytestmark = pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")

FORMULA = "no2 + o3 ~ wind + s(temp) + (1|station)"
PANEL = {"panel": ("station", "date"), "coords": ("east", "north")}
SITES = 16


@pytest.fixture(scope="module")
def air():
    """Measurements with their real gaps, stored station by station, at made-up places."""
    daily = sr.datasets.load("air_daily")
    chosen = daily["station"].isin(daily["station"].unique()[:SITES])
    table = daily[chosen & (daily["date"] < "2023-02-01")].reset_index(drop=True)
    places = np.random.default_rng(0).random((SITES, 2))[table["station"].factorize()[0]]
    return table.assign(east=places[:, 0], north=places[:, 1])


@pytest.fixture(scope="module")
def new(air):
    """Rows of the fit, new sites in its periods, and a new period with a few responses."""
    seen = air.iloc[::61]
    sites = seen.iloc[1:3].assign(station=["new 1", "new 2"], east=[0.3, 0.5], north=[0.4, 0.6])
    later = air[air["date"] == air["date"].max()].assign(date=pd.Timestamp("2023-03-01"))
    later.iloc[3:, later.columns.get_indexer(["no2", "o3"])] = np.nan
    return pd.concat([later, seen, sites], ignore_index=True)


@pytest.fixture
def local(monkeypatch):
    """One thread, and a sample so small that any figure drawn from it would be wrong."""
    monkeypatch.setattr(lazy_design, "_SAMPLE_ROWS", 40)
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same(found, expected):
    """Each value to 1e-8 of itself, or of its column's typical size if it is near zero."""
    found = found.compute() if dask.is_dask_collection(found) else found
    if isinstance(expected, pd.Series | pd.DataFrame):
        assert found.index.equals(expected.index)
    expected = np.atleast_1d(np.asarray(expected, float))
    sizes = np.ma.filled(np.ma.masked_invalid(np.abs(expected)).mean(axis=0), 1.0) + 1e-300
    assert_allclose(np.asarray(found, float) / sizes, expected / sizes, rtol=1e-8, atol=1e-8)


def assert_same_fit(lazy, memory):
    for member in ("params", "bse", "sigma", "spatial_params", "spatial_bse", "llf", "rsquared"):
        assert_same(getattr(lazy, member), getattr(memory, member))
    assert_same(lazy._fit.df, memory._fit.df)
    assert_same(lazy.conf_int(), memory.conf_int())
    assert str(lazy.summary()) == str(memory.summary())


def assert_same_terms(lazy, memory):
    assert_same(lazy.penalized, memory.penalized)
    assert_same(lazy.effects("temp").iloc[:, 1:], memory.effects("temp").iloc[:, 1:])
    assert_same(lazy.random_effects["(1|station)"], memory.random_effects["(1|station)"])


def assert_same_predictions(lazy, memory, new, kinds):
    for kind in kinds:
        frames = [res.get_prediction(new, kind=kind).summary_frame() for res in (lazy, memory)]
        assert_same(*frames)


@pytest.mark.parametrize("options", [{}, PANEL | {"spatial": "lag"}, PANEL | {"spatial": "error"}])
def test_a_cluster_gives_the_fit_in_memory(cluster, air, new, options):
    """Every period is spread over all the partitions."""
    frame = dd.from_pandas(air, 2)
    lazy, memory = (sr.fit(FORMULA, data, **options) for data in (frame, air))
    assert_same_fit(lazy, memory)
    assert_same_terms(lazy, memory)
    assert_same(lazy.impacts(), memory.impacts())
    if options:
        assert "over time" in str(lazy.summary())
        assert_same(lazy.diagnostics(), memory.diagnostics())
    assert dask.is_dask_collection(lazy.fittedvalues)
    assert_same(lazy.fittedvalues, memory.fittedvalues)
    assert_same(lazy.predict(), memory.predict())
    assert_same_predictions(lazy, memory, new, ["conditional"])


def test_rows_come_back_in_order_from_a_full_shuffle(cluster, air, monkeypatch):
    monkeypatch.setattr(shuffle, "_PIECES", 1)
    table = air.set_axis([f"row {j % 7}" for j in range(len(air))])
    frame = dd.from_pandas(table, 3, sort=False).astype({"station": "category"})
    options = PANEL | {"cov_type": "nonrobust"}
    lazy, memory = (sr.fit("no2 ~ wind", data, **options) for data in (frame, table))
    assert_same(lazy.bse, memory.bse)
    assert_same(lazy.resid, memory.resid)


def test_uneven_partitions_of_which_one_has_no_complete_row(local, air):
    frame = dd.from_pandas(air, 1).repartition(divisions=[0, 2, 50, len(air) - 1])
    lazy, memory = (sr.fit(FORMULA, data, cov_type="HC1") for data in (frame, air))
    assert air[:2]["no2"].isna().all()
    assert_same_fit(lazy, memory)
    assert_same(lazy.penalized, memory.penalized)
    assert_same(lazy.resid, memory.resid)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("no2 ~ wind + (1|station) + (1|date)", {"spatial": "none"}),
        ("no2 ~ wind", {"spatial": "sarar", "cov_type": "nonrobust"}),
        ("no2 + o3 ~ wind + offset(temp)", {"spatial": "lag", "reml": False}),
        ("no2 ~ 0 + wind", {"spatial": "error", "reml": False, "cov_type": "HC1"}),
    ],
)
def test_other_likelihoods_and_errors(local, air, new, formula, options):
    table = air.sort_values("date", ignore_index=True)
    frame = dd.from_pandas(table, 2)
    lazy, memory = (sr.fit(formula, data, **options, **PANEL) for data in (frame, table))
    assert_same_fit(lazy, memory)
    assert_same_predictions(lazy, memory, new, ["trend"])
    if options["spatial"] == "lag":
        assert_same_predictions(lazy, memory, new, ["reduced"])
        assert_same(lazy.predict(dd.from_pandas(new, 2)), memory.predict(new))


def test_fixed_effects_in_runs_of_one_period_with_a_blank_one(local, air):
    table = air[air["date"].between("2023-01-11", "2023-01-15")]
    table = table.sort_values("date", ignore_index=True)
    table.loc[table["date"] == "2023-01-13", "no2"] = np.nan
    frames = dd.from_pandas(table, 5), table
    lazy, memory = (sr.fit("no2 ~ wind + station + C(date)", data, **PANEL) for data in frames)
    assert_same_fit(lazy, memory)
    assert_same(lazy.diagnostics(), memory.diagnostics())


def test_absorbed_levels_and_own_weights_with_an_island(local, air, monkeypatch):
    monkeypatch.setattr(problem, "ABSORBED_COLUMNS", 10)
    stations = air["station"].unique()
    w = pd.DataFrame(np.eye(SITES, k=1) + 2 * np.eye(SITES, k=-2), stations, stations)
    w.iloc[0] = 0
    table = air.sort_values("date", ignore_index=True)
    options = {"panel": PANEL["panel"], "w": w, "standardize": False, "spatial": "error"}
    frames = dd.from_pandas(table, 2), table
    lazy, memory = (sr.fit("no2 ~ wind + (1|station)", data, **options) for data in frames)
    assert lazy._fitted.posterior.problem.layout.absorbed
    assert "island" in " ".join(lazy.notes)
    assert_same_fit(lazy, memory)
    assert_same(lazy.random_effects["(1|station)"], memory.random_effects["(1|station)"])


def test_a_sketched_hat_matrix_does_not_depend_on_the_blocks(local, air, monkeypatch):
    monkeypatch.setattr(posterior, "_BASIS_VALUES", 0)
    monkeypatch.setattr(posterior, "_SKETCH", 8)
    options = PANEL | {"spatial": "none", "cov_type": "nonrobust"}
    lazy, memory = (sr.fit(FORMULA, data, **options) for data in (dd.from_pandas(air, 2), air))
    assert memory._fitted.posterior.sketched
    assert_same(lazy.diagnostics(), memory.diagnostics())


def test_the_period_as_the_index_and_places_by_site(local, air):
    table = air.sort_values("date").set_index("date").astype({"station": "category"})
    places = table.groupby("station", observed=True)[["east", "north"]].first().iloc[::-1]
    options = {"panel": PANEL["panel"], "coords": places}
    frame = dd.from_pandas(table, 2)
    lazy, memory = (sr.fit("no2 ~ wind", data, **options) for data in (frame, table))
    assert_same(lazy.bse, memory.bse)
    assert_same(frame.assign(mean=lazy.predict())["mean"], memory.predict())


def test_outputs_align_with_files_whose_labels_repeat(local, air, tmp_path):
    pytest.importorskip("pyarrow")
    dd.from_pandas(air, 3).to_parquet(tmp_path, write_index=False)
    frame = dd.read_parquet(tmp_path)
    options = PANEL | {"cov_type": "nonrobust"}
    lazy, memory = (sr.fit("no2 ~ wind", data, **options) for data in (frame, air))
    joined = dd.concat(
        [frame, lazy.predict().rename("mean")], axis=1, ignore_unknown_divisions=True
    )
    assert_same(joined.compute()["mean"], memory.predict().to_numpy())
    with pytest.raises(sr.SpatialRegError, match="no column 'wind'"):
        lazy.predict(frame.drop(columns="wind"))


def test_no_task_sets_up_more_than_a_run_of_periods(local, air, monkeypatch):
    sizes = []
    on = blocks.Template.on
    monkeypatch.setattr(blocks.Template, "on", lambda *a: sizes.append(len(a[1])) or on(*a))
    result = sr.fit("no2 ~ wind", dd.from_pandas(air, 3), **PANEL)
    assert {"fitted", "residuals"} <= {panel.kind for panel in result._panels()}
    assert "The figures show a sample" in result._cautions()[-1]
    assert 0 < max(sizes) <= len(air) / 3 + SITES
    assert_same(pickle.loads(pickle.dumps(result)).params, result.params)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: pd.concat([t, t[40:41]], ignore_index=True), "has several rows in date"),
        (lambda t: t.assign(east=t["east"] + (t.index == 40)), "differ between rows"),
        (lambda t: t.assign(east=t["east"].where(t.index > 30)), "No row gives the coordinates"),
        (lambda t: t.assign(date=t["date"].where(t.index != 40)), "is missing in row 40"),
        (lambda t: t[t["date"] == "2023-01-20"], "have one period"),
        (lambda t: t.drop(columns="north"), "'north', which is not a column"),
    ],
)
def test_a_bad_panel_is_refused(local, air, change, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit("no2 ~ wind", dd.from_pandas(change(air), 2), **PANEL)


def test_period_effects_absorb_weights_that_link_all_the_sites(local, air):
    frame = dd.from_pandas(air[air["date"].between("2023-01-10", "2023-01-13")], 4)
    options = {"panel": PANEL["panel"], "w": 1 - np.eye(SITES)}
    expected = sr.fit("temp ~ wind", frame.compute(), **options).rho
    assert_same(sr.fit("temp ~ wind", frame, **options).rho, expected)
    with pytest.raises(sr.SpatialRegError, match="absorb the weights"):
        sr.fit("temp ~ wind + C(date)", frame, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("no2 ~ wind", PANEL | {"spatial": "matern"}),
        ("no2 ~ wind", PANEL | {"weights": "rh"}),
        ("no2 ~ wind", {"cov_type": "cluster", "cov_kwds": {"groups": "station"}}),
        ("no2 ~ select(wind + temp)", PANEL),
    ],
)
def test_what_cannot_be_distributed_is_refused_without_computing(air, formula, options):
    def computed(*_, **__):
        raise AssertionError("The data were pulled.")

    with dask.config.set(scheduler=computed), pytest.raises(sr.SpatialRegError, match="distrib"):
        sr.fit(formula, dd.from_pandas(air, 2), **options)
