"""Results pass for statsmodels' own."""

import gc

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import spatialreg as sr
from tests.saved import make


@pytest.mark.parametrize("formula", ["y ~ g + a", "y ~ 0 + b + a", "y ~ 0 + g + a"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_least_squares_has_statsmodels_figures(formula, cov_type):
    ours = sr.fit(formula, make.sites(), cov_type=cov_type)
    theirs = smf.ols(formula, make.sites()).fit(cov_type=cov_type)
    for member in ("df_model", "df_resid", "rsquared", "rsquared_adj"):
        assert getattr(ours, member) == pytest.approx(getattr(theirs, member), rel=1e-10)
    hypothesis = f"{ours.params.index[0]} = 0.1, a = 2"
    for member in ("fvalue", "pvalue", "df_num", "df_denom"):
        expected = getattr(theirs.f_test(hypothesis), member)
        assert getattr(ours.f_test(hypothesis), member) == pytest.approx(expected, rel=1e-8)
    assert str(summary_col([ours], stars=True)) == str(summary_col([theirs], stars=True))


def test_summary_col_takes_every_method():
    names = ("regression-error", "regression-matern", "selection-matern", "gmrf", "covariance")
    results = [*map(make.fitted, names), sr.fit("y ~ a", make.sites(), coords=make.XY)]
    table = summary_col(results).tables[0]
    for column, result in zip(table.columns, results, strict=True):
        assert result.model.endog_names == "y"
        shown = table[column][result.model.exog_names]
        assert list(shown) == [f"{value:.4f}" for value in result.params]


def test_figures_that_do_not_apply_say_so():
    with pytest.raises(sr.SpatialRegError, match="cross_validate"):
        make.fitted("regression-error").rsquared_adj  # noqa: B018
    assert not hasattr(make.fitted("covariance"), "df_resid")
    model = make.fitted("regression").model
    gc.collect()
    with pytest.raises(sr.SpatialRegError, match="come with the fit"):
        model.exog_names  # noqa: B018
