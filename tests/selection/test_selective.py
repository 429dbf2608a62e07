"""Intervals that allow for the selection: by brute force, against regressions, and in coverage."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg as sr
from benchmarks import selection_coverage
from spatialreg.errors import NotAvailableError

XY = ("east", "north")
LIMITS = ["conf_low", "conf_high"]


def text(res):
    return " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("responses", [["y"], ["y", "z"]])
def test_it_inverts_the_t_law_on_the_data_sets_that_select_the_term(table, responses):
    table["y"] += 0.42 * table["d"]
    left = " + ".join(responses)
    formula = f"{left} ~ e + select(a + b + d + g)"
    row = sr.fit(formula, table).selective(0.1).set_index(["response", "term"]).loc["y", "d"]
    full = sr.fit(f"{left} ~ e + a + b + d + g", table)
    expected = full.tidy().set_index(["response", "term"]).loc["y", "d"]
    np.testing.assert_allclose(row[:3], expected[:3])

    # Adding the part of d that is its own moves its estimate, and nothing independent of that.
    own = sr.fit("d ~ e + a + b + g", table).resid.to_numpy()
    direction = np.outer(own, full.sigma["y"] / full.sigma.loc["y", "y"]) * row.std_error

    def selects(t):
        moved = table.copy()
        moved[responses] += (t - row.statistic) * direction
        return "d" in sr.fit(formula, moved).selected

    def edge(inside, outside=0.0):
        assert selects(inside) and not selects(outside)
        for _ in range(12):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if selects(middle) else (inside, middle)
        return inside

    low, high = edge(-8.0), edge(8.0)

    def beyond(value):
        law = stats.t(full.df_resid, value / row.std_error)
        return law.sf(row.statistic) / (law.cdf(low) + law.sf(high))

    assert row.p_value > 5 * expected.p_value
    assert row.p_value == pytest.approx(2 * beyond(0), rel=0.03)
    assert [beyond(row.conf_low), beyond(row.conf_high)] == pytest.approx([0.05, 0.95], abs=2e-3)


@pytest.mark.parametrize(
    ("kept", "options"),
    [
        ("e", {}),
        ("e", {"cov_type": "HC1"}),
        ("e + offset(c)", {"weights": "size"}),
        ("e + W(e)", {"coords": XY, "spatial": "error", "reml": True}),
        ("e", {"coords": XY, "spatial": "lag"}),
        ("e + offset(c)", {"coords": XY, "spatial": "sarar"}),
        ("e + s(c) + (1|h)", {"coords": XY, "spatial": "matern"}),
    ],
)
def test_kept_and_overwhelming_terms_have_the_errors_of_the_full_model(table, kept, options):
    table = table.eval("y = y + 9 * a + c").assign(size=np.linspace(1, 4, len(table)))
    res = sr.fit(f"y + z ~ {kept} + select(a + b + d)", table, **options)
    found = res.selective().set_index(["response", "term"])
    full = sr.fit(f"y + z ~ {kept} + a + b + d", table, **options).tidy()
    assert list(res.selective().columns) == list(full.columns)
    expected = full.set_index(["response", "term"]).loc[found.index]
    np.testing.assert_allclose(found.iloc[:, :3], expected.iloc[:, :3], rtol=1e-5)
    rows = [("y", "a"), ("y", "e"), ("z", "e")]
    widths = [np.diff(frame.loc[rows, LIMITS]) for frame in (found, expected)]
    np.testing.assert_allclose(*widths, rtol=0.015)


@pytest.mark.parametrize("case", [("none", 1), ("error", 3)])
def test_it_covers_where_the_refit_does_not(case):
    runs = [selection_coverage.one_run(*case, run, "bic", False) for run in range(60)]
    found = selection_coverage.figures(pd.concat(run for run in runs if len(run)))
    assert 0.9 < found["selective"] < 0.99
    assert found["refit"] < 0.88


@pytest.mark.parametrize("criterion", ["bic", "robust"])
def test_units_and_the_order_of_rows_change_nothing(table, criterion):
    formula = f"y + z ~ select(a + b * c + g + d, criterion={criterion})"
    first = sr.fit(formula, table, coords=XY, spatial="error").selective()
    data = table.sample(frac=1, random_state=0).eval("y = 1e6 * y").eval("east = east + 50")
    second = sr.fit(formula, data, coords=XY, spatial="error").selective()
    scale = np.where(first["response"] == "y", 1e6, 1)[:, None]
    np.testing.assert_allclose(second[LIMITS], scale * first[LIMITS], rtol=1e-4)
    np.testing.assert_allclose(second["p_value"], first["p_value"], rtol=1e-3, atol=1e-12)
    excludes_zero = first["conf_low"] * first["conf_high"] > 0
    assert (excludes_zero == (first["p_value"] < 0.05)).all()


def test_the_summary_and_the_report_lead_with_it(table):
    res = sr.fit("y ~ select(a + b + C(g))", table)
    titles = [found.title for found in res.summary().tables]
    assert titles[0] == "Coefficients, allowing for the selection"
    assert titles[2] == "Coefficients in the refit, ignoring the selection"
    assert f"interval {res.selective()['conf_low'][0]:.2f} to" in res._story().lead[1]
    assert res._story().headline == "Selected for y: a and g"
    assert "allow for the selection" in res._panels()[0].caption


def test_xi_points_to_the_bootstrap(table):
    res = sr.fit("y ~ select(a + b, criterion=xi)", table)
    with pytest.raises(NotAvailableError, match=r"bootstrap\(\).conf_int\(\)"):
        res.selective()
    assert "bootstrap().conf_int()" in text(res)


def test_nothing_selected_gives_no_rows_and_a_bad_level_is_refused(table):
    res = sr.fit("e ~ select(b + c)", table)
    assert res.selective().shape == (0, 8)
    with pytest.raises(sr.SpatialRegError, match="alpha"):
        res.selective(95)


@pytest.mark.parametrize("criterion", ["bic", "robust"])
def test_a_saved_file_gives_it_without_a_fit(table, criterion, tmp_path, monkeypatch):
    formula = f"y + z ~ select(a + b + g, criterion={criterion})"
    res = sr.fit(formula, table, coords=XY, spatial="lag")
    back = sr.load(res.save(tmp_path / "fit.sreg"))
    monkeypatch.delattr(sr.Selection, "_choose")
    pd.testing.assert_frame_equal(back.selective(), res.selective())


def test_a_file_of_the_first_release_gives_it_too():
    old = sr.load(Path(__file__).parents[1] / "saved" / "v1" / "selection-error.sreg")
    new = sr.Selection._from_call(old.model.call).fit()
    assert len(old.selective())
    pd.testing.assert_frame_equal(old.selective(), new.selective())
