"""Trailing windows go by time, share their memory, and never hold their own row."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from spatialreg import SpatialRegError, SpatialRegWarning
from spatialreg.data.windows import windows

pytestmark = pytest.mark.filterwarnings("error::spatialreg.SpatialRegWarning")


@pytest.fixture
def long():
    """Three sites with absent days, blank values and one long break, in no order."""
    rng = np.random.default_rng(0)
    days = np.r_[0:25, 60:75]
    table = pd.DataFrame({"site": np.repeat(list("abc"), 40), "day": np.tile(days, 3)})
    table[["y", "x"]] = np.where(rng.random((120, 2)) < 0.1, np.nan, rng.normal(size=(120, 2)))
    return table.sample(frac=0.8, random_state=0)


@pytest.mark.parametrize(("steps", "lead"), [(1, 1), (4, 0), (4, 1), (7, 3), (2, 40)])
def test_each_window_is_what_a_look_up_by_day_finds(long, steps, lead):
    before = long.copy()
    found = windows(long, "site", "day", steps, ["y", "x"], lead)
    for row in found.itertuples():
        series = long[long.site == row.site].set_index("day")[["y", "x"]].dropna(how="all")
        days = np.arange(row.day - lead - steps + 1, row.day - lead + 1)
        right = series.reindex(days)
        if days[0] < series.index.min() or right.isna().all(axis=None):
            assert row.traj is np.nan
        else:
            assert_array_equal(row.traj, right)
            assert_array_equal(row.traj.times, days - row.day)
    pd.testing.assert_frame_equal(found.drop(columns="traj"), before)
    pd.testing.assert_frame_equal(long, before)


@pytest.mark.parametrize("lead", [1, 3])
def test_no_response_reaches_its_own_window(long, lead):
    base = windows(long, "site", "day", 5, lead=lead)
    for day in (8, 20, 66):
        changed = long.assign(y=long.y.mask(long.day >= day, 1e6))
        moved = windows(changed, "site", "day", 5, lead=lead)["traj"] != base["traj"]
        moved &= base["traj"].notna()
        assert long.day[moved].min() == day + lead


CLOCKS = {
    "days as text": pd.date_range("2024-02-01", periods=75).strftime("%d.%m.%Y"),
    "days over a change of clocks": pd.date_range("2024-03-20", periods=75, tz="Europe/Rome"),
    "hours over one": pd.date_range("2024-10-26", periods=75, freq="h", tz="Europe/Rome"),
    "minutes": pd.date_range("2024", periods=75, freq="min"),
    "weeks": pd.date_range("2024", periods=75, freq="7D"),
    "months": pd.period_range("2020-01", periods=75, freq="M"),
    "months in a zone": pd.date_range("2020", periods=75, freq="MS", tz="Europe/London"),
    "months as numbers": pd.date_range("2020", periods=75, freq="MS").strftime("%Y%m").astype(int),
    "quarters": pd.period_range("2000", periods=75, freq="Q").to_timestamp(how="end"),
    "every fifth year": pd.Index(1600 + 5 * np.arange(75)),
    "tenths": pd.Index(0.1 * np.arange(75)),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_any_clock_gives_the_same_windows(long, clock):
    timed = long.assign(day=CLOCKS[clock][long.day])
    assert windows(timed, "site", "day", 4)["traj"].equals(windows(long, "site", "day", 4)["traj"])


def test_memory_does_not_grow_with_the_window():
    table = pd.DataFrame({"site": 0, "day": range(5000), "y": np.arange(5000.0)})

    def peak(steps):
        tracemalloc.start()
        windows(table, "site", "day", steps)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(1000) < 1.1 * peak(2)


def test_what_is_left_out_is_said(long):
    with pytest.warns(SpatialRegWarning, match="leave out 'lon'"):
        found = windows(long.assign(lon=long.site.map(ord)), "site", "day", 2)
    assert found["traj"].dropna().iloc[0].channels == ("y", "x")
    with pytest.warns(SpatialRegWarning, match=f"no time in row {long.index[0]},"):
        windows(long.assign(day=[np.nan, *long.day[1:]]), "site", "day", 2)
    with pytest.warns(SpatialRegWarning, match="is 0.5.*mostly 2 periods apart"):
        windows(long.assign(day=long.day + 0.5 * (long.site == "a")), "site", "day", 2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"site": "a"}, {}, "several rows for day"),
        ({"day": np.random.default_rng(0).random(96)}, {}, "no one period"),
        ({}, {"steps": 10**12}, "No row has a history"),
        ({}, {"lead": -1}, "lead must be"),
        ({}, {"lead": 0}, "predict itself"),
        ({}, {"name": "x"}, "no other column"),
        ({}, {"time": "dya"}, "Did you mean 'day'"),
    ],
)
def test_mistakes_are_named(long, change, options, message):
    with pytest.raises(SpatialRegError, match=message):
        windows(long.assign(**change), **{"by": "site", "time": "day", "steps": 3, **options})
