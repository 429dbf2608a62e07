"""Each job beside its peer or baseline, on one thread: python -m benchmarks.speed [job ...]"""

import argparse
import math
from functools import cache
from statistics import geometric_mean

from benchmarks import speed_jobs as jobs
from benchmarks.measure import Missing, measure

SHAPES = [
    (2000, 24, 3, 4),
    (2000, 168, 3, 4),
    (1000, 168, 5, 4),
    (500, 365, 4, 5),
    (2000, 100, 2, 6),
    (2000, 100, 8, 3),
]
RELEASE = "the first release"
cost = cache(measure)


def shown(found):
    error = "" if found.error is None else f", RMSE {found.error:.4f}"
    return f"{found.seconds:.3g} s, {found.peak / 1e6:,.0f} MB{error}"


def row(job, ours, name, theirs, faster=None, within=None):
    """Print one comparison, and return how many times as fast we are."""
    mine = cost(*ours)
    start = f"| {job} | {shown(mine)} | {name}"
    try:
        other = cost(*theirs, released=True) if name == RELEASE else cost(*theirs)
    except Missing as missing:
        print(f"{start} | skipped: {missing} | | |", flush=True)
        return None
    gain = other.seconds / mine.seconds
    if within is None:
        outcome = f"{gain:.3g} times as fast | {verdict(gain, faster)}"
    else:
        target = f"at most {within}: {'met' if 1 / gain <= within else 'MISSED'}"
        outcome = f"{1 / gain:.3g} times the cost | {target if within < math.inf else ''}"
    print(f"{start} | {shown(other)} | {outcome} |", flush=True)
    return gain


def verdict(gain, least):
    return "" if least is None else f"at least {least}: {'met' if gain >= least else 'MISSED'}"


def lag():
    row("Lag, 5,000 sites", (jobs.lag, 5000), "spreg", (jobs.lag_spreg, 5000), faster=30)
    row("Lag, 5,000 sites", (jobs.lag, 5000), "R", (jobs.lag_r, 5000), faster=3)
    row("Lag, 100,000 sites", (jobs.lag, 100_000), "R", (jobs.lag_r, 100_000), faster=5)


def million():
    ours = jobs.lag, 1_000_000
    row("Lag, 1,000,000 sites", ours, RELEASE, ours, faster=2)


def signature():
    for peer, least in (("iisignature", 2), ("pysiglib", 0.6)):
        gains = [
            row(f"Signature {s}", (jobs.signature, "ours", *s), peer, (jobs.signature, peer, *s))
            for s in SHAPES
        ]
        if None not in gains:
            mean = geometric_mean(gains)
            outcome = f"{mean:.3g} times as fast | {verdict(mean, least)}"
            print(f"| Signature, geometric mean | | {peer} | | {outcome} |")


def headline():
    large = jobs.headline, 20_000
    row("Headline formula, 20,000 sites", large, "2,000 sites", (jobs.headline, 2000), within=12)


def matern():
    for n in (5000, 30_000):
        for smoothness in (0.5, 1.5):
            ours = jobs.matern, n, smoothness
            theirs = jobs.matern_gpboost, n, smoothness
            row(f"Matérn {smoothness}, {n:,} sites", ours, "GPBoost", theirs, faster=3)
    large = jobs.matern, 50_000, 1.5
    row("Matérn 1.5, 50,000 sites", large, "5,000 sites", (jobs.matern, 5000, 1.5), within=13)


def folds():
    ours = jobs.air_folds, "matern"
    row(
        "Matérn `sig(traj)` on `air`, ten folds",
        ours,
        '`"none"`',
        (jobs.air_folds, "none"),
        within=5,
    )


def panel():
    for spatial in ("lag", "matern"):
        year = jobs.air_panel, spatial, 365
        tenth = jobs.air_panel, spatial, 37
        row(f'`air_daily` by `"{spatial}"`, 365 days', year, "37 days", tenth, within=12)


def gmrf():
    for boundary in ("torus", "window"):
        ours = jobs.gmrf, 2048, boundary
        row(f"GMRF, 2048², {boundary}", ours, "rfft2", (jobs.rfft2, 2048), within=15)
    ours = jobs.gmrf, 2048, "window", "auto"
    row("GMRF, 2048², window, `law=auto`", ours, "rfft2", (jobs.rfft2, 2048), within=math.inf)


def covariance():
    ours = jobs.covariance, 100_000, 500
    row("Covariance, 100,000 × 500", ours, "X.T @ X", (jobs.gram, 100_000, 500), within=8)
    gaps = jobs.covariance_gaps, 1500
    row("Covariance with gaps, 40 × 1,500", gaps, RELEASE, gaps, faster=4)


def select():
    ours = jobs.select, 1_000_000
    row("select, 1,000,000 × 50 × 3", ours, "statsmodels OLS", (jobs.ols, 1_000_000), faster=1)
    chosen = jobs.matern_candidates, 25_000, "y ~ select({})"
    full = jobs.matern_candidates, 25_000, "y ~ {}"
    row("select with Matérn, 25,000 × 20", chosen, "the full model", full, within=2)


def imports():
    loaded = jobs.importing, "from spatialreg import fit, Regression"
    base = jobs.importing, "import formulaic"
    row("Import, with all that a first fit loads", loaded, "formulaic", base)


def release():
    """No job may be slower than it was."""
    for name, job in {
        "Lag, 5,000 sites": (jobs.lag, 5000),
        "Lag, 100,000 sites": (jobs.lag, 100_000),
        f"Signature {SHAPES[2]}": (jobs.signature, "ours", *SHAPES[2]),
        "Headline formula, 2,000 sites": (jobs.headline, 2000),
        "Headline formula, 20,000 sites": (jobs.headline, 20_000),
        "Matérn 1.5, 5,000 sites": (jobs.matern, 5000, 1.5),
        "GMRF, 2048², torus": (jobs.gmrf, 2048, "torus"),
        "GMRF, 2048², window": (jobs.gmrf, 2048, "window"),
        "Covariance, 100,000 × 500": (jobs.covariance, 100_000, 500),
        "select, 1,000,000 × 50 × 3": (jobs.select, 1_000_000),
        "Import": (jobs.importing, "from spatialreg import fit, Regression"),
    }.items():
        row(name, job, RELEASE, job)


def threads():
    """By the clock, so the machine must be idle."""
    for name, job in {
        "Matérn 1.5, 30,000 sites": (jobs.matern, 30_000, 1.5),
        f"Signature {SHAPES[2]}": (jobs.signature, "ours", *SHAPES[2]),
        f"Signature {SHAPES[3]}": (jobs.signature, "ours", *SHAPES[3]),
    }.items():
        one = cost(*job).elapsed
        two = cost(*job, threads=2).elapsed
        gain = f"{one / two:.3g} times as fast"
        print(f"| {name}, two threads | {two:.3g} s | one thread | {one:.3g} s | {gain} | |")


JOBS = {
    job.__name__: job
    for job in (
        *(lag, million, signature, headline, matern, folds, panel),
        *(gmrf, covariance, select, imports, release, threads),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    chosen = parser.parse_args().jobs
    print("| Job | Ours | Against | Theirs | Ratio | Target |\n|---|---|---|---|---|---|")
    for name in chosen:
        JOBS[name]()
