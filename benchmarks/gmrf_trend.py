"""How often the lattice method's 95% intervals for a trend and for kriging hold the truth.

Run ``python -m benchmarks.gmrf_trend [runs] [law] [case ...]``, with cases counted from 0. Each run
fits ``z ~ col + gmrf(row, col)`` to a window with no trend, and krigs a 5 × 5 hole in its middle.

In a Gaussian field, the GLS estimate under the true covariance is independent of the residuals, on
which all else in an interval depends. So each run gives an exact chance of covering the trend, and
their mean is far steadier than a count.
"""

import sys
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, linalg, special

import spatialreg as sr
from benchmarks import gmrf_fields as fields


@dataclass
class Case:
    """A covariance, as a function of the two lags, and a transform of the Gaussian field."""

    covariance: Any
    side: int = 16
    transform: Any = None


def isotropic(correlation, **more):
    return Case(lambda down, across: correlation(np.hypot(down, across)), **more)


def markov(down, across):
    """Give the field with these weights on its four nearest neighbours."""
    waves = 2 * np.cos(2 * np.pi * fft.fftfreq(128))
    table = fft.ifft2(1 / (1 - down * waves[:, None] - across * waves)).real
    return Case(lambda i, j: table[i, j])


def skew(field):
    """Give standard normal values a gamma law, with skewness 1 and mean zero."""
    return special.gammaincinv(4, special.ndtr(field)) - 4


SMOOTH = partial(fields.matern, kappa=1.5, r=6)
INSIDE = {
    "white noise": isotropic(lambda d: 1.0 * (d == 0)),
    "AR1 0.8 × 0.5, nugget": Case(
        lambda i, j: 0.8 ** abs(i) * 0.5 ** abs(j) + 0.5 * (i**2 + j**2 == 0)
    ),
    "exponential, range 20": isotropic(partial(fields.exponential, r=20)),
    "Matérn 1.5, range 6": isotropic(SMOOTH),
    "Matérn 2.5, range 1": isotropic(partial(fields.matern, kappa=2.5, r=1)),
    "Matérn 1.5, range 6, 32 × 32": isotropic(SMOOTH, side=32),
    "Markov, weights −0.2 and 0.25": markov(-0.2, 0.25),
}
OUTSIDE = {
    "spherical, range 6": isotropic(partial(fields.spherical, r=6)),
    "circular, range 10": isotropic(partial(fields.circular, r=10)),
    "Cauchy, range 2": isotropic(lambda d: 1 / np.sqrt(1 + (d / 2) ** 2) + 0.05 * (d == 0)),
    "two scales, 1 and 10": isotropic(lambda d: np.exp(-d) + np.exp(-((d / 10) ** 2))),
    "wave, nugget": isotropic(lambda d: fields.wave(d, 1.5) + 0.2 * (d == 0)),
    "oblique, ranges 8 and 2": Case(
        lambda i, j: np.exp(-np.hypot((i + j) / 8, (i - j) / 2) / 2**0.5)
    ),
    "skewed exponential, range 3": isotropic(fields.exponential, transform=skew),
}
CASES = INSIDE | OUTSIDE


def coverage(case, runs, law, rng):
    """Give each run's coverage of the intercept, the slope and the hole."""
    row, col = np.indices((case.side,) * 2).reshape(2, -1)
    hole = np.maximum(abs(row - case.side // 2), abs(col - case.side // 2)) <= 2
    sigma = case.covariance(row[:, None] - row, col[:, None] - col)
    root = linalg.cholesky(sigma + 1e-12 * np.eye(len(row)))
    x = np.column_stack([np.ones(len(row)), col])[~hole]
    weights = linalg.solve(sigma[np.ix_(~hole, ~hole)], x)
    cov = linalg.inv(x.T @ weights)
    for z in rng.standard_normal((runs, len(row))) @ root:
        table = pd.DataFrame(
            {"row": row, "col": col, "z": case.transform(z) if case.transform else z}
        )
        result = sr.fit(f"z ~ col + gmrf(row, col, law={law})", table[~hole])
        ends = result.conf_int().to_numpy()[:2]
        if case.transform:
            trend = ends.prod(axis=1) < 0
        else:
            best = cov @ weights.T @ z[~hole]
            trend = np.diff(special.ndtr((ends - best[:, None]) / np.sqrt(cov.diagonal())[:, None]))
        kriged = result.get_prediction(table[hole]).summary_frame()
        held = table["z"][hole].between(kriged["obs_ci_lower"], kriged["obs_ci_upper"])
        yield [*trend.ravel(), held.mean()]


def main(runs="100", law="auto", *chosen):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    print(f"Coverage in per cent over {runs} runs, law={law}: intercept, slope, kriging")
    for number, (name, case) in enumerate(CASES.items()):
        if not chosen or str(number) in chosen:
            found = np.array(
                list(coverage(case, int(runs), law, np.random.default_rng([45, number])))
            )
            print(
                name, *(fields.with_error(one, digits=1) for one in found.T), sep=" | ", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
