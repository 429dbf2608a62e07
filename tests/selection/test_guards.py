"""Selection where the model of dependence is not enough: decoys, panels, and terms beside it."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import spatialreg as sr
from benchmarks import selection_data
from benchmarks.selection import by_both_criteria
from benchmarks.selection_panel import stations

XY = ("east", "north")


def test_robust_refuses_smooth_decoys_and_keeps_a_real_term():
    found = []
    for run in range(30):
        rng = np.random.default_rng(run)
        broad, decoy = selection_data.smooth_fields(12, 2, 5.0, rng).T
        real, noise = rng.normal(size=(2, 144))
        data = selection_data.grid(12).assign(y=real + broad + noise, real=real, decoy=decoy)
        formula = "y ~ select(real + decoy, criterion=robust)"
        found.append(by_both_criteria(formula, data, coords=selection_data.XY, spatial="none"))
    assert sum("decoy" in run["bic"] for run in found) >= 12
    assert sum("decoy" in run["robust"] for run in found) <= 3
    assert all("real" in run["robust"] for run in found)


def test_robust_works_from_weights_alone_and_never_adds_evidence(table):
    w = 1.0 * (cdist(table[list(XY)], table[list(XY)]) < 1) - np.eye(len(table))
    plain = sr.fit("y ~ select(a + b + g + h)", table, w=w)
    robust = sr.fit("y ~ select(a + b + g + h, criterion=robust)", table, w=w)
    assert robust.selected == ["a", "g"]
    lost = robust.ranking["log_p"] - plain.ranking["log_p"]
    assert lost.min() > -1e-9 and lost.max() > 1
    assert "at each spatial scale" in " ".join(str(robust.summary()).split())


def test_a_panel_does_not_take_serial_dependence_for_evidence():
    chance = {"panel": 0, "nonrobust": 0}
    for run in range(12):
        data = stations(30, 20, np.random.default_rng(run))
        for cov_type in chance:
            res = sr.fit("y ~ select(.)", data, panel=("site", "day"), cov_type=cov_type)
            assert "x0" in res.selected
            chance[cov_type] += res.m - 1
    assert chance["panel"] <= 4
    assert chance["nonrobust"] >= 10
    assert any("takes the periods as independent" in note for note in res.notes)


def test_a_spatial_panel_with_site_effects_has_every_member(tmp_path):
    data = stations(20, 10, np.random.default_rng(0))
    data = data.assign(east=data["site"] % 5, north=data["site"] // 5)
    formula = "y ~ (1|site) + select(x0 + x1 + x2, criterion=robust)"
    res = sr.fit(formula, data, coords=XY, panel=("site", "day"), spatial="error")
    assert res.selected == ["x0"]
    assert res.selective()["conf_low"].item() < 1 < res.selective()["conf_high"].item()
    assert res.bootstrap(2, 0).frequencies["x0"] > 0
    assert np.isfinite(res.cross_validate(2, by="period").predictions).all()
    assert str(sr.load(res.save(tmp_path / "fit.sreg")).summary()) == str(res.summary())


@pytest.mark.parametrize("absorbed", [0, 600])
def test_random_intercepts_count_as_a_part_of_the_errors(table, absorbed, monkeypatch):
    monkeypatch.setattr("spatialreg.likelihood.problem.ABSORBED_COLUMNS", absorbed)
    table["farm"] = np.arange(len(table)) // 6
    lasting = np.random.default_rng(0).normal(size=(2, 20))[:, table["farm"]]
    table = table.assign(y=table["y"] + 3 * lasting[0], size=lasting[1])
    res = sr.fit("y ~ (1|farm) + select(a + b + size)", table)
    full = sr.fit("y ~ (1|farm) + a + b + size", table)
    np.testing.assert_allclose(res.ranking["statistic"], full.tvalues[res.ranking.index] ** 2)
    assert res.selected == ["a"]
    pd.testing.assert_frame_equal(res.penalized, sr.fit("y ~ (1|farm) + a", table).penalized)


def test_a_kept_smooth_takes_away_a_candidate_that_only_mimics_it(table):
    table = table.eval("y = y + 2 * cos(2 * c)").eval("mimic = cos(2 * c) + b / 2")
    assert "mimic" in sr.fit("y ~ c + select(a + g + mimic)", table).selected
    res = sr.fit("y ~ s(c) + select(a + g + mimic)", table)
    assert res.selected == ["a", "g"]
    assert list(res.selective()["term"]) == list(res.params.index[1:])
    assert list(res.bootstrap(2, 0).params.columns) == list(res.params.index)


@pytest.mark.parametrize("criterion", ["bic", "xi"])
def test_weights_and_an_offset_equal_the_transformed_data(table, criterion):
    root = np.sqrt(np.linspace(1, 9, len(table)))
    terms = f"select(a + b + d, criterion={criterion})"
    res = sr.fit(f"y ~ offset(c) + {terms}", table, weights=root**2)
    scaled = table.eval("y = y - c")[list("yabd")].mul(root, axis=0).assign(root=root)
    pd.testing.assert_frame_equal(res.ranking, sr.fit(f"y ~ 0 + root + {terms}", scaled).ranking)


def test_a_lagged_candidate_is_the_column_of_neighbours_means(table):
    w = np.roll(np.eye(len(table)), 1, axis=0) / 2 + np.roll(np.eye(len(table)), -1, axis=0) / 2
    table = table.assign(wb=w @ table["b"], wa=w @ table["a"]).eval("y = y + 2 * wb")
    res = sr.fit("y ~ select(a + b + W(a) + W(b))", table, w=w)
    expected = sr.fit("y ~ select(a + b + wa + wb)", table, w=w)
    assert res.selected == ["a", "W(b)"]
    np.testing.assert_allclose(res.selective().iloc[:, 2:], expected.selective().iloc[:, 2:])


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("select(a + b, criterion=robust)", {}, "Pass coords= or w="),
        ("s(c) + select(a + b, criterion=xi)", {}, r"cannot allow for s\(c\)"),
        ("select(a + b, criterion=xi)", {"panel": ("site", "day")}, "cannot allow for panel="),
        ("s(c) + select(a + c)", {}, "'c' is a candidate, but s"),
    ],
)
def test_what_a_criterion_cannot_do_is_refused(table, terms, options, message):
    data = table.assign(site=np.arange(120) % 12, day=np.arange(120) // 12)
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(f"y ~ {terms}", data, **options)


def test_clustered_errors_limit_the_evidence(table):
    table["farm"] = np.arange(len(table)) // 3
    lasting = np.random.default_rng(0).normal(size=(2, 40))[:, table["farm"]]
    table = table.assign(y=table["y"] + 3 * lasting[0] + lasting[1], size=lasting[1])
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "farm"}}
    found = sr.fit("y ~ select(a + b + size)", table, **options).ranking["p_value"]
    plain, clustered = (sr.fit("y ~ a + b + size", table, **own).pvalues for own in ({}, options))
    assert clustered["size"] > 2 * plain["size"]
    np.testing.assert_allclose(found["size"], clustered["size"], rtol=0.2)
    assert (found >= plain[found.index] * (1 - 1e-9)).all()
