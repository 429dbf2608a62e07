"""Data as users have them: any order, units and types, and clear refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr

FORMULA = "y ~ cov(t, by=unit)"
MAP = "y ~ cov(lon, lat, by=day)"


def assert_same(first, second, scale=1.0):
    assert (first.basis, first.m) == (second.basis, second.m)
    assert_allclose(first.covariance() / scale**2, second.covariance(), rtol=1e-6, atol=1e-8)
    assert_allclose(first.bse["pc1"] / scale**2, second.bse["pc1"], rtol=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_row_order_and_units_change_nothing(sites, gaps):
    sites = sites.rename(columns={"lon": "a", "lat": "b"})
    sites.loc[np.random.default_rng(0).random(len(sites)) < gaps, "y"] = np.nan
    before, formula = sites.copy(), "y ~ cov(a, b, by=day)"
    res = sr.fit(formula, sites)
    moved = sites.assign(a=sites.a + 1e6, b=sites.b / 1000, y=1e6 * (sites.y + 50))
    other = sr.fit(formula, moved.sample(frac=1, random_state=1))
    assert_same(other, res, 1e6)
    assert_allclose(other.fittedvalues.sort_index() / 1e6 - 50, res.fittedvalues, atol=1e-6)
    assert_allclose(other.bootstrap(2, 0).params.pc1 / 1e12, res.bootstrap(2, 0).params.pc1, 1e-5)
    pd.testing.assert_frame_equal(sites, before)


def test_longitudes_across_the_date_line_and_in_either_order(sites):
    res = sr.fit(MAP, sites)
    across = sites.assign(lon=(sites.lon + 173 + 180) % 360 - 180)
    assert across.lon.min() < -170 < 170 < across.lon.max()
    other = sr.fit("y ~ cov(lat, lon, by=day)", across)
    assert_same(other, res)
    assert_allclose(other.covariance([[43, -179], [43, 181]]), res.covariance([8, 43]).iloc[0, 0])
    assert other.mean.index.names == ["lat", "lon"]
    with pytest.raises(sr.SpatialRegError, match="latitude 'lat' is beyond 90"):
        sr.fit(MAP, sites.assign(lat=sites.lat + 50))


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d %b %Y", "%d/%m/%Y"])
def test_dates_are_points(long, spelling):
    dates = pd.Timestamp("2023-12-20") + pd.to_timedelta(long.t * 7, unit="D")
    res = sr.fit(FORMULA, long.assign(t=dates.dt.strftime(spelling) if spelling else dates))
    plain = sr.fit(FORMULA, long)
    assert_same(res, plain)
    assert res.mean.index[0] == pd.Timestamp("2023-12-20")
    assert_allclose(res.covariance(["2023-12-21"]), plain.covariance(1 / 7))
    with pytest.raises(sr.SpatialRegError, match="held dates"):
        res.covariance([3])


def test_kinds_of_table(long):
    res = sr.fit(FORMULA, long)
    noisy = np.where(long.unit % 2, long.t * 0.1, long.t / 10)
    for data in (
        long.convert_dtypes(),
        long.assign(unit=pd.Categorical("u" + long.unit.astype(str)), t=pd.Categorical(long.t)),
        long.assign(t=noisy).set_axis([0] * len(long)),
        {name: column.to_numpy() for name, column in long.items()},
    ):
        assert_same(sr.fit(FORMULA, data), res)
    two = long.assign(a=long.unit // 7, b=long.unit % 7)
    assert_same(sr.fit("y ~ cov(t, by=c(a, b))", two), res)


def test_kinds_of_array(curves, long):
    res, t = sr.fit(FORMULA, long), np.arange(16)
    frame = pd.DataFrame(curves, index=range(100, 180), columns=t * 5)
    for given in (curves, curves.tolist(), np.asfortranarray(curves), frame.astype("Float64")):
        assert_same(sr.Covariance(given).fit(), res)
    labelled = sr.Covariance(frame).fit()
    assert labelled.mean.index.tolist() == list(t * 5)
    pd.testing.assert_frame_equal(labelled.fittedvalues + labelled.resid, frame)
    assert_allclose(labelled.predict(frame.iloc[:2, ::-1]), frame.iloc[:2])
    assert_allclose(labelled.fittedvalues.to_numpy().ravel(), res.fittedvalues)
    order = np.random.default_rng(0).permutation(16)
    mixed = sr.Covariance(curves[:, order], order).fit()
    assert_allclose(mixed.covariance(t), res.covariance())
    xarray = pytest.importorskip("xarray")
    cube = xarray.DataArray(curves, {"depth": t * 2.0}, ["cast", "depth"])
    assert_same(sr.Covariance(cube, cube.depth).fit(), res)
    assert sr.Covariance(cube).fit().mean.index.name == "depth"


def test_a_result_does_not_follow_later_changes_to_the_data(curves):
    res = sr.Covariance(curves).fit()
    fitted = res.fittedvalues
    curves[:] = 0
    assert_allclose(res.fittedvalues, fitted)


def test_terms_of_the_mean_match_a_regression_with_clustered_errors(long):
    smf = pytest.importorskip("statsmodels.formula.api")
    rng = np.random.default_rng(1)
    long["x"], long["dose"] = rng.standard_normal(len(long)) + long.t, long.unit % 3
    long["y"] += 2 * long.x
    for ours, theirs in [("x + dose", "x + dose + C(t)"), ("0 + x + dose", "0 + x + dose")]:
        res = sr.fit(f"y ~ {ours} + cov(t, by=unit)", long)
        keywords = {"groups": long.unit, "use_correction": False}
        ols = smf.ols(f"y ~ {theirs}", long).fit(cov_type="cluster", cov_kwds=keywords)
        assert_allclose(res.params[["x", "dose"]], ols.params[["x", "dose"]])
        assert_allclose(res.bse[["x", "dose"]], ols.bse[["x", "dose"]] * np.sqrt(80 / 79))
        rest = sr.Covariance(ols.resid.to_numpy().reshape(80, 16), demean=False).fit()
        assert_allclose(res.covariance(), rest.covariance(), atol=1e-9)


def test_a_term_that_is_fixed_at_each_point_is_fitted_to_their_means(long, curves):
    res = sr.fit("y ~ t + cov(t, by=unit)", long)
    slopes = np.polyfit(np.arange(16), curves.T, 1)[0]
    assert res.params["t"] == pytest.approx(slopes.mean())
    assert res.bse["t"] == pytest.approx(slopes.std(ddof=1) / np.sqrt(80))
    assert_allclose(res.mean, curves.mean(axis=0))
    assert_same(res, sr.fit(FORMULA, long))
    assert_allclose(res.fittedvalues, sr.fit(FORMULA, long).fittedvalues)


def test_a_term_for_one_replicate_is_noted(long):
    res = sr.fit("y ~ odd + cov(t, by=unit)", long.assign(odd=1.0 * (long.unit == 3)))
    assert "single replicate" in res.notes[0]


def test_sites_that_share_coordinates_are_averaged_with_a_note(sites):
    twin = sites[sites.lon == sites.lon[0]]
    both = pd.concat(
        [
            sites.assign(y=sites.y.mask(sites.lon == sites.lon[0], sites.y + 1)),
            twin.assign(y=twin.y - 1),
        ]
    )
    with pytest.warns(sr.SpatialRegWarning, match="Repeated coordinates"):
        res = sr.fit(MAP, both)
    assert_same(res, sr.fit(MAP, sites))
    assert res.nobs == len(res.fittedvalues) == len(both)


def test_a_point_of_one_replicate_is_dropped_aloud(long):
    stray = pd.concat([long, pd.DataFrame({"unit": [0], "t": [99], "y": [1.0]}, [5000])])
    with pytest.warns(sr.SpatialRegWarning, match="Dropped 1 row .*: 99"):
        res = sr.fit(FORMULA, stray)
    assert_same(res, sr.fit(FORMULA, long))
    assert 5000 not in res.resid.index


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ cov(t)", None, "needs by="),
        (FORMULA, lambda d: d[d.unit == 0], "1 replicate.*several replicates seen at the same"),
        (FORMULA, lambda d: d.assign(t=d.t + 100 * d.unit), "share no points.*same points"),
        (FORMULA, lambda d: d[d.t == 0], "only one point"),
        (FORMULA, lambda d: d.assign(y=1.0), "constant"),
        (FORMULA, lambda d: d.assign(y=d.t / 7), "same in every replicate"),
        (FORMULA, lambda d: d.assign(y=d.y * 1e100), "Change its units"),
        (FORMULA, lambda d: d.assign(unit=d.unit // 2), "Rows 0, 16 have the same"),
        (FORMULA, lambda d: pd.concat([d, d.iloc[[7]]]), "Rows 7, 7 have the same"),
        (FORMULA, lambda d: d.assign(t=d.t.astype(object).mask(d.index == 9, "x")), "'x' in row 9"),
        ("y ~ x + z + cov(t, by=unit)", lambda d: d.assign(x=d.unit, z=d.unit + d.t), "collinear"),
        ("y ~ cov(t, by=unit, basis=cosin)", None, "Did you mean 'cosine'"),
        ("y ~ cov(t, by=unit, shrunk=TRUE)", None, "Did you mean 'shrink'"),
        ("y ~ cov(t, by=unit, m=17)", None, "more than the 16 points"),
        ("y ~ cov(t, by=unit, m=0)", None, "m must be a whole number"),
        ("y ~ cov(t, by=unit, m=5, max_m=3)", None, "above max_m"),
        ("y ~ cov(t, by=unit, theta=-1)", None, "theta must be"),
        ("y ~ cov(t, by=unit, basis=cosine, period=4)", None, "period= belongs"),
        ("y ~ cov(t, by=unit, period=c(4, 5))", None, "2 entries"),
        ("y ~ cov(t, by=unit, basis=3)", None, "basis must be"),
    ],
)
def test_bad_tables_and_options_are_refused(long, formula, change, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(formula, change(long) if change else long)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: sr.Covariance(x[:1]), "1 replicate"),
        (lambda x: sr.Covariance(x[0]), "replicates × points"),
        (lambda x: sr.Covariance(x[:0]), "empty"),
        (lambda x: sr.Covariance(x * 1j), "real numbers"),
        (lambda x: sr.Covariance([[1, 2], [3]]), "differ in length"),
        (lambda x: sr.Covariance(x.T, np.arange(16)), "Transpose"),
        (lambda x: sr.Covariance(x, np.ones((16, 4))), "one to three"),
        (lambda x: sr.Covariance(x, np.ones(16)), "same coordinates"),
        (lambda x: sr.Covariance(x, np.r_[np.nan, 1:16]), "without a coordinate"),
        (lambda x: sr.Covariance(np.where(x == x[3, 4], np.inf, x)), "infinite value, in column 4"),
        (lambda x: sr.Covariance(np.where(np.eye(16), x[:16], np.nan)), "more than once"),
        (lambda x: sr.Covariance(x, basis=lambda t: t[:3]), "returned the shape"),
        (lambda x: sr.Covariance(x, basis=np.log), "'log' is not finite at"),
        (lambda x: sr.Covariance(x, basis=lambda t, m: t), "one array for each coordinate"),
        (lambda x: sr.Covariance(x, basis=lambda t: 0), "zero at every point"),
        (lambda x: sr.Covariance(x, basis=[np.sin, np.cos], m=3), "has 2 functions"),
        (
            lambda x: sr.Covariance(x, np.indices((4, 4)).reshape(2, -1).T, basis="bspline", m=5),
            "4, 9|1, 4",
        ),
        (lambda x: sr.Covariance(x, bases="cosine"), "Did you mean 'basis'"),
        (lambda x: sr.Covariance(np.broadcast_to(0.0, (10**6, 10_001))), "points: 10,001"),
    ],
)
def test_bad_arrays_are_refused(curves, make, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        make(curves).fit()


def test_a_table_of_too_many_points_is_refused():
    unit, t = np.indices((2, 10_001)).reshape(2, -1)
    with pytest.raises(sr.SpatialRegError, match="covariance points: 10,001"):
        sr.fit(FORMULA, {"unit": unit, "t": t, "y": t * unit})


def test_notes_on_hard_cases(curves):
    wide = sr.Covariance(np.random.default_rng(0).standard_normal((5, 40))).fit()
    for phrase in ("far more points", "only 5 replicates", "outside the basis"):
        assert phrase in " ".join(wide.notes)
    assert "Raise max_m" in sr.Covariance(curves, max_m=2).fit().notes[0]
    assert "rank 4" in sr.Covariance(curves, basis="fourier", period=4, m=6).fit().notes[0]
    unit, t = np.indices(curves.shape).reshape(2, -1)
    drifting = sr.fit(FORMULA, {"unit": unit, "t": t, "y": curves.ravel() + unit / 10})
    assert "Successive replicates" in drifting.notes[-1]


def test_blank_replicates_and_points_of_a_table_are_named(long):
    blank = (long.unit == 7) | (long.t == 3)
    with pytest.warns(sr.SpatialRegWarning, match="without any value"):
        res = sr.fit(FORMULA, long.assign(y=long.y.mask(blank)))
    assert "1 replicate without any value: 7" in res.notes[0]
    assert "1 point without any value: 3" in res.notes[1]
    assert_same(res, sr.fit(FORMULA, long[~blank]))
    assert res.predict().notna().all()
    two = long.assign(a=long.unit // 7, b=long.unit % 7, y=long.y.mask(long.unit == 9))
    with pytest.warns(sr.SpatialRegWarning, match=r"without any value: \(1, 2\)"):
        sr.fit("y ~ cov(t, by=c(a, b))", two)


def test_two_replicates_are_warned_of(curves):
    with pytest.warns(sr.SpatialRegWarning, match="Two replicates"):
        sr.Covariance(curves[:2]).fit()


def test_a_mean_that_is_not_zero_is_not_taken_for_serial_correlation(long):
    assert not any("Successive" in note for note in sr.fit("y ~ 0 + cov(t, by=unit)", long).notes)
