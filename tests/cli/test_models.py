"""Areal models, panels and the further tables give the library's numbers."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr
from spatialreg.cli.arguments import parse_arguments
from spatialreg.options import DEFAULTS

pytestmark = pytest.mark.filterwarnings("ignore::spatialreg.SpatialRegWarning")
DURBIN = "crime ~ inc + hoval + W(inc + hoval)"
FORECAST = "no2 ~ curve(past) + (1|station)"
PANEL = ["--sites", "air_stations.csv", "--coords", "lon,lat", "--panel", "station,date"]


def table(text):
    return pd.read_csv(io.StringIO(text))


def assert_same_numbers(found, expected):
    numbers = expected.select_dtypes(float)
    assert_allclose(pd.DataFrame(found)[numbers.columns].astype(float), numbers, rtol=1e-6)


@pytest.fixture
def tracts(run):
    pytest.importorskip("geopandas")
    tracts = sr.datasets.load("columbus", geometry=True).set_crs(32617)
    tracts.to_file("tracts.gpkg", layer="tracts")
    return tracts


@pytest.fixture
def daily(run):
    """Twelve stations for a month, and then a day that is still to come."""
    days = sr.datasets.load("air_daily")[["station", "date", "no2", "wind"]]
    days = days[days.station.isin(days.station.unique()[:12]) & (days.date <= "2023-02-01")].copy()
    days.loc[days.date == days.date.max(), ["no2", "wind"]] = np.nan
    days.to_csv("daily.csv", index=False)
    return days.merge(pd.read_csv("air_stations.csv")[["station", "lon", "lat"]])


def test_every_keyword_of_fit_has_a_flag():
    flags = vars(parse_arguments(["fit", "y ~ x", "data.csv"]))
    assert set(DEFAULTS) - set(flags) == {"w", "cov_kwds", "context"}
    assert {"weights", "case_weights", "cutoff", "groups"} <= set(flags)


def test_one_command_goes_from_a_geopackage_to_the_report_of_a_durbin_model(run, tracts):
    out = run("fit", DURBIN, "tracts.gpkg", "--weights", "queen", "--report", "durbin.html")
    assert out.strip() == str(sr.fit(DURBIN, tracts, w="queen").summary()).strip()
    page = Path("durbin.html").read_text("utf-8")
    assert "W(inc)" in page
    assert "queen contiguity" in page


def test_a_layer_and_the_ids_of_a_gal_file(run, refused, tracts):
    libpysal = pytest.importorskip("libpysal")
    links = libpysal.weights.Queen.from_dataframe(tracts, ids="polyid").neighbors
    entries = (f"{site} {len(near)}\n{' '.join(map(str, near))}" for site, near in links.items())
    Path("queen.gal").write_text("\n".join(["49", *entries]))
    tracts[::-1].to_file("tracts.gpkg", layer="reversed")
    fit = ["fit", "crime ~ inc + hoval", "tracts.gpkg", "--weights", "queen.gal", "--format", "csv"]
    assert "--layer" in refused(*fit)
    assert "with --id" in refused(*fit, "--layer", "reversed", "--id", "x")
    found = table(run(*fit, "--layer", "reversed", "--id", "polyid"))
    assert_allclose(found.estimate[[1, 3]], [-1.0487282, 0.4233254], rtol=1e-5)  # R's lagsarlm


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--spatial sarar", {"spatial": "sarar"}),
        ("--spatial error --reml", {"spatial": "error", "reml": True}),
        ("--spatial error --case-weights hoval", {"spatial": "error", "weights": "hoval"}),
        (
            "--spatial none --cov-type cluster --groups polyid",
            {"spatial": "none", "cov_type": "cluster", "cov_kwds": {"groups": "polyid"}},
        ),
    ],
)
def test_flags_reach_the_library(run, flags, options):
    fit = ["fit", "crime ~ inc", "columbus.csv", "--coords", "x,y", "--format", "csv"]
    expected = sr.fit("crime ~ inc", "columbus.csv", coords=("x", "y"), **options)
    assert_same_numbers(table(run(*fit, *flags.split())), expected.tidy())


def test_further_tables_in_each_format(run):
    formula = "crime ~ inc + C(cp) + s(discbd) + (1|nsa)"
    run("fit", formula, "columbus.csv", "--coords", "x,y", "--spatial", "error", "--save", "fit")
    res = sr.load("fit")
    asked = ["--impacts", "--diagnostics", "--effects", "s(discbd)", "--means", "cp"]
    show = ["show", "fit", *asked, "--random-effects", "--alpha", "0.2"]
    found = json.loads(run(*show, "--format", "json"))
    assert_same_numbers(found["impacts"], res.impacts())
    assert_same_numbers(found["diagnostics"], res.diagnostics())
    assert_same_numbers(found["effects"]["s(discbd)"], res.effects("s(discbd)", 0.2))
    assert_same_numbers(found["means"]["cp"], res.means("cp", 0.2))
    assert_same_numbers(found["random_effects"], res.random_effects["(1|nsa)"])
    for form in ("text", "latex"):
        assert "Adjusted means of cp, with 80" in run(*show, "--format", form)
    impacts = table(run("show", "fit", "--impacts", "--format", "csv"))
    assert impacts.term.tolist() == res.impacts().index.tolist()


def test_tables_of_a_selection(run):
    asked = ["--selective", "--impacts", "--bootstrap", "3", "--seed", "5", "--save", "fit"]
    fit = ["fit", "crime + hoval ~ select(inc + open + discbd)", "columbus.csv", *asked]
    found = json.loads(run(*fit, "--format", "json"))
    res = sr.load("fit")
    assert_same_numbers(found["selective"], res.selective())
    assert_same_numbers(found["impacts"], res.refit.impacts())
    assert_allclose(pd.DataFrame(found["bootstrap"]).conf_low, res.bootstrap(3, 5).conf_int()[0])
    assert "ignores the selection" in run("show", "fit", "--impacts")


def test_saved_fits_are_compared(run):
    for name, formula in (("lag.sreg", "crime ~ inc + hoval"), ("durbin.sreg", DURBIN)):
        run("fit", formula, "columbus.csv", "--coords", "x,y", "--neighbors", "4", "--save", name)
    fits = {name: sr.load(f"{name}.sreg") for name in ("lag", "durbin")}
    both = ["compare", "lag.sreg", "durbin.sreg"]
    assert run(*both).strip() == str(sr.compare(fits)).strip()
    assert set(table(run(*both, "--names", "a,b", "--format", "csv")).model) == {"a", "b"}
    (test,) = json.loads(run(*both, "--lr-test", "--format", "json"))["lr_test"]
    assert test["df"] == 2
    assert_allclose(test["statistic"], 2 * (fits["durbin"].llf - fits["lag"].llf))


def test_a_forecast_from_two_files(run, refused, daily):
    past = ["--windows", "past=3"]
    flags = [*PANEL, *past, "--lead", "2", "--channels", "no2", "--neighbors", "3", "--save", "fit"]
    found = table(run("fit", FORECAST, "daily.csv", *flags, "--format", "csv"))
    assert "Both DATA and --sites have 'no2'" in run.err
    daily = sr.windows(daily, "station", "date", 3, "no2", lead=2, name="past")
    res = sr.fit(FORECAST, daily, coords=("lon", "lat"), panel=("station", "date"), neighbors=3)
    assert_same_numbers(found, res.tidy())

    predict = ["predict", "fit", "daily.csv", "--sites", "air_stations.csv"]
    forecast = table(run(*predict, *past))["mean"]
    assert_allclose(forecast, res.predict(daily), rtol=1e-6)
    assert forecast[daily.date == daily.date.max()].notna().all()
    assert "past=3 --lead 2" in refused(*predict, "--windows", "past=4", status=2)
    assert "--windows past=" in refused(*predict)


def test_links_between_the_sites_of_a_panel(run, daily):
    sites = daily.station.unique()
    ring = pd.DataFrame(np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0), sites, sites)
    links = ring.stack()
    links[links > 0][::-1].to_csv("links.csv", header=["weight"], index_label=["from", "to"])
    flags = ["--panel", "station,date", "--weights", "links.csv", "--cross-validate", "period"]
    found = json.loads(run("fit", "no2 ~ wind", "daily.csv", *flags, "--format", "json"))
    res = sr.fit("no2 ~ wind", daily, panel=("station", "date"), w=ring)
    assert_same_numbers(found["coefficients"], res.tidy())
    assert_same_numbers(found["cross_validate"], res.cross_validate(by="period").scores)


def test_sites_may_bring_polygons(run, tracts):
    pd.DataFrame(tracts[["polyid", "crime", "inc"]])[::-1].to_csv("counts.csv", index=False)
    flags = ["--sites", "tracts.gpkg", "--by", "polyid", "--weights", "rook", "--format", "csv"]
    found = table(run("fit", "crime ~ inc", "counts.csv", *flags))
    assert_same_numbers(found, sr.fit("crime ~ inc", tracts, w="rook").tidy())


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--panel polyid", 2, "two columns"),
        ("--cov-type cluster", 2, "--groups"),
        ("--weights quen", 1, "Did you mean 'queen'"),
        ("--weights queen", 1, '--weights "queen" links polygons'),
        ("--case-weights nsa", 1, "must be positive"),
        ("--selective", 2, "is for select()"),
        ("--impacts --diagnostics --format csv", 2, "one table"),
        ("--effects s(inc) --save fit", 1, "this model has none"),
        ("--windows past=week --by polyid --time x", 2, "number of periods"),
        ("--windows past=7", 2, "--by"),
        ("--sites wheat.csv --by polyid", 1, "--by 'polyid' is not a column of --sites"),
        ("--sites columbus.csv --by nsa", 1, "several rows"),
        ("--sites few.csv --by polyid", 1, "no row for '2'"),
    ],
)
def test_mistakes(refused, flags, status, message):
    Path("few.csv").write_text("polyid,area\n1,2.5\n")
    assert message in refused("fit", "crime ~ inc", "columbus.csv", *flags.split(), status=status)
