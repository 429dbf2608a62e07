"""Agreement with R's spatialreg and spdep (reference/make.R), and with statsmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spatialreg as sr

CASES = json.loads((Path(__file__).parent / "reference" / "r.json").read_text())["cases"]
CRIME = "crime ~ inc + hoval"


def fit_case(name, spatial, more="", **options):
    if name == "large":
        i = np.arange(1, 1601)
        data = pd.DataFrame({"a": np.sin(i**2.0), "b": np.cos(7 * i)})
        data["y"] = data["a"] + np.sin(i // 40 / 3) + np.cos(i % 40 / 4) + np.sin(i**3 % 1009)
        sites = np.column_stack([i // 40 + 0.4 * np.sin(5 * i), i % 40 + 0.4 * np.cos(11 * i)])
        formula = "y ~ a + b" + more
        return sr.fit(formula, data, coords=sites, neighbors=5, spatial=spatial, **options)
    columbus, links = sr.datasets.load("columbus"), CASES[name]["links"]
    if name == "nearest":
        return sr.fit(
            CRIME + more, columbus, coords=("x", "y"), neighbors=4, spatial=spatial, **options
        )
    w = sparse.coo_array((links["weight"], (links["from"], links["to"])), shape=(49, 49))
    return sr.fit(CRIME + more, columbus, w=w, standardize=False, spatial=spatial, **options)


@pytest.mark.parametrize("spatial", ["lag", "error"])
@pytest.mark.parametrize("name", CASES)
def test_estimates_equal_r(name, spatial):
    res, r = fit_case(name, spatial), CASES[name][spatial]
    assert_allclose(res.params.iloc[:3], r["params"], rtol=1e-5, atol=1e-7)
    assert_allclose(res.spatial_params, r["spatial"], atol=1e-6)
    assert_allclose(res.bse.iloc[:3], r["bse"], rtol=1e-5)
    assert_allclose(res.spatial_bse, r["spatial_se"], rtol=1e-5)
    assert_allclose([res.llf, res.lr_test().statistic], [r["llf"], r["lr"]], atol=1e-6)
    assert_allclose(res.sigma.iloc[0, 0], r["sigma2"], rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_impacts_and_diagnostics_equal_r(name):
    impacts, tests, r = (
        fit_case(name, "lag").impacts(),
        fit_case(name, "none").diagnostics(),
        CASES[name],
    )
    assert_allclose(impacts["direct"], r["direct"], rtol=1e-5)
    assert_allclose(impacts["total"], r["total"], rtol=1e-5)
    assert_allclose(impacts["indirect"], impacts["total"] - impacts["direct"])
    assert_allclose(tests["statistic"].iloc[1:5], r["lm"], rtol=1e-8)
    assert_allclose(tests.loc["moran", "estimate"], r["moran"], rtol=1e-8)
    if "islands" not in name:  # With islands, spdep's moments are not exact: see the next test.
        assert_allclose(tests.loc["moran", "statistic"], r["moran_z"], rtol=1e-8)


def fit_areal(name, model):
    lagged = " + W(a + b)" if name == "large" else " + W(inc + hoval)"
    if model == "weighted":
        return fit_case(
            name, "error", weights=1 + np.arange(1, 1601 if name == "large" else 50) % 4
        )
    spatial = {"slx": "none", "durbin": "lag", "durbin_error": "error", "sarar": "sarar"}[model]
    return fit_case(name, spatial, "" if model == "sarar" else lagged)


@pytest.mark.parametrize("model", ["slx", "durbin", "durbin_error", "sarar", "weighted"])
@pytest.mark.parametrize("name", CASES)
def test_areal_models_equal_r(name, model):
    res, r = fit_areal(name, model), CASES[name]["areal"][model]
    terms = len(r["params"])
    assert_allclose(res.params.iloc[:terms], r["params"], rtol=1e-5, atol=1e-7)
    assert_allclose(res.bse.iloc[:terms], r["bse"], rtol=1e-3)
    assert_allclose(res.llf, r["llf"], atol=1e-6)
    assert_allclose(res.impacts().to_numpy().T.ravel(), r["impacts"], rtol=1e-3, atol=1e-9)
    tests = res.diagnostics()["statistic"]
    if model != "weighted":  # R tests the residuals as they are before the weights.
        assert_allclose(tests["breusch_pagan"], r["breusch_pagan"], rtol=1e-3)
    if model != "slx":
        assert_allclose(res.spatial_params, r["spatial"], atol=1e-5)
        assert_allclose(res.spatial_bse, r["spatial_se"], rtol=1e-3)
        assert_allclose(res.lr_test().statistic, r["lr"], atol=1e-5)
    if model == "durbin":
        assert_allclose(tests["lm_error_given_lag"], r["given_lag"], rtol=1e-3)
    if model == "durbin" and name in ("nearest", "large"):
        test = fit_case(name, "error").lr_test(res)
        assert_allclose([test.statistic, test.df], [r["against_error"], 2], atol=1e-5)


@pytest.mark.parametrize("name", ["islands", "binary_islands"])
def test_morans_z_with_islands_has_the_simulated_null_moments(name):
    res, links = fit_case(name, "none"), CASES[name]["links"]
    w = sparse.csr_array((links["weight"], (links["from"], links["to"])), shape=(49, 49))
    x = sr.datasets.load("columbus").assign(one=1)[["one", "inc", "hoval"]].to_numpy()
    noise = np.random.default_rng(0).normal(size=(49, 100_000))
    errors = np.column_stack([res.resid, noise - x @ (np.linalg.pinv(x) @ noise)])
    ratios = (errors * (w @ errors)).sum(axis=0) / (errors**2).sum(axis=0)
    z = (ratios[0] - ratios[1:].mean()) / ratios[1:].std()
    assert_allclose(res.diagnostics().loc["moran", "statistic"], z, rtol=0.01)
    assert abs(CASES[name]["moran_z"] / z - 1) > 0.08


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
@pytest.mark.parametrize(
    "formula", [CRIME + " + C(nsa)", "crime ~ 0 + inc", "crime ~ 0 + C(ew) + inc"]
)
def test_least_squares_equals_statsmodels(formula, cov_type):
    columbus = sr.datasets.load("columbus")
    ours = sr.fit(formula, columbus, cov_type=cov_type)
    peer = (
        pytest.importorskip("statsmodels.formula.api").ols(formula, columbus).fit(cov_type=cov_type)
    )
    for member in ("params", "bse", "tvalues", "pvalues"):
        assert_allclose(getattr(ours, member)[peer.params.index], getattr(peer, member), rtol=1e-9)
    for member in ("fittedvalues", "resid", "llf", "aic", "bic", "rsquared", "nobs"):
        assert_allclose(getattr(ours, member), getattr(peer, member), rtol=1e-9)
    assert_allclose(ours.conf_int(0.1).loc[peer.params.index], peer.conf_int(0.1), rtol=1e-9)
    frames = [res.get_prediction(columbus[:5]).summary_frame() for res in (ours, peer)]
    assert_allclose(frames[0], frames[1][frames[0].columns], rtol=1e-9)
    assert_allclose(
        ours.wald_test("inc = -1").pvalue, peer.wald_test("inc = -1", scalar=True).pvalue
    )


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
def test_conley_equals_the_double_sum_over_great_circles(kernel):
    air = sr.datasets.load("air")
    options = {"cov_type": "conley", "cov_kwds": {"cutoff": 80, "kernel": kernel}}
    res = sr.fit("no2 + o3 ~ temp", air, coords=("lat", "lon"), spatial="none", **options)
    lon, lat = np.radians(air[["lon", "lat"]].to_numpy()).T
    half = np.sin((lat[:, None] - lat) / 2) ** 2
    half += np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    km = 2 * 6371.0088 * np.arcsin(np.sqrt(half))
    weight = np.maximum(1 - km / 80, 0) if kernel == "bartlett" else km <= 80
    bread = np.linalg.pinv(np.column_stack([np.ones(len(air)), air["temp"]]))
    scores = np.vstack([bread * res.resid[name].to_numpy() for name in ("no2", "o3")])
    assert_allclose(res.cov_params(), scores @ weight @ scores.T * 226 / 224, rtol=1e-8)
