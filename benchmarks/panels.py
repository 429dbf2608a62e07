"""Panels on simulated data: ``python -m benchmarks.panels coverage shocks jacobian``."""

import sys
import warnings

import numpy as np

import spatialreg as sr
from benchmarks.panels_data import KEYS, RHO, SLOPE, simulate

SIZES = [(200, 5), (50, 20), (12, 365), (200, 100)]
RUNS = 400
TRUTH = {"x": SLOPE, "W(y)": RHO}


def runs(sites, periods, formula, spatial, count=RUNS, shares=None, **options):
    """Fit `count` panels. Of twelve sites, each has three neighbours."""
    neighbors = min(6, sites // 4)
    for seed in range(count):
        rng = np.random.default_rng([sites, periods, seed])
        frame = simulate(sites, periods, rng, spatial, neighbors, **shares or {})
        yield sr.fit(formula, frame, **KEYS, spatial=spatial, neighbors=neighbors, **options)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def figures(results):
    """The bias and the coverage of the slope, and of any ρ."""
    found = []
    for result in results:
        names = result.params.index.intersection(list(TRUTH))
        truth = np.array([TRUTH[name] for name in names])
        low, high = result.conf_int().loc[names].to_numpy().T
        found.append([result.params[names] - truth, (low <= truth) & (truth <= high)])
    bias, covered = np.mean(found, axis=0)
    return ", ".join(f"{b:+.3f}" for b in bias), ", ".join(f"{c:.1%}" for c in covered)


def coverage():
    """Under site effects, common shocks and serial correlation, in x and in the errors."""
    row("Sites × periods", "Least squares, naive", "Least squares", "Lag: slope, ρ")
    for sites, periods in SIZES:
        plain = "y ~ x + C(period)" if periods < 10 else "y ~ x"
        lagged = "y ~ x + (1|site) + " + ("C(period)" if periods < 10 else "(1|period)")
        row(
            f"{sites} × {periods}",
            figures(runs(sites, periods, plain, "none", cov_type="nonrobust"))[1],
            figures(runs(sites, periods, plain, "none"))[1],
            figures(runs(sites, periods, lagged, "lag"))[1],
        )


def shocks():
    """A lag model that has no term for the periods: its bias, and how often a note says so."""
    row("Sites × periods", "SD of the shocks", "Bias", "Coverage", "Noted")
    for sites, periods in SIZES[:2]:
        for common in (0.7, 0):
            shares = {"common": common}
            results = list(runs(sites, periods, "y ~ x + (1|site)", "lag", 100, shares))
            noted = np.mean(["add (1|period)" in " ".join(r.notes) for r in results])
            row(f"{sites} × {periods}", common, *figures(results), f"{noted:.0%}")


def jacobian():
    """The bias of ρ beside fixed effects of sites and periods, and the coverage of its interval."""
    row("Sites × periods", "REML", "REML with the whole Jacobian", "reml=False")

    def of_rho(results):
        return ", ".join(cell.split(", ")[1] for cell in figures(results))

    for sites, periods in [(50, 3), (50, 10), (12, 50)]:
        setup = (sites, periods, "y ~ x + C(site) + C(period)", "lag", 300, {"memory": 0})
        restricted = list(runs(*setup, cov_type="nonrobust"))
        whole = np.mean([_with_whole_jacobian(result) for result in restricted]) - RHO
        full = runs(*setup, cov_type="nonrobust", reml=False)
        row(f"{sites} × {periods}", of_rho(restricted), f"{whole:+.3f}", of_rho(full))


def _with_whole_jacobian(result):
    """ρ with n − p for n and nothing else changed: that of the same weights without a panel."""
    call = result.model.call
    weights = result.model._setting.space.weights
    return sr.fit(call.formula, call.table, w=weights, reml=True).rho


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name in sys.argv[1:]:
        {job.__name__: job for job in (coverage, shocks, jacobian)}[name]()
