"""The lattice method on real field trials.

Run ``python -m benchmarks.gmrf_trials FOLDER [layouts]``. The folder holds data sets of R's agridat
as CSV files under their own names, as ``write.csv(agridat::durban.rowcol, "durban.rowcol.csv")``.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

import spatialreg as sr

VARIETY_TRIALS = {
    "gilmour.serpentine": "C(gen) + C(rep)",
    "kempton.slatehall": "C(gen)",
    "durban.rowcol": "C(gen)",
    "federer.diagcheck": "C(gen)",
}


def read(folder, name):
    return pd.read_csv(Path(folder) / f"{name}.csv").rename(columns={"bed": "col"})


def dense_reml(trial, factors):
    """Fit AR1 × AR1 plus a nugget with dense matrices: the varieties' contrasts, and their SED."""
    dummies = pd.get_dummies(trial[factors], drop_first=True).to_numpy(float)
    x = np.column_stack([np.ones(len(trial)), dummies])
    y = trial["yield"].to_numpy(float)
    down, across = (np.abs(np.subtract.outer(*[trial[c].to_numpy()] * 2)) for c in ("row", "col"))

    def solve(point):
        rho = np.tanh(point[:2, None]) ** np.arange(max(down.max(), across.max()) + 1)
        root = linalg.cholesky(rho[0][down] * rho[1][across] + np.exp(point[2]) * np.eye(len(y)))
        white = linalg.solve_triangular(root, np.column_stack([x, y]), trans="T")
        r = linalg.qr(white, mode="r")[0][: x.shape[1] + 1]
        df = len(y) - x.shape[1]
        logs = np.log(np.abs(r.diagonal()))
        return df * logs[-1] + logs[:-1].sum() + np.log(root.diagonal()).sum(), r, df

    options = {"xatol": 1e-6, "fatol": 1e-10}
    best = optimize.minimize(
        lambda p: solve(p)[0], [1, 1, -1], method="Nelder-Mead", options=options
    )
    _, r, df = solve(best.x)
    inverse = np.linalg.inv(r[:-1, :-1])
    own = slice(1, trial["gen"].nunique())
    cov = np.pad((inverse @ inverse.T)[own, own], (1, 0)) * r[-1, -1] ** 2 / df
    differences = (cov.diagonal()[:, None] + cov.diagonal() - 2 * cov)[np.triu_indices(len(cov), 1)]
    return (inverse @ r[:-1, -1])[own], np.sqrt(differences).mean()


def variety_trial(trial, trend):
    contrasts, sed = dense_reml(trial, ["gen", "rep"] if "rep" in trend else ["gen"])
    row = {"plots": len(trial), "dense SED": sed}
    for law in ("markov", "ar1", "auto"):
        start = time.process_time()
        means = sr.fit(f"yield ~ {trend} + gmrf(row, col, law={law})", trial).means("gen")
        row |= {law: means.attrs["sed"], "seconds": time.process_time() - start}
        if law == "ar1":
            found = means["mean"].to_numpy()
            gap = np.abs(found[1:] - found[0] - contrasts).max()
            row["ar1 - dense, in SEDs"] = max(gap, abs(means.attrs["sed"] - sed)) / sed
    return row | {"auto / dense": row["auto"] / sed}


def random_labels(trial, plots, layouts, rng):
    """Lay varieties that do not differ over a uniformity trial, each on that many `plots`."""
    rows = []
    for _ in range(layouts):
        labels = rng.permutation(len(trial)) // plots
        result = sr.fit("yield ~ C(gen) + gmrf(row, col)", trial.assign(gen=labels))
        names = list(result.params.filter(like="C(gen)").index)
        effects = np.append(0, result.params[names])
        cov = np.pad(result.cov_params().loc[names, names], (1, 0))
        i, j = np.triu_indices(len(effects), 1)
        t = (effects[i] - effects[j]) / np.sqrt(cov[i, i] + cov[j, j] - 2 * cov[i, j])
        covered = np.abs(t) < stats.t.ppf(0.975, len(trial) - len(effects))
        plain = np.bincount(labels, trial["yield"]) / plots
        ratio = np.var(effects) / np.var(plain)
        rows.append([result.f_test(names).pvalue < 0.05, covered.mean(), ratio])
    return (100 * np.mean(rows, axis=0)).round(1)


def main(folder, layouts="200", *only):
    if not only or "varieties" in only:
        rows = {name: variety_trial(read(folder, name), t) for name, t in VARIETY_TRIALS.items()}
        print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format), flush=True)
    wiebe = read(folder, "wiebe.wheat.uniformity")
    uniform = {
        "kempton": (read(folder, "kempton.barley.uniformity"), 4),
        "wiebe": (wiebe[wiebe["row"] <= 25], 3),
        "mercer": (sr.datasets.load("wheat"), 4),
    }
    print(
        f"Per cent over {layouts} layouts: F rejects, contrasts cover, squared error of raw means"
    )
    for case, (name, (trial, plots)) in enumerate(uniform.items()):
        if not only or name in only:
            found = random_labels(trial, plots, int(layouts), np.random.default_rng([7, case]))
            print(name, len(trial), "plots,", plots, "a variety:", *found, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
