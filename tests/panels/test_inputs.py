"""What a panel must be, and what happens to repeated places without one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.panels_data import KEYS, simulate
from tests.panels.dense import OPTIONS

FAULTS = {
    "The site 'site' is missing in row": lambda f: f.assign(site=f["site"].shift()),
    "The period 'period' is missing in row": lambda f: f.assign(period=f["period"].shift()),
    "'period'": lambda f: f.drop(columns="period"),
    "has several rows in period .* average the repeats": lambda f: pd.concat([f, f[:1]]),
    "coordinates of site .* differ between rows": lambda f: f.assign(east=f["x"]),
    "one period, period 3, .* Leave panel= out": lambda f: f.query("period == 3"),
    "one site, site 's03'": lambda f: f.query("site == 's03'"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_rows_that_make_no_panel_are_refused(frame, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit("y1 ~ x", FAULTS[message](frame), **OPTIONS)


@pytest.mark.parametrize("panel", ["site", ("site",), ("site", "site"), (0, 1), True])
def test_panel_names_two_columns(frame, panel):
    with pytest.raises(sr.SpatialRegError, match="panel must name two columns"):
        sr.fit("y1 ~ x", frame, panel=panel)


DAYS = pd.date_range("2023-12-28", periods=12)
PERIODS = {
    "dates": DAYS,
    "zoned dates": DAYS.tz_localize("Europe/Rome"),
    "months": pd.period_range("2023-06", periods=12, freq="M"),
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "numbered text": pd.Index([f"week{j}" for j in range(1, 13)]),
    "ordered": pd.Categorical(DAYS.strftime("%a %d"), DAYS.strftime("%a %d"), ordered=True),
    "day first": DAYS.strftime("%d/%m/%Y"),
}


@pytest.mark.parametrize("kind", PERIODS)
def test_periods_of_any_type_are_put_in_the_order_of_time(kind):
    frame = simulate(12, 12, np.random.default_rng(0))
    expected = sr.fit("y ~ x", frame, **KEYS)
    frame["period"] = PERIODS[kind][frame["period"].to_numpy()]
    result = sr.fit("y ~ x", frame[::-1], **KEYS)
    assert_allclose(result.bse, expected.bse, rtol=1e-6)
    assert_allclose(result.predict(frame), expected.fittedvalues, atol=1e-6)


def test_keys_may_be_the_index_and_coordinates_a_table_of_sites(frame):
    expected = sr.fit("y1 ~ x", frame, **OPTIONS)
    sites = frame.groupby("site")[["east", "north"]].first()[::-1]
    indexed = frame.drop(columns=["east", "north"]).set_index(["site", "period"])
    result = sr.fit("y1 ~ x", indexed, **OPTIONS | {"coords": sites})
    assert_allclose(result.params, expected.params)
    assert_allclose(result.predict(indexed), expected.fittedvalues)


def test_a_period_with_one_site_is_fitted(frame, spatial):
    lone = frame.iloc[:1].assign(period=20)
    result = sr.fit(
        "y1 ~ x", pd.concat([frame, lone], ignore_index=True), **OPTIONS, spatial=spatial
    )
    assert np.isfinite(result.bse).all()
    assert any("island" in note for note in result.notes) == (spatial not in ("matern", "none"))


@pytest.mark.parametrize("spatial", ["lag", "matern"])
def test_repeats_without_panel_are_fitted_with_a_warning_and_no_spatial_finding(spatial):
    frame = simulate(12, 10, np.random.default_rng(0))
    with pytest.warns(sr.SpatialRegWarning, match="pass panel="):
        result = sr.fit("y ~ x", frame, coords=KEYS["coords"], spatial=spatial)
    assert "Spatial LR test" not in str(result.summary())
    assert any("panel=" in note for note in result.notes)


def test_too_many_repeats_are_refused_before_any_link_is_made():
    frame = simulate(3, 20_000, np.random.default_rng(0), "none", neighbors=2)
    tracemalloc.start()
    with pytest.warns(match="panel="), pytest.raises(sr.SpatialRegError, match="Pass panel="):
        sr.fit("y ~ x", frame, coords=KEYS["coords"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7
