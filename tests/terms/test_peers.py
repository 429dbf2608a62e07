"""Random intercepts against lme4, and smooths against mgcv, as stored by reference/make.R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr

R = json.loads((Path(__file__).parent / "reference" / "r.json").read_text())


@cache
def load(name):
    if name in ("air", "elnino"):
        return sr.datasets.load(name)
    if name == "daily":
        daily = sr.datasets.load("air_daily")[::25].dropna(subset="o3")
        return daily.assign(dryness=daily.temp - daily.rh / 7.3 + daily.blh / 911)
    wheat = sr.datasets.load("wheat")
    wheat = wheat.assign(strip=(wheat.col - 1) // 5, band=(wheat.row - 1) // 4)
    return wheat if name == "wheat" else wheat[(wheat.row * 7 + wheat.col**2) % 5 != 0]


def cases(package):
    return pytest.mark.parametrize("case", R[package], ids=lambda case: case["formula"])


@cases("lme4")
def test_random_intercepts_equal_lme4s(case):
    res = sr.fit(case["formula"], load(case["data"]), reml=case["reml"])
    effects = np.concatenate([table["estimate"] for table in res.random_effects.values()])
    assert_allclose(res.params, case["params"], rtol=1e-5)
    assert_allclose(res.bse, case["bse"], rtol=1e-5)
    assert_allclose(np.sqrt(np.ravel(res.sigma)), case["sigma"], rtol=1e-5)
    assert_allclose(np.sort(res.penalized["sd"]), case["sd"], rtol=1e-5)
    assert_allclose(res.llf, case["llf"], atol=1e-5)
    assert_allclose(res.fittedvalues[:30], case["fitted"], atol=1e-5)
    assert_allclose(np.sort(effects), case["effects"], atol=1e-5)
    if case["reml"]:
        df = [res.f_test(term).df_denom for term in res.params.index]
        assert_allclose(df, case["df"], rtol=1e-3)


@cases("mgcv")
def test_smooths_are_close_to_mgcvs(case):
    res = sr.fit(case["formula"], load(case["data"]))
    effects = res.effects(case["term"])[::3]
    assert np.abs((effects["estimate"] - case["estimate"]) / case["std_error"]).max() < 0.25
    assert_allclose(effects["std_error"], case["std_error"], rtol=0.05)
    assert_allclose(np.sqrt(np.ravel(res.sigma)), case["sigma"], rtol=1e-3)
    assert_allclose(res.penalized.loc[case["term"], "edf"], case["edf"], atol=0.25)
