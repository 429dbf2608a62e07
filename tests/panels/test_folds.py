"""Cross-validation of panels: whole sites or periods are held out, and nothing of them leaks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from benchmarks.panels_data import KEYS, nearest, simulate
from tests.panels.dense import OPTIONS

pytestmark = pytest.mark.filterwarnings("ignore:.*dropped for missing")


def changed(frame, rows, name):
    noise = np.random.default_rng(0).normal(5, 3, len(rows))
    return frame.assign(**{name: frame[name].add(pd.Series(noise, rows), fill_value=0)})


@pytest.mark.parametrize(
    ("spatial", "by"), [("lag", "site"), ("lag", "period"), ("matern", "site"), ("error", "period")]
)
def test_held_out_responses_do_not_move_their_predictions(frame, spatial, by):
    def validated(data):
        result = sr.fit("y1 ~ x + W(x) + (1|site)", data, **OPTIONS, spatial=spatial)
        return result.cross_validate(3, by=by)

    first = validated(frame)
    assert (first.folds.groupby(frame[by]).nunique() == 1).all()
    held = first.folds.index[first.folds == 1]
    second = validated(changed(frame, held, "y1"))
    assert_allclose(second.predictions[held], first.predictions[held], atol=1e-9)
    assert not np.allclose(second.predictions.drop(held), first.predictions.drop(held))
    without = sr.fit("y1 ~ x + W(x) + (1|site)", frame.drop(held), **OPTIONS, spatial=spatial)
    assert_allclose(first.predictions[held], without.predict(frame.loc[held].drop(columns="y1")))


def windowed(frame):
    days = sr.windows(frame, by="site", time="period", steps=3, channels=["y", "x"], name="past")
    return sr.fit("y ~ curve(past) + (1|site)", days, **KEYS)


def test_no_window_lets_a_held_out_period_into_its_fit():
    frame = simulate(15, 18, np.random.default_rng(0))
    first = windowed(frame).cross_validate(3, by="period")
    periods = frame["period"][first.folds.index[first.folds == 1]]
    second = windowed(changed(frame, periods.index[periods == periods.max()], "y"))
    second = second.cross_validate(3, by="period")
    assert_allclose(second.predictions[periods.index], first.predictions[periods.index], atol=1e-9)


def test_a_forecast_uses_the_past_alone():
    frame = simulate(15, 12, np.random.default_rng(0))
    result = windowed(frame.query("period < 10"))

    def forecast(data):
        days = sr.windows(data, "site", "period", steps=3, channels=["y", "x"], name="past")
        return result.predict(days.query("period == 10"), kind="reduced")

    assert_allclose(
        forecast(changed(frame, frame.query("period >= 10").index, "y")), forecast(frame)
    )
    assert not np.allclose(
        forecast(changed(frame, frame.query("period == 9").index, "y")), forecast(frame)
    )


def test_a_site_whose_neighbours_are_all_held_out_is_not_given_a_lag_of_zero():
    frame = simulate(40, 5, np.random.default_rng(0))
    frame["y"] += 1000
    links = nearest(frame[["east", "north"]].to_numpy()[::5], 3)
    result = sr.fit("y ~ x", frame, w=links, panel=KEYS["panel"])
    assert result.cross_validate(4, by="site").scores["rmse"].iloc[0] < 2 * frame["y"].std()


def test_folds_that_cannot_be_made_are_refused(frame):
    result = sr.fit("y1 ~ x", frame, **OPTIONS)
    with pytest.raises(sr.SpatialRegError, match="10 folds need as many periods"):
        result.cross_validate(by="period")
    with pytest.raises(sr.SpatialRegError, match=r'Write \(1\|site\) .* by="period"'):
        sr.fit("y1 ~ C(site)", frame, **OPTIONS).cross_validate(3)
    with pytest.raises(sr.SpatialRegError, match="by= is for panels"):
        sr.fit("y1 ~ x", frame).cross_validate(by="site")


@pytest.mark.parametrize(
    ("term", "folds"), [("(1|site)", "runs of periods"), ("C(period)", "spatial blocks")]
)
def test_report_holds_the_panels_figures_and_a_held_out_score(frame, term, folds, tmp_path):
    result = sr.fit(f"y1 ~ x + {term}", frame, **OPTIONS)
    page = result.report(tmp_path / "panel.html").read_text(encoding="utf-8")
    for words in ("Site effects on y1", "Residuals of y1 over time", "Serial correlation", folds):
        assert words in page
