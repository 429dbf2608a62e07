"""The array kernels of selective inference, each against a slow route to the same number."""

import numpy as np
import pytest
from scipy import integrate, stats

import spatialreg as sr
from spatialreg.likelihood.least_squares import triangular
from spatialreg.selection import scales, wilks
from spatialreg.selection.full import FullModel
from spatialreg.selection.rule import Rule
from spatialreg.selection.truncated import Truncated


def two_tails(statistic, df, cut):
    """A statistic that is reported only beyond ±cut."""
    edges = np.sort([-np.inf, -cut, cut, statistic, np.inf])
    seen = (edges[1:] <= -cut) | (edges[:-1] >= cut)
    return Truncated(np.array([statistic]), np.array([df]), edges[None], seen[None])


@pytest.mark.parametrize(("statistic", "df"), [(2.2, 90), (-2.9, 90), (4.0, 12), (-7.0, 1e6)])
def test_the_limits_leave_the_right_mass_in_each_tail(statistic, df):
    def below(centre):
        def mass(low, high):
            return integrate.quad(stats.t(df, centre).pdf, low, high)[0] if low < high else 0

        lower = mass(-200, min(-2.1, statistic)) + mass(2.1, statistic)
        return lower / (lower + mass(statistic, -2.1) + mass(max(2.1, statistic), 200))

    law = two_tails(statistic, df, 2.1)
    (low,), (high,) = law.limits(0.1)
    assert [below(low), below(high)] == pytest.approx([0.95, 0.05], abs=1e-6)
    assert law.p_value()[0] == pytest.approx(2 * min(below(0), 1 - below(0)), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("statistic", [0.3, -4.0, 30.0, 1e7])
def test_without_truncation_it_is_the_t_interval(statistic):
    law = two_tails(statistic, 25, 0)
    expected = stats.t.interval(0.95, 25, loc=statistic)
    np.testing.assert_allclose(np.ravel(law.limits(0.05)), expected, rtol=1e-9)
    assert law.p_value()[0] == pytest.approx(2 * stats.t.sf(abs(statistic), 25), rel=1e-9, abs=0)


def test_one_coefficient_gets_its_robust_t_test():
    wald, effect, df = np.array([[9.0], [2.5], [7.0]])
    tests = wilks.rao_scott(wald, effect, effect**2, df)
    assert np.exp(tests.log_p[0]) == pytest.approx(2 * stats.t.sf(np.sqrt(9 / 2.5), 7))


@pytest.mark.parametrize("responses", ["y", "y + z"])
@pytest.mark.parametrize("terms", ["a + b + c + d", "a + b * c + g + h + d"])
def test_the_rule_on_many_effects_at_once_is_the_selection_on_each(table, responses, terms):
    formula = f"{responses} ~ e + select({terms})"
    model = sr.Selection.from_formula(formula, table)
    x, y = model._setting.design.x, model._setting.design.y
    candidates = model._candidates
    rule = Rule(FullModel(triangular(x, y), len(y)), candidates, model._options)
    estimate = np.linalg.lstsq(x, y, rcond=None)[0]
    changes = np.random.default_rng(0).normal(0, 0.25, (12, *estimate.shape)) - estimate
    effects = rule.effects + rule.as_effects(changes)
    found = np.array([rule.selects(effects, np.full(12, i)) for i in range(len(candidates))]).T
    assert 0.2 < found.mean() < 0.8
    for change, selected in zip(changes, found, strict=True):
        data = table.assign(**dict(zip(responses.split(" + "), (y + x @ change).T, strict=True)))
        assert set(np.array(candidates.names)[selected]) == set(sr.fit(formula, data).selected)


def test_the_sandwich_over_scales_equals_its_dense_form():
    rng = np.random.default_rng(0)
    n, p = 40, 3
    patterns, x, y = np.split(rng.normal(size=(n, 6 + p + 2)), [6, 6 + p], axis=1)
    bands = np.array([0, 1, 1, 2, 3, 3])
    found = scales.sandwich(triangular(patterns, x, y), bands, p, n)

    rotation = np.linalg.qr(patterns, mode="complete")[0]
    band_of = np.append(bands, np.full(n - 6, 4))
    projections = [rotation[:, band_of == b] @ rotation[:, band_of == b].T for b in range(5)]
    influence = np.linalg.pinv(x)
    annihilator = np.eye(n) - x @ influence
    forms = [annihilator @ h @ annihilator / np.trace(annihilator @ h) for h in projections]
    parts = [influence @ h @ influence.T for h in projections]
    expected = sum(np.kron(y.T @ form @ y, part) for form, part in zip(forms, parts, strict=True))
    np.testing.assert_allclose(found.matrix, expected, atol=1e-12)
    for j in range(p):
        form = sum(form * part[j, j] for form, part in zip(forms, parts, strict=True))
        assert found.df[j] == pytest.approx(np.trace(form) ** 2 / np.trace(form @ form))
