"""The simulations of Verzelen's two papers, and the choice of m on large fields.

Run ``python -m benchmarks.gmrf_risk [torus] [window] [variogram] [noise] [large]``; all by default.
Risks are 100 times the mean prediction loss, for isotropic fits to fields of known mean zero.
"""

import importlib.util
import sys
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr
from benchmarks import gmrf_fields as fields
from benchmarks.gmrf_fields import CORRELATIONS, WindowLoss, with_error

# By φ: the paper's risks for the slope heuristic, AIC and BIC.
TABLE_1 = {
    0.0: (1.6, 1.2, 0.01),
    0.0125: (3.2, 3.1, 1.9),
    0.015: (4.2, 4.3, 3.7),
    0.0175: (7.2, 6.4, 9.7),
}
# By field: the paper's risks for the slope heuristic and for variogram kriging; GSTools' model.
TABLES_2_3_5 = {
    "exponential": (0.77, 0.08, "Exponential"),
    "circular": (6.2, 9.1, "Circular"),
    "spherical": (2.7, 2.9, "Spherical"),
    "Matérn 0.05": (4.6, 13.0, "Matern"),
    "Matérn 0.25": (1.7, 9.9, "Matern"),
    "Matérn 1": (0.36, 2.7, "Matern"),
    "wave 0.25": (26.0, 81.8, "JBessel"),
    "wave 0.5": (5.3, 80.0, "JBessel"),
}
SIDE = 20
# The paper krigs from an 11 × 11 square. Its σ² = 0.658 for the wave model is that square's.
KRIGING_SIDE = 11


def fit(field, **options):
    return sr.GMRF(field, **{"isotropic": True, "demean": False, "law": "markov"} | options).fit()


def torus(runs=1000, likelihood_runs=300):
    """Table 1: a GMRF on a 20 × 20 torus, with θ = φ within distance √17."""
    rng, rows = np.random.default_rng(1), {}
    distances = fields.torus_distances((SIDE, SIDE))
    for phi, paper in TABLE_1.items():
        density = 1 / (1 - np.fft.fft2(phi * ((distances > 0) & (distances < 4.2))).real)
        drawn = [fields.on_torus(density, rng) for _ in range(runs)]
        counts = {"slope": runs, "aic": likelihood_runs, "bic": likelihood_runs}
        for (criterion, count), printed in zip(counts.items(), paper, strict=True):
            fits = (fit(x, torus=True, max_m=20, criterion=criterion) for x in drawn[:count])
            losses = [fields.torus_loss(result, density) for result in fits]
            ratio = 100 * np.mean(losses) / printed
            rows[criterion, phi] = (count, with_error(losses), printed, round(ratio, 2))
    return pd.DataFrame(rows, ["runs", "risk", "paper", "ratio"]).T.sort_index()


def _windows(name, runs):
    """Give the same fields to every method, and their loss."""
    rng = np.random.default_rng([2, list(CORRELATIONS).index(name)])
    drawn = fields.small_windows(CORRELATIONS[name], SIDE, runs, rng)
    return drawn, WindowLoss(CORRELATIONS[name], KRIGING_SIDE)


def window(runs=400):
    """Tables 2, 3 and 5: fields that are not Markov, on a 20 × 20 window, with d ≤ 18."""
    rows = {}
    for name, (paper, *_) in TABLES_2_3_5.items():
        drawn, loss = _windows(name, runs)
        fits = [fit(x, max_m=17) for x in drawn]
        losses = [loss(result.theta) for result in fits]
        rows[name] = {
            "runs": runs,
            "risk": with_error(losses),
            "paper": paper,
            "ratio": 100 * np.mean(losses) / paper,
            "σ²": loss.best,
            "median m": np.median([result.m for result in fits]),
            "plug-in": np.mean(["plug-in" in " ".join(result.notes) for result in fits]),
            "unconverged": np.mean(["converge" in " ".join(result.notes) for result in fits]),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    # The exponential field is in both tables: in Table 3 it is Matérn's with κ = 0.5.
    ratios = table["ratio"][~table.index.str.startswith("wave")]
    print(f"Tables 2 and 3: geometric mean of the ratios {np.exp(np.log(ratios).mean()):.3f}")
    return table.round(3)


def kriging_weights(field, family):
    """Fit GSTools' model to Cressie's robust variogram, and give ordinary kriging's stencil."""
    import gstools

    cells = np.indices(field.shape).reshape(2, -1).astype(float)
    lags = np.unique(fields.square_distances(SIDE).round(9))
    lags = lags[(lags > 0) & (lags <= SIDE / 2)]
    edges = np.concatenate([[0.5], (lags[1:] + lags[:-1]) / 2, [lags[-1] + 0.01]])
    _, gamma, pairs = gstools.vario_estimate(
        cells, field.ravel(), edges, estimator="cressie", return_counts=True
    )
    # JBessel with ν = 1/2 is the wave model. Matérn's κ is estimated, as in the paper.
    model, fixed = getattr(gstools, family)(dim=2), {"nu": 0.5} if family == "JBessel" else {}
    if family == "Matern":
        model.set_arg_bounds(nu=[0.01, 30])
    model.fit_variogram(lags, gamma, nugget=False, weights=np.sqrt(pairs) / gamma, **fixed)
    size, centre = KRIGING_SIDE**2, KRIGING_SIDE**2 // 2
    system = np.pad(model.correlation(fields.square_distances(KRIGING_SIDE)), (0, 1))
    system[-1, :-1] = system[:-1, -1] = 1
    others = np.arange(size + 1) != centre
    weights = np.linalg.pinv(system[np.ix_(others, others)]) @ system[others, centre]
    return np.insert(weights[:-1], centre, 0).reshape(KRIGING_SIDE, KRIGING_SIDE)


def variogram(runs=150):
    """The baseline of Tables 2, 3 and 5: kriging with the family that made the data."""
    if importlib.util.find_spec("gstools") is None:
        return pd.DataFrame({"GSTools": ["is not installed, and is skipped"]})
    rows = {}
    for name, (_, paper, family) in TABLES_2_3_5.items():
        drawn, loss = _windows(name, runs)
        losses = []
        for x in drawn:
            try:
                losses.append(loss(kriging_weights(x, family)))
            except (RuntimeError, ValueError):
                continue
        rows[name] = (len(losses), with_error(losses), round(100 * np.median(losses), 2), paper)
    return pd.DataFrame(rows, ["converged runs", "risk", "median loss", "paper"]).T


def noise(runs=600, side=50):
    """Example 4.5: on white noise, N times the risk tends to 2σ²d."""
    rng, rows, density = np.random.default_rng(3), {}, np.ones((side, side))
    for isotropic, m in [(False, 1), (False, 3), (False, 5), (True, 1), (True, 5)]:
        drawn = rng.standard_normal((runs, side, side))
        fits = [fit(x, m=m, isotropic=isotropic, torus=True) for x in drawn]
        losses = [fields.torus_loss(result, density) for result in fits]
        rows[isotropic, m] = (runs, with_error(losses, side**2), 2 * len(fits[0].params))
    return pd.DataFrame(rows, ["runs", "N × risk", "2σ²d"]).T.rename_axis(["isotropic", "m"])


def large(runs=20, side=200):
    """The chosen model beside the best fixed m, on 200 × 200 windows."""
    rng, rows = np.random.default_rng(4), {}
    for name in ("exponential", "spherical"):
        loss = WindowLoss(CORRELATIONS[name], 41)
        drawn = list(fields.large_windows(CORRELATIONS[name], side, runs, rng))
        for isotropic in (True, False):
            fits = [fit(x, isotropic=isotropic) for x in drawn]
            losses = [loss(result.theta) for result in fits]
            fixed = [
                np.mean([loss(fit(x, m=m, isotropic=isotropic).theta) for x in drawn])
                for m in range(21)
            ]
            rows[name, isotropic] = {
                "runs": runs,
                "risk": with_error(losses, digits=4),
                "best risk": round(100 * min(fixed), 4),
                "ratio": round(np.mean(losses) / min(fixed), 2),
                "best m": np.argmin(fixed),
                "median m": np.median([result.m for result in fits]),
                "plug-in": np.mean(["plug-in" in " ".join(result.notes) for result in fits]),
            }
    return pd.DataFrame(rows).T.rename_axis(["field", "isotropic"])


PARTS = {part.__name__: part for part in (torus, window, variogram, noise, large)}


def main(*names):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    for name in names or PARTS:
        print(PARTS[name].__doc__)
        print(PARTS[name]().to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
