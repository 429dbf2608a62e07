import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rcParams

import spatialreg as sr
from spatialreg.report.content import HeldOut, Panel, Summary
from spatialreg.report.drawing import site_map
from spatialreg.report.figures import figure_of
from tests.saved import make


@pytest.fixture(scope="module")
def res():
    return sr.fit("y ~ a", make.sites())


def test_a_report_of_100_000_sites_is_small(tmp_path):
    values = np.random.default_rng(0).normal(size=(100_000, 5))
    data = pd.DataFrame(values, columns=["y", "z", "a", *make.XY])
    big = sr.fit("y + z ~ a", data, coords=make.XY, spatial="none")
    assert big.report(tmp_path / "big.html").stat().st_size < 3_000_000


def test_the_call_in_a_report_makes_the_fit_again():
    values, points = make.curves()
    given = {"data": make.sites(), "w": make.ring(), "curves": values, "points": points}
    for name in ("regression", "regression-error", "selection-matern", "covariance-array"):
        first, scope = make.fitted(name), {"sr": sr, **given}
        exec(f"{first._provenance().code}\n{first._code()}", scope)
        pd.testing.assert_frame_equal(scope["res"].tidy(), first.tidy())
    assert make.fitted("regression")._provenance().code.startswith("# data: 60 rows with '")
    assert make.fitted("regression")._code() == (
        'res = sr.fit(\n    "y ~ scale(a) + g",\n    data,\n    cov_type="HC1",\n)'
    )


def test_several_results_get_contents_and_matplotlib_is_left_alone(res, tmp_path):
    style, figures = rcParams["axes.grid"], pyplot.get_fignums()
    page = sr.report([res, res], tmp_path / "two.html", title="A & B").read_text(encoding="utf-8")
    assert re.findall(r'href="#(.*?)"', page) == re.findall(r'<article id="(.*?)"', page) != []
    assert "<title>A &amp; B</title>" in page
    assert (rcParams["axes.grid"], pyplot.get_fignums()) == (style, figures)


def test_a_template_may_extend_ours_under_the_same_name(res, tmp_path):
    template = tmp_path / "report.html"
    template.write_text(
        '{% extends "report.html" %}{% block footer %}{% include "lab.txt" %}{% endblock %}'
    )
    (tmp_path / "lab.txt").write_text("Our lab: n = {{ sections[0].result.nobs }}, {{ title }}")
    page = res.report(tmp_path / "out.html", "<b>", template).read_text(encoding="utf-8")
    assert "Our lab: n = 60, &lt;b&gt;" in page
    assert "Intercept" in page


@pytest.mark.parametrize(("text", "message"), [("{{ titel }}", "titel"), ("\n{% if %}", "line 2")])
def test_a_broken_template_is_explained_and_writes_nothing(res, text, message, tmp_path):
    (tmp_path / "mine.html").write_text(text)
    with pytest.raises(sr.SpatialRegError, match=message):
        res.report(tmp_path / "out.html", template=tmp_path / "mine.html")
    assert not (tmp_path / "out.html").exists()


def test_mistakes_are_explained(res, tmp_path):
    with pytest.raises(sr.SpatialRegError, match="empty list"):
        sr.report([], tmp_path / "out.html")
    with pytest.raises(sr.SpatialRegError, match="not DataFrame"):
        sr.report([res, res.tidy()], tmp_path / "out.html")
    with pytest.raises(sr.SpatialRegError, match="no folder"):
        res.report(tmp_path / "absent" / "out.html")


def test_log_axes_are_labelled_in_plain_text():
    figure = figure_of([Panel("k", "t", "alt", lambda ax: ax.loglog([1, 1e4], [2, 5]))])
    figure.canvas.draw()
    ax = figure.axes[0]
    labels = [t.get_text() for t in (*ax.get_xticklabels(), *ax.get_yticklabels(minor=True))]
    assert {"100", "3"} <= set(labels)
    pyplot.close(figure)


def test_a_map_across_the_180th_meridian_is_in_one_piece():
    figure, ax = pyplot.subplots()
    site_map(ax, [[179, -17], [-179, -16]], [1, 2], "y", ("lon", "lat"), latlon=True)
    assert np.ptp(ax.collections[0].get_offsets()[:, 0]) == 2
    pyplot.close(figure)


def test_the_package_is_not_hidden_by_the_function_of_its_name():
    import spatialreg.report.page
    import spatialreg.report.page as page
    from spatialreg import report

    assert spatialreg.report.page is page
    assert inspect.signature(report) == inspect.signature(page.report)
    assert "cross_validate" in sr.report.__doc__
    assert pickle.loads(pickle.dumps(sr.report)) is sr.report


def test_several_fits_open_with_their_comparison(res, tmp_path):
    other = sr.fit("y ~ a + b", make.sites())
    page = sr.report([res, other], tmp_path / "two.html").read_text(encoding="utf-8")
    opening = page[page.index("<main") : page.index("<nav")]
    assert all(text in opening for text in ("y ~ a + b", f"{res.aic:.2f}", f"{other.aic:.2f}"))
    unrelated = sr.report([res, sr.fit("z ~ b", make.sites())], tmp_path / "two.html")
    assert "models compared" not in unrelated.read_text(encoding="utf-8")


def test_a_held_out_score_is_named_and_can_be_turned_off(tmp_path):
    res, asked = sr.fit("y ~ a", make.sites()), []

    def score(always):
        asked.append(always)
        return HeldOut("4 <blocks>", pd.DataFrame({"rsquared": [0.612], "coverage": [0.9]}, ["y"]))

    def page(**options):
        return res.report(tmp_path / "out.html", **options).read_text(encoding="utf-8")

    res._held_out = score
    assert "(4 &lt;blocks&gt;), it predicts 61% of the variation in y." in page()
    assert "90%" in page(cross_validate=True)
    assert "held-out data" not in page(cross_validate=False)
    assert asked == [False, True]
    with pytest.raises(sr.SpatialRegError, match="True or False"):
        page(cross_validate="no")


def test_a_p_value_stays_on_one_line():
    for start in range(60, 80):
        summary = Summary("T", None, notes=[f"{'x' * start} (p = 2.5e-07) <b> p < 2e-16"])
        assert "(p = 2.5e-07)" in summary.as_text()
    assert 'nowrap">p = 2.5e-07</span>) &lt;b&gt; <span' in summary.as_html()
    assert "p~=~2.5e-07" in summary.as_latex()
