"""Standard errors for panels and clusters, the bootstrap, and the serial correlation."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import spatialreg as sr
from benchmarks.panels_data import KEYS, simulate
from tests.panels import dense
from tests.panels.dense import OPTIONS


@pytest.mark.parametrize("groups", ["site", ("site", "period")])
@pytest.mark.parametrize("panel", [None, KEYS["panel"]])
@pytest.mark.parametrize("weights", [None, "size"])
def test_clustered_errors_equal_statsmodels(frame, groups, panel, weights):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    result = sr.fit("y1 ~ x + z", frame, panel=panel, weights=weights, **options)
    codes = np.column_stack([frame[name].factorize()[0] for name in np.atleast_1d(groups)])
    peer = smf.wls("y1 ~ x + z", frame, weights=frame[weights] if weights else 1.0)
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": codes.squeeze()})
    assert_allclose(result.cov_params(), peer.cov_params(), rtol=1e-9)
    assert_allclose(result.pvalues, peer.pvalues, rtol=1e-7)


def by_formula(frame, shares):
    """The variance and the degrees of freedom of an estimate to which each row adds its share."""
    sites = frame["site"].nunique()
    periods = frame["period"].nunique()
    terms = int(0.4 * periods ** (2 / 3))
    angles = np.pi * np.outer(frame["period"] + 0.5, np.arange(1, terms + 1)) / periods
    in_time = 2 / terms * np.cos(angles) @ np.cos(angles).T
    in_site = dense.same(frame, frame, "site")
    by_site = shares @ in_site @ shares * sites / (sites - 1)
    by_period = shares @ in_time @ shares
    overlap = shares @ (in_time * in_site) @ shares
    variance = max(by_site + by_period - overlap, by_site, by_period)
    df = variance**2 / (by_site**2 / (sites - 1) + by_period**2 / terms)
    return variance, max(df, min(terms, sites - 1))


@pytest.mark.parametrize("seed", range(3))
def test_panel_errors_equal_their_formula(seed):
    frame = simulate(10, 40, np.random.default_rng(seed), "none").sample(350, random_state=0)
    frame["other"] = frame["y"] ** 2
    result = sr.fit("y + other ~ x + east", frame, panel=KEYS["panel"])
    x = np.column_stack([np.ones(len(frame)), frame[["x", "east"]]])
    expected = [
        by_formula(frame, lever * result.resid[name].to_numpy())
        for name in ("y", "other")
        for lever in np.linalg.pinv(x)
    ]
    variance, df = np.transpose(expected)
    assert_allclose(np.diag(result.cov_params()), variance)
    reach = stats.t.ppf(0.975, df) * np.sqrt(variance)
    assert_allclose(np.ptp(result.conf_int().to_numpy(), axis=1) / 2, reach)
    assert np.linalg.eigvalsh(result.cov_params())[0] > 0


@pytest.mark.parametrize("spatial", ["lag", "error", "matern"])
def test_panel_errors_are_the_models_own_where_the_model_holds(spatial):
    shares = {"common": 0, "memory": 0}
    truth = "lag" if spatial == "lag" else "error"
    frame = simulate(100, 30, np.random.default_rng(0), truth, **shares)
    robust, plain = (
        sr.fit("y ~ x + (1|site)", frame, **KEYS, spatial=spatial, cov_type=kind)
        for kind in (None, "nonrobust")
    )
    assert_allclose(robust.params, plain.params)
    assert_allclose(robust.bse, plain.bse, rtol=0.3)
    assert_allclose(robust.spatial_bse, plain.spatial_bse, rtol=0.4)


def test_block_bootstrap_sees_the_serial_correlation():
    frame = simulate(30, 100, np.random.default_rng(0), "none")
    result = sr.fit("y ~ x", frame, panel=KEYS["panel"], cov_type="nonrobust")
    estimates = []
    for seed in range(1, 200):
        errors = simulate(30, 100, np.random.default_rng(seed), "none").eval("y - x")
        estimates.append(np.polyfit(frame["x"], errors, 1)[0])
    spread = result.bootstrap(100, seed=0).params["x"].std()
    assert spread > 2 * result.bse["x"]
    assert_allclose(spread, np.std(estimates), rtol=0.35)


@pytest.mark.parametrize("memory", [0, 0.7])
def test_serial_correlation_is_measured_and_noted(memory):
    frame = simulate(30, 80, np.random.default_rng(0), common=0, memory=memory)
    result = sr.fit("y ~ x + (1|site)", frame.sample(frac=0.8, random_state=0), **KEYS)
    assert_allclose(result.diagnostics().loc["serial_correlation", "estimate"], memory, atol=0.06)
    assert any("one period to the next" in note for note in result.notes) == bool(memory)


@pytest.mark.parametrize(
    ("common", "term", "noted"), [(0.7, "", True), (0.7, " + (1|period)", False), (0, "", False)]
)
def test_common_shocks_that_pass_for_spatial_dependence_are_noted(common, term, noted):
    frame = simulate(60, 20, np.random.default_rng(0), common=common)
    result = sr.fit("y ~ x + (1|site)" + term, frame, **KEYS)
    assert any("add (1|period)" in note for note in result.notes) == noted
    assert ("nearby sites" in result._story().headline) != noted


def test_cluster_options_are_checked(frame):
    with pytest.raises(sr.SpatialRegError, match="needs panel="):
        sr.fit("y1 ~ x", frame, cov_type="panel")
    with pytest.raises(sr.SpatialRegError, match="needs cov_kwds"):
        sr.fit("y1 ~ x", frame, **OPTIONS, cov_type="cluster")
    with pytest.raises(sr.SpatialRegError, match="Every row has the same one"):
        sr.fit("y1 ~ x", frame.assign(one=1), cov_type="cluster", cov_kwds={"groups": "one"})
