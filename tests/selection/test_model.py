"""Formulas, options, bad input and the members of a selection's result."""

import numpy as np
import pandas as pd
import pytest

import spatialreg as sr

XY = ("east", "north")


def text(res):
    return " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("spatial", ["none", "lag", "error", "matern"])
def test_the_refit_is_the_regression_on_the_selected_and_kept_terms(table, spatial):
    res = sr.fit("y ~ e + select(b + g + d + a)", table, coords=XY, spatial=spatial)
    plain = sr.fit("y ~ e + g + a", table, coords=XY, spatial=spatial)
    assert (res.selected, res.m) == (["a", "g"], 2)
    assert isinstance(res.refit.model, sr.Regression)
    pd.testing.assert_frame_equal(res.tidy(), plain.tidy())
    assert (res.llf, res.aic, res.bic) == (plain.llf, plain.aic, plain.bic)
    new = table.loc[:5, ["a", "e", "g", *XY]].eval("east = east + 0.1")
    pd.testing.assert_series_equal(res.predict(new), plain.predict(new))
    assert "Always kept: e" in text(res)
    assert "ignore the selection" in text(res)


def test_the_default_dependence_follows_what_is_given(table):
    ring = np.roll(np.eye(len(table)), 1, axis=0)
    for options, name in [({}, "none"), ({"coords": XY}, "matern"), ({"w": ring}, "error")]:
        assert sr.fit("y ~ select(a + b)", table, **options).glance()["spatial"].item() == name


def test_a_dot_leaves_out_responses_coordinates_and_kept_terms(table):
    res = sr.fit("y + z ~ e + select(. - h)", table, coords=XY, spatial="error")
    assert sorted(res.ranking.index) == ["a", "b", "c", "d", "g"]


def test_factors_and_splines_move_whole(table):
    table["y"] += 2 * np.sin(2 * table["e"])
    res = sr.fit("y ~ select(a + bs(e, df=5) + bs(b, df=5) + C(g) + C(h))", table)
    assert set(res.selected) == {"a", "bs(e, df=5)", "C(g)"}
    assert len(res.params) == 1 + 1 + 5 + 2


@pytest.mark.parametrize("criterion", ["bic", "xi"])
def test_an_interaction_follows_its_main_effects(table, criterion):
    res = sr.fit(f"z ~ select(a * d + b * c * e, criterion={criterion})", table)
    order = list(res.ranking.index)
    assert {"b", "c", "b:c"} <= set(res.selected)
    for position, term in enumerate(order):
        assert not any(set(later.split(":")) < set(term.split(":")) for later in order[position:])


@pytest.mark.parametrize("criterion", ["bic", "xi"])
def test_a_kept_interaction_keeps_its_main_effects(table, criterion):
    res = sr.fit(f"y ~ h:e + select(a + h + e + b, criterion={criterion})", table)
    assert set(res.selected[:2]) == {"h", "e"}
    assert res.selection["m"].min() == 2
    assert "could not be dropped: 'h', 'e'" in text(res)


@pytest.mark.parametrize("start", ["", "0 + "])
@pytest.mark.parametrize("spatial", ["none", "lag", "matern"])
def test_the_empty_model_has_every_member(table, start, spatial, tmp_path):
    res = sr.fit(f"e ~ {start}select(b + c)", table, coords=XY, spatial=spatial)
    assert (res.selected, res.m) == ([], 0)
    assert "No candidate was selected" in text(res)
    assert "No term was selected" in res._story().headline
    assert np.isfinite(res.predict(table[:3])).all()
    assert res.simulate(2, 0).shape == (2, len(table))
    assert set(res.bootstrap(2, 0).frequencies.index) == {"b", "c"}
    assert text(sr.load(res.save(tmp_path / "fit.sreg"))) == text(res)


def test_the_full_set_may_be_selected(table):
    res = sr.fit("y ~ select(g + a)", table)
    assert res.selected == ["a", "g"]
    assert "Every candidate was selected." in res.notes


@pytest.mark.parametrize("m", [0, 1, 4])
def test_m_fixes_the_number_of_terms(table, m):
    res = sr.fit(f"y ~ select(a + b + c + g, m={m})", table)
    assert res.selected == list(sr.fit("y ~ select(a + b + c + g)", table).ranking.index[:m])
    assert res.selection.query("selected")["m"].item() == m


def test_a_gap_in_a_dropped_candidate_still_costs_the_row(table, tmp_path):
    table = table.set_axis(np.arange(len(table)) // 2)
    table.iloc[[3, 8], table.columns.get_loc("b")] = np.nan
    with pytest.warns(sr.SpatialRegWarning, match="2") as caught:
        res = sr.fit("y ~ select(a + b + g)", table, coords=XY, spatial="error")
    complete = sr.fit("y ~ select(a + b + g)", table.dropna(), coords=XY, spatial="error")
    assert len(caught) == 1
    assert "b" not in res.selected
    pd.testing.assert_frame_equal(res.ranking, complete.ranking)
    pd.testing.assert_series_equal(res.resid, complete.resid)
    assert res.predict().index.equals(table.index)
    refit = sr.load(res.refit.save(tmp_path / "refit.sreg"))
    pd.testing.assert_series_equal(refit.resid, res.resid)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("select(a + b + twin)", "collinear: 'twin' is a linear combination of 'a'"),
        ("a + select(b + twin)", "collinear: 'twin' is a linear combination of 'a'"),
        ("select(a + b + I(a - b))", "linear combination of 'a', 'b'"),
        ("select(a + one)", "'one' is constant"),
        ("select(a + echo)", "'y' is an exact linear combination"),
        ("select(a + C(row))", "too many terms for the rows|level"),
        ("0 + select(g + h)", "columns of 'h' depend on which other terms"),
        ("select(g:a + h:a)", "depend on which other terms"),
        ("select(a + b, criterion=bci)", "Did you mean 'bic'"),
        ("select(a + b, gama=0.1)", "Did you mean 'gamma'"),
        ("select(a + b, gamma=0.1)", 'add criterion="xi"'),
        ("select(a + b, criterion=xi, beta=0.5)", "beta must be a number between 0 and 0.5"),
        ("select(a + b, m=3)", "more terms than the 2"),
        ("select(a + b, m=0, criterion=xi)", "at least 1"),
    ],
)
def test_bad_input_names_its_cause(table, terms, message):
    data = table.assign(twin=table.a, one=1.0, echo=table.y, row=np.arange(len(table)))
    with pytest.raises(sr.SpatialRegError, match=message):
        sr.fit(f"y ~ {terms}", data, coords=XY)


def test_few_rows_are_refused_or_noted(table):
    formula = "y + z ~ select(a + b + c + d + e)"
    for rows in (5, 6, 7):
        with pytest.raises(sr.SpatialRegError, match=f"{rows} rows"):
            sr.fit(formula, table[:rows])
    assert "6 columns for only 8 rows" in text(sr.fit(formula, table[:8]))


@pytest.mark.parametrize(
    "terms", ["0 + select(g + a + b)", "0 + h + select(g + a)", "select(g / a)"]
)
def test_each_criterion_belongs_to_the_model_that_would_be_refitted(table, terms):
    res = sr.fit(f"y ~ {terms}", table)
    fits = [sr.fit(f"y ~ {terms[:-1]}, m={m})", table) for m in res.selection["m"]]
    excess = res.selection["criterion"] - [fit.bic for fit in fits]
    np.testing.assert_allclose(excess, excess[0])


def test_robust_errors_reach_the_refit_and_a_note_says_that_the_choice_ignores_them(table):
    res = sr.fit("y ~ select(a + b + g)", table, cov_type="HC1")
    pd.testing.assert_series_equal(res.bse, sr.fit("y ~ a + g", table, cov_type="HC1").bse)
    assert "cov_type changes only" in text(res)
    assert res.bootstrap(3, 0).frequencies["a"] == 1


def test_a_close_choice_is_noted(table):
    rest = sr.fit("y ~ a + b", table).resid
    unique = sr.fit("b ~ a", table).resid
    # With this share of the residual variance, b gains exactly 1 more than its penalty.
    share = np.expm1((np.log(len(table)) + 1) / len(table))
    table["y"] = 2 * table.a + rest + unique * np.sqrt(share * (rest @ rest) / (unique @ unique))
    assert "only 1.00 higher without b" in text(sr.fit("y ~ select(a + b)", table))


def test_the_bootstrap_selects_anew_and_aligns_the_estimates(table):
    res = sr.fit("y ~ select(b + g + c + e + a)", table, coords=XY, spatial="lag")
    boot = res.bootstrap(60, seed=0)
    assert list(boot.frequencies.index) == list(res.ranking.index)
    assert (boot.frequencies[["a", "g"]] == 1).all()
    assert 0 < boot.frequencies[["b", "c", "e"]].mean() < 0.4
    assert list(boot.params.columns) == list(res.params.index)
    assert (abs(boot.params.mean() - res.params) < res.bse).all()
    np.testing.assert_allclose(boot.params.std(), res.bse, rtol=0.35)


def test_a_term_that_a_draw_drops_is_zero_there(table):
    boot = sr.fit("y ~ select(a + b + c + e, m=2)", table).bootstrap(30, seed=0)
    weak = boot.params.columns.difference(["Intercept", "a"]).item()
    assert 0 < boot.frequencies[weak] < 1
    assert (boot.params[weak] != 0).mean() == boot.frequencies[weak]


def test_cross_validation_selects_without_the_fold(table):
    formula, folds = "y ~ select(a + b + c + d + g)", np.arange(len(table)) % 3
    found = sr.fit(formula, table).cross_validate(folds)
    expected = sr.fit(formula, table[folds != 1]).predict(table[folds == 1])
    pd.testing.assert_series_equal(found.predictions[folds == 1], expected)


def test_a_full_model_that_does_not_converge_is_said(table, monkeypatch):
    monkeypatch.setattr("spatialreg.spatial.logdet.LogDeterminant.refine", lambda *_: True)
    monkeypatch.setattr("spatialreg.dependence.composed._REFINEMENTS", 1)
    with pytest.warns(sr.SpatialRegWarning) as caught:
        res = sr.fit("y ~ select(a + b)", table, coords=XY, spatial="error")
    assert "with all the candidates did not converge" in str(caught[0].message)
    assert str(caught[0].message) in res.notes


@pytest.mark.parametrize("criterion", ["bic", "xi"])
def test_report_and_saved_file_keep_the_ranking_and_awkward_names(table, criterion, tmp_path):
    data = table.rename(columns={"a": "<script>$x_&5%$"})
    res = sr.fit(f"y ~ select(`<script>$x_&5%$` + b + g, criterion={criterion})", data)
    page = res.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(part in page for part in ("Ranking of", "number of terms", "Coefficients"))
    back = sr.load(res.save(tmp_path / "fit.sreg"))
    pd.testing.assert_frame_equal(back.ranking, res.ranking)
    pd.testing.assert_frame_equal(back.glance(), res.glance())
    pd.testing.assert_frame_equal(back.bootstrap(2, 0).params, res.bootstrap(2, 0).params)
