import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spatialreg as sr
from spatialreg.results.inference import Coefficients, two_sided_p, wald
from spatialreg.results.restrictions import read_restrictions

TERMS = ("Intercept", "x", "x1", "x:z", "C(g)[T.a, b]", "a-b", "I(x ** 2)", "2m")


@pytest.fixture(scope="module")
def data():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 5)), columns=list("abcyz"))
    return frame.assign(y=frame.y + frame.a + 0.5 * frame.z)


@pytest.fixture(scope="module")
def pair(data):
    return sr.fit("y ~ a + b + c", data), smf.ols("y ~ a + b + c", data).fit()


def test_inference_equals_statsmodels(pair):
    ours, theirs = pair
    for member in ("params", "bse", "tvalues", "pvalues"):
        pd.testing.assert_series_equal(getattr(ours, member), getattr(theirs, member), rtol=1e-9)
    pd.testing.assert_frame_equal(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-8)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), rtol=1e-9)


def test_prediction_intervals_equal_statsmodels(pair, data):
    ours, theirs = (res.get_prediction(data[:5]).summary_frame(alpha=0.2) for res in pair)
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8)


@pytest.mark.parametrize(
    "hypothesis",
    ["a = b", "b", "a = 1, c = 0", "a = b = c", "2 * (a - b) = c / 3 + 1", np.eye(4)[1:]],
)
def test_wald_equals_statsmodels(pair, hypothesis):
    ours, theirs = pair[0].wald_test(hypothesis), pair[1].f_test(hypothesis)
    assert ours.statistic == pytest.approx(theirs.fvalue, rel=1e-9)
    assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-8)
    assert ours.df == (theirs.df_num, theirs.df_denom)


def test_wald_does_not_depend_on_units_or_repeats(pair, data):
    expected = pair[0].wald_test("a = 0, b = 0").statistic
    scaled = sr.fit("y ~ a + b + c", data.assign(a=data.a * 1e9, b=data.b / 1e9))
    assert scaled.wald_test(["a", "b"]).statistic == pytest.approx(expected)
    assert pair[0].wald_test("a = 0, b = 0, a = b").statistic == pytest.approx(expected)


def test_wald_across_responses_is_the_test_on_their_difference(data):
    both = sr.fit("y + z ~ a + b", data)
    difference = smf.ols("I(y - z) ~ a + b", data).fit()
    assert both.wald_test("y:a = z:a").statistic == pytest.approx(difference.tvalues["a"] ** 2)
    assert both.wald_test("a").statistic == both.wald_test("y:a = 0, z:a = 0").statistic


@pytest.mark.parametrize(
    ("text", "weights", "target"),
    [
        ("x1 = x", {"x1": 1, "x": -1}, 0),
        ("x:z - -x == 1e-3", {"x:z": 1, "x": 1}, 0.001),
        ("C(g)[T.a, b] = 2", {"C(g)[T.a, b]": 1}, 2),
        ("a-b-x = `a-b` * 3", {"a-b": -2, "x": -1}, 0),
        ("(Intercept) + I(x**2)", {"Intercept": 1, "I(x ** 2)": 1}, 0),
        ("2*2m = 2", {"2m": 2}, 2),
    ],
)
def test_the_longest_name_is_read(text, weights, target):
    matrix, values, _ = read_restrictions(text, TERMS, ("y",))
    assert matrix.tolist() == [[weights.get(term, 0) for term in TERMS]]
    assert values.tolist() == [target]


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("aa = 0", "no term 'aa'. Did you mean 'a'"),
        ("a * b = 0", "not linear"),
        ("a / 0", "divides by zero"),
        ("a =", "missing"),
        ("(a", "not closed"),
        ("a b", "out of place"),
        ("1 = 1", "no coefficient"),
        ("a = 0, a = 1", "contradict"),
        ("a = 1e999", "finite"),
        ("(" * 500 + "a", "Too many"),
        (np.eye(3), "4 columns"),
        (None, "as text"),
    ],
)
def test_a_bad_restriction_is_explained(pair, hypothesis, message):
    with pytest.raises(sr.SpatialRegError, match=message):
        pair[0].wald_test(hypothesis)


@given(st.text("xz12:=,+-*/()` e.", max_size=14))
def test_any_restriction_gives_a_test_or_our_error(text):
    found = Coefficients(TERMS, ("y",), np.ones((8, 1)), np.eye(8))
    try:
        test = wald(found, *read_restrictions(text, TERMS, ("y",)))
    except sr.SpatialRegError as error:
        assert str(error)
    else:
        assert 0 <= test.pvalue <= 1


def test_p_values_keep_the_far_tail():
    assert two_sided_p(30.0, np.inf) == pytest.approx(2 * stats.norm.sf(30), rel=1e-10, abs=0)
    assert two_sided_p(-90.0, 50) == pytest.approx(2 * stats.t.sf(90, 50), rel=1e-10, abs=0)
    found = Coefficients(("x", "z"), ("y",), np.array([[30.0], [1]]), np.diag([1, np.nan]))
    test = wald(found, np.array([[1.0, 0]]), np.zeros(1), "x = 0")
    assert test.pvalue == pytest.approx(2 * stats.norm.sf(30), rel=1e-10, abs=0)
    assert "p-value < 2e-16" in str(test)
    with pytest.raises(sr.SpatialRegError, match="not known"):
        wald(found, np.eye(2), np.zeros(2), "both")


def test_each_coefficient_may_have_its_own_degrees_of_freedom():
    df = np.array([[4.5, 30], [np.inf, 7]])
    found = Coefficients(("a", "b"), ("y", "z"), np.full((2, 2), 2.0), np.eye(4), df)
    assert found.p_value == pytest.approx(2 * stats.t.sf(2, df))
    assert found.limits(0.1)[1] == pytest.approx(2 + stats.t.isf(0.05, df))
    for text, least in [("y:a, z:b", (2, 4.5)), ("z:a = z:b", (1, 7)), ("y:b", 1)]:
        assert wald(found, *read_restrictions(text, found.terms, found.responses)).df == least


@pytest.mark.parametrize("hypothesis", ["a - b", "a = 1, 2 * b + c = -0.5", np.eye(4)[1:]])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_t_test_equals_statsmodels(data, hypothesis, cov_type):
    ours = sr.fit("y ~ a + b + c", data, cov_type=cov_type).t_test(hypothesis)
    theirs = smf.ols("y ~ a + b + c", data).fit(cov_type=cov_type).t_test(hypothesis)
    for member in ("effect", "sd", "tvalue", "statistic", "pvalue"):
        assert getattr(ours, member) == pytest.approx(np.ravel(getattr(theirs, member)), rel=1e-8)
    assert ours.conf_int(0.1) == pytest.approx(theirs.conf_int(0.1), rel=1e-8)
    pd.testing.assert_frame_equal(
        ours.summary_frame().reset_index(drop=True), theirs.summary_frame().reset_index(drop=True)
    )


def test_t_test_names_its_hypotheses(data):
    both = sr.fit("y + z ~ a + b", data)
    assert list(both.t_test("2 * a = b + 1").summary_frame().index) == [
        "2 * y:a - y:b = 1",
        "2 * z:a - z:b = 1",
    ]
    assert "y:a - z:a = 0" in str(both.t_test("y:a = z:a"))
    with pytest.raises(sr.SpatialRegError, match="no coefficient"):
        both.t_test("1 = 1")
