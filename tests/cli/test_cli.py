import csv
import html
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatialreg as sr

HEADLINE = "no2 + o3 ~ sig(traj, m=auto)"
PATHS = ["--paths", "traj=air_weather.csv", "--by", "station", "--time", "week"]
CRIME = ["fit", "crime ~ inc + hoval", "columbus.csv"]


def table(text):
    return pd.read_csv(io.StringIO(text))


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_headline_model_from_two_files_gives_the_librarys_numbers(run):
    air = sr.datasets.load("air")
    res = sr.fit(HEADLINE, air, coords=("lon", "lat"))
    flags = ["--coords", "lon,lat", "--save", "air.sr", "--format", "json"]
    got = strict(run("fit", HEADLINE, "air_stations.csv", *PATHS, *flags))
    assert (got["m"], got["nobs"], got["notes"]) == (res.m, 226, list(res.notes))
    pd.testing.assert_frame_equal(pd.DataFrame(got["coefficients"]), res.tidy(), rtol=1e-12)

    predicted = table(run("predict", "air.sr", "air_stations.csv", *PATHS))
    assert predicted.station.tolist() == air.station.tolist()
    assert_allclose(predicted[["no2_mean", "o3_mean"]], res.predict(air), rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("crime ~ inc + hoval", "columbus"),
        ("crime ~ select(inc + hoval + open)", "columbus"),
        ("yield ~ gmrf(row, col)", "wheat"),
        ("sst ~ cov(month, by=year)", "elnino"),
    ],
)
def test_each_method_fits_saves_and_predicts_in_each_format(run, formula, name):
    data = sr.datasets.load(name)
    res, fit = sr.fit(formula, data), ["fit", formula, f"{name}.csv", "--format"]
    assert run(*fit, "text", "--save", "fit.sr").strip() == str(res.summary()).strip()
    assert run(*fit, "latex").strip() == res.summary().as_latex().strip()
    assert_allclose(table(run(*fit, "csv", "--alpha", "0.2")).conf_low, res.tidy(0.2).conf_low)
    assert len(strict(run(*fit, "json"))["selection"]) == len(res.selection)

    assert_allclose(table(run("predict", "fit.sr"))["mean"], res.predict())
    data.iloc[:12].to_csv("new.csv", index=False)
    predict = ["predict", "fit.sr", "new.csv", "--format"]
    rows = pd.DataFrame(strict(run(*predict, "json")))
    assert_allclose(rows["mean"], res.predict(data.iloc[:12]))
    assert len(run(*predict, "text").splitlines()) == 13
    assert r"obs\_ci\_upper" in run(*predict, "latex")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--coords x y --neighbors 4", {"coords": ("x", "y"), "neighbors": 4}),
        ("--coords x,y --spatial error", {"coords": ("x", "y"), "spatial": "error"}),
        ("--coords x,y --latlon", {"coords": ("x", "y"), "latlon": True}),
        ("--cov-type HC1", {"cov_type": "HC1"}),
        (
            "--coords x,y --spatial none --cov-type conley --cutoff 5",
            {
                "coords": ("x", "y"),
                "spatial": "none",
                "cov_type": "conley",
                "cov_kwds": {"cutoff": 5},
            },
        ),
    ],
)
def test_flags_reach_the_library(run, flags, options):
    expected = sr.fit(CRIME[1], "columbus.csv", **options).tidy()
    got = table(run("fit", *flags.split(), *CRIME[1:], "--format", "csv"))
    assert_allclose(got[["estimate", "std_error"]], expected[["estimate", "std_error"]])


def test_weights_from_a_table_of_links(run):
    data = sr.datasets.load("columbus")
    distance = np.hypot(*(np.subtract.outer(*[data[c].to_numpy()] * 2) for c in "xy"))
    w = np.where((distance > 0) & (distance < 5), np.exp(-distance), 0)
    i, j = np.nonzero(w)
    links = pd.DataFrame({"from": i + 1, "to": j + 1, "weight": w[i, j]})
    links.to_csv("links.csv", index=False)
    data.iloc[::-1].to_csv("columbus.csv", index=False)
    got = table(run(*CRIME, "--weights", "links.csv", "--id", "polyid", "--format", "csv"))
    assert_allclose(got.estimate, sr.fit(CRIME[1], data, w=w).params, rtol=1e-6)


def test_resaved_files_give_the_same_fit(run):
    clean = run(*CRIME)
    european = sr.datasets.load("columbus").to_csv(index=False, sep=";", decimal=",")
    Path("columbus.csv").write_bytes(f"Crime, 1980\n\n{european}".encode("utf-16"))
    assert run(*CRIME) == clean


def test_text_stays_text_and_gaps_stay_valid(run):
    data = sr.datasets.load("columbus").rename(columns={"inc": "=inc"})
    data = data.assign(mean=1, name=["=1+1", "+a", "-b", "@c", "a\r=d", *["ok"] * 44], low=-1.5)
    data.loc[0, "hoval"] = np.nan
    data.to_csv("odd.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    outputs = [run("fit", "crime ~ `=inc` + hoval", "odd.csv", "--save", "f", "--format", "csv")]
    assert run.err.startswith("spatialreg: warning: ")
    outputs.append(run("predict", "f", "odd.csv"))
    for cell in (cell for out in outputs for row in csv.reader(io.StringIO(out)) for cell in row):
        assert not cell.startswith(tuple("=+-@")) or np.isfinite(float(cell))
    run("predict", "f", "odd.csv", "-o", "out.csv")
    back = sr.read("out.csv")
    assert back.name[:4].tolist() == data.name[:4].tolist()
    assert back.low[0] == -1.5
    assert strict(run("predict", "f", "odd.csv", "--format", "json"))[0]["predicted_mean"] is None


def test_reports(run):
    run(*CRIME, "--save", "a.sr", "--report", "a.html", "--title", "Only one")
    run("report", "a.sr", "a.sr", "both.html")
    assert "Only one" in Path("a.html").read_text("utf-8")
    assert "hoval" in Path("both.html").read_text("utf-8")


def test_demo_prints_four_summaries_and_writes_one_report(run):
    out, page = run("demo"), Path("spatialreg-demo.html").read_text("utf-8")
    for text in (out, page):
        places = [text.index(term) for term in ("sig(traj", "select(inc", "gmrf(row", "cov(month")]
        assert places == sorted(places)
    assert run.err == ""
    assert not re.search(r"\b0 of \d", out)
    assert "Mercer and Hall" in page
    calls = re.findall(r"<pre><code>(.*?)</code>", page, re.DOTALL)
    assert len(calls) == 4
    for call in calls:
        exec(html.unescape(call), scope := {})
        assert str(scope["res"].summary()) in out


def test_datasets(run):
    assert all(name in run("datasets") for name in sr.datasets.names())
    assert "Mercer and Hall" in run("datasets", "wheat")
    run("datasets", "wheat", "--export", "new/folder")
    assert sr.read("new/folder/wheat.csv").equals(sr.datasets.load("wheat"))


@pytest.mark.parametrize(
    ("argv", "status", "message"),
    [
        (["fitt"], 2, "invalid choice"),
        (["fit", "y ~ x"], 2, "DATA"),
        (["fit", "columbus.csv", "y ~ x"], 1, "~"),
        (["fit", "y ~ x + ) z", "columbus.csv"], 1, "y ~ x + <here> ) z"),
        ([*CRIME, "--spatial", "lag"], 1, "--coords or --weights"),
        (["fit", "y ~ x", "none.csv"], 1, "no file 'none.csv'"),
        (["fit", "crime ~ incc", "columbus.csv"], 1, "Did you mean 'inc'"),
        (["fit", "y ~ x", "stray.csv"], 1, "'<0.5' on line 3"),
        (["fit", "y ~ x", "dates.csv"], 1, "--dayfirst or --no-dayfirst"),
        (["fit", "y ~ x", "marks.csv"], 1, "--decimal ','"),
        (["fit", HEADLINE, "air_stations.csv"], 1, "--paths traj=FILE"),
        (["fit", HEADLINE, "air_stations.csv", *PATHS[:4]], 2, "--time"),
        (["fit", HEADLINE, "air_stations.csv", *PATHS[:5], "wek"], 1, "--time 'wek'"),
        (["fit", "yield ~ gmrf(row, col)", "wheat.csv", "--coords", "a,b"], 1, "--coords does"),
        ([*CRIME, "--coords", "x,yy"], 1, "yy"),
        ([*CRIME, "--cutoff", "3"], 2, "conley"),
        ([*CRIME, "--alpha", "5"], 1, "--alpha"),
        ([*CRIME, "--weights", "marks.csv"], 2, "--id"),
        ([*CRIME, "--weights", "wheat.csv", "--id", "nsa"], 1, "repeats"),
        ([*CRIME, "--save", "ok.sr", "--report", "none/a.html"], 1, "no folder"),
        ([*CRIME, "--save", "./columbus.csv"], 1, "overwritten"),
        ([*CRIME, "--save", "a", "-o", "a"], 1, "overwritten"),
        (["predict", "columbus.csv"], 1, "columbus.csv"),
        (["report", "none.sr"], 1, "none.sr"),
        (["datasets", "weat"], 1, "Did you mean 'wheat'"),
        (["datasets", "--export"], 1, "exists and differs"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(refused, argv, status, message):
    Path("stray.csv").write_text("x,y\n1,2\n<0.5,3\n2,5\n4,1\n")
    Path("dates.csv").write_text("x,y\n01/02/2024,1\n")
    Path("marks.csv").write_text("x;y\n1,234;1\n")
    Path("elnino.csv").write_text("mine")
    assert message in refused(*argv, status=status)


def test_runs_as_a_module():
    done = subprocess.run([sys.executable, "-m", "spatialreg", "--version"], capture_output=True)
    assert (done.returncode, done.stdout.split()) == (0, [b"spatialreg", sr.__version__.encode()])
