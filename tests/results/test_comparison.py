import warnings

import pytest

import spatialreg as sr
from tests.saved import make


def line(shown, label):
    return next(row.split() for row in str(shown).splitlines() if row.startswith(label + " "))


def test_models_stand_side_by_side_without_a_warning():
    data = make.sites()
    results = [
        sr.fit("y ~ a", data),
        sr.fit("y ~ a + b", data[::-1], coords=make.XY),
        sr.fit("y ~ select(a + c)", data),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("error", sr.SpatialRegWarning)
        shown = sr.compare(*results, names=["plain", "lag", "chosen"])
    estimates = [float(cell.removesuffix("***")) for cell in line(shown, "a")[1:]]
    assert estimates == pytest.approx([r.params["a"] for r in results], abs=5e-4)
    assert all(cell.endswith("***") for cell in line(shown, "a")[1:])
    assert [float(x) for x in line(shown, "AIC")[1:]] == [round(r.aic, 2) for r in results]
    assert len(line(shown, "b")) == 2
    assert line(shown, "m") == ["m", str(results[2].m)]
    assert all("chosen" in text for text in (shown.as_html(), shown.as_latex()))


@pytest.mark.parametrize(
    ("formula", "rows"), [("y ~ a", slice(1, None)), ("z ~ a", slice(50)), ("y + z ~ a", slice(50))]
)
def test_likelihoods_of_different_data_are_flagged(formula, rows):
    first, second = sr.fit("y ~ a", make.sites()[:50]), sr.fit(formula, make.sites()[rows][:50])
    with pytest.warns(sr.SpatialRegWarning, match="different rows"):
        assert "cannot be compared" in " ".join(str(sr.compare(first, second)).split())


@pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")
def test_many_models_of_all_methods_fit_80_columns():
    shown = sr.compare({name: make.fitted(name) for name in make.CASES})
    assert max(map(len, str(shown).splitlines())) <= 80
    assert "Coefficients for z" in str(shown)


def test_mistakes_are_explained():
    res = make.fitted("regression")
    with pytest.raises(sr.SpatialRegError, match="was given Summary"):
        sr.compare(res, res.summary())
    with pytest.raises(sr.SpatialRegError, match="2 different names"):
        sr.compare(res, res, names=["a", "a"])


def test_likelihoods_that_do_not_compare_are_left_out():
    data = make.sites()
    a, b, odd = (sr.fit(f"y ~ {terms}", data) for terms in ("a", "b", "a + b"))
    odd._likelihood_kind = "a restricted likelihood"
    with pytest.warns(sr.SpatialRegWarning, match="different kinds.*restricted"):
        assert [float(x) for x in line(sr.compare(a, odd, b), "AIC")[1:]] == pytest.approx(
            [a.aic, b.aic], abs=0.01
        )
        assert "\nAIC  " not in str(sr.compare(a, odd))
