"""Panels on real data, and their cost: ``python -m benchmarks.panels_air gaps forecast speed``."""

import contextlib
import io
import sys
import time
import warnings

import numpy as np

import spatialreg as sr
from benchmarks.measure import Cost, measure, peak_memory
from benchmarks.panels import row
from benchmarks.panels_data import AIR_KEYS, KEYS, air_days, nearest, simulate

GASES = ["no2", "o3"]
FORMULA = "no2 + o3 ~ temp + wind + blh + (1|station)"


def rsquared(observed, predicted):
    shares = ((observed - predicted) ** 2).mean() / observed.var(ddof=0)
    return ", ".join(f"{1 - share:.3f}" for share in shares)


def scores(prediction, observed):
    """R² and the coverage of 95% intervals, for each gas."""
    table = prediction.summary_frame()
    low, high = (table.xs(end, axis=1, level=1) for end in ("obs_ci_lower", "obs_ci_upper"))
    covered = ((low <= observed) & (observed <= high)).mean()
    return rsquared(observed, prediction.predicted_mean), ", ".join(f"{c:.1%}" for c in covered)


def gaps():
    """Fill a random tenth of the station-days that have both gases."""
    days = air_days().dropna()
    held = days.sample(frac=0.1, random_state=0)
    training = days.drop(held.index)
    means = training.groupby("station")[GASES].mean().loc[held["station"]].set_axis(held.index)
    row("Station means", rsquared(held[GASES], means))
    for spatial in ("lag", "error", "matern"):
        result = sr.fit(FORMULA, training, **AIR_KEYS, spatial=spatial)
        row(spatial, *scores(result.get_prediction(held.drop(columns=GASES)), held[GASES]))


def forecast():
    """Tomorrow from the last week, on complete windows, with every fourth fortnight held out."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    channels = [*GASES, "temp", "wind", "blh"]
    days = sr.windows(air_days(), "station", "date", steps=7, channels=channels, name="past")
    days = days.dropna()
    past = np.array([np.asarray(path) for path in days["past"]])
    complete = ~np.isnan(past).any(axis=(1, 2))
    days = days[complete]
    past = past[complete]
    held = ((days["date"].dt.day_of_year - 1) // 14 % 4 == 3).to_numpy()
    observed = days.loc[held, GASES]
    row("Rows", f"{(~held).sum():,} fitted, {held.sum():,} held out")
    row("Yesterday's value", rsquared(observed, past[held, -1, :2]))
    flat = past.reshape(len(past), -1)
    boosted = [
        HistGradientBoostingRegressor(max_iter=500, learning_rate=0.05, random_state=0)
        .fit(flat[~held], days.loc[~held, gas])
        .predict(flat[held])
        for gas in GASES
    ]
    row("Boosting", rsquared(observed, np.transpose(boosted)))
    for terms in ("curve(past)", "s(past)", "s(past) + (1|date)"):
        formula = f"no2 + o3 ~ {terms} + (1|station)"
        start = time.process_time()
        result = sr.fit(formula, days[~held], **AIR_KEYS, spatial="none")
        seconds = f"{time.process_time() - start:.0f} s"
        prediction = result.get_prediction(days[held].drop(columns=GASES))
        row(formula, *scores(prediction, observed), seconds)


def _timed(call, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return Cost(min(times), peak_memory())


def _air(spatial):
    days = air_days()
    return _timed(lambda: sr.fit(FORMULA, days, **AIR_KEYS, spatial=spatial))


def _balanced(sites, periods, spatial):
    frame = simulate(sites, periods, np.random.default_rng(0), common=0)
    return _timed(lambda: sr.fit("y ~ x + (1|site)", frame, **KEYS, spatial=spatial), 3)


def _spreg(sites, periods):
    import libpysal
    import spreg

    frame = simulate(sites, periods, np.random.default_rng(0), common=0)
    frame = frame.sort_values(["period", "site"])
    weights = libpysal.weights.full2W(nearest(frame[["east", "north"]].to_numpy()[:sites], 6))
    y, x = (frame[[name]].to_numpy() for name in "yx")
    with contextlib.redirect_stdout(io.StringIO()):
        return _timed(lambda: spreg.Panel_RE_Lag(y, x, weights), 2)


def speed():
    """Seconds of one core, each in a process of its own."""
    for spatial in ("lag", "matern"):
        cost = measure(_air, spatial)
        row("air_daily", spatial, f"{cost.seconds:.1f} s", f"{cost.peak / 1e9:.2f} GB")
    for size in [(50, 20), (200, 20), (200, 100)]:
        ours = measure(_balanced, *size, "lag").seconds
        theirs = measure(_spreg, *size).seconds
        row(size, f"{ours:.2f} s", f"Panel_RE_Lag {theirs:.2f} s", f"{theirs / ours:.1f} times")
    for spatial, periods in [("lag", 100), ("matern", 10)]:
        short, long = (measure(_balanced, 200, k * periods, spatial).seconds for k in (1, 10))
        row((200, periods), spatial, f"{short:.2f} s", f"{long:.2f} s", f"{long / short:.1f} times")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name in sys.argv[1:]:
        {job.__name__: job for job in (gaps, forecast, speed)}[name]()
