"""Examples 1 to 4 of Bigot et al. (2010), beside the sample covariance and Ledoit–Wolf.

Run ``python -m benchmarks.covariance_risk [runs]``. The risk is the mean of ‖Σ̂ − Σ‖².
"""

import sys
import warnings

import numpy as np
import pandas as pd

import spatialreg as sr


def fourier(n):
    """The paper's basis (5.4) at t = j/n."""
    t = np.arange(n)[:, None] / n
    k = np.arange(1, n + 1)
    g = np.where(k % 2 == 0, np.cos(np.pi * k * t), np.sin(np.pi * (k - 1) * t))
    g[:, 0] = 1
    return g / np.linalg.norm(g, axis=0)


def symmlets(n):
    import pywt

    table = np.eye(n)[:, :1]
    unit = np.eye(n)
    while (width := table.shape[1]) < n:
        table = pywt.idwt(table, unit[:, width : 2 * width], "sym8", "periodization", axis=1)
    return table.T


def examples():
    """Yield each process's name, eigenvectors and eigenvalues, N and the largest m."""
    decay = 0.95 ** np.arange(1, 36)
    yield "1", fourier(35), np.ones(35), 50, 31
    yield "2", fourier(35), decay, 50, 34
    yield "3", fourier(35), 0.0475 + decay, 60, 34
    yield "4", symmlets(32), decay[:32], 50, 31
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((35, 35)))[0]
    yield "rotated 2", rotation, decay, 50, 35
    yield "rotated steep", rotation, 0.7 ** np.arange(35), 50, 35


def exact_risks(sigma, count, most):
    """Equation (5.2) for Gaussian data, for m = 1, ..., most."""
    g = fourier(len(sigma))
    corners = [g[:, :m].T @ sigma @ g[:, :m] for m in range(1, most + 1)]
    inside = np.array([(a**2).sum() for a in corners])
    traces = np.array([np.trace(a) for a in corners])
    return (sigma**2).sum() - inside + (traces**2 + inside) / count


def ledoit_wolf(x):
    """Ledoit and Wolf's (2004) shrinkage towards a multiple of the identity."""
    count, n = x.shape
    s = x.T @ x / count
    target = np.trace(s) / n * np.eye(n)
    noise = (((x**2).sum(axis=1) ** 2).mean() - (s**2).sum()) / count
    weight = min(1, noise / ((s - target) ** 2).sum())
    return (1 - weight) * s + weight * target


def measure(vectors, values, count, most, runs, rng):
    n = len(values)
    sigma = (vectors * values) @ vectors.T
    options = {"basis": "fourier", "max_m": most, "demean": False}
    chosen = []
    losses = []
    for _ in range(runs):
        x = rng.standard_normal((count, n)) * np.sqrt(values) @ vectors.T
        plain = sr.Covariance(x, np.arange(n) / n, **options).fit()
        shrunk = sr.Covariance(x, np.arange(n) / n, shrink=True, **options).fit()
        estimates = plain.covariance(), shrunk.covariance(), x.T @ x / count, ledoit_wolf(x)
        chosen.append(plain.m)
        losses.append([((np.asarray(e) - sigma) ** 2).sum() for e in estimates])
    risks = exact_risks(sigma, count, most)
    ours, shrunk, sample, peer = np.mean(losses, axis=0)
    return {
        "best m": int(np.argmin(risks.round(10))) + 1,
        "median m": np.median(chosen),
        "best risk": risks.min(),
        "risk": ours,
        "risk/best": ours / risks.min(),
        "sample": sample,
        "Ledoit-Wolf": peer,
        "shrink": shrunk,
        "shrink/LW": shrunk / peer,
    }


def main(runs=1000):
    warnings.simplefilter("ignore", sr.SpatialRegWarning)
    rng = np.random.default_rng(2010)
    rows = {name: measure(*process, runs, rng) for name, *process in examples()}
    print(f"{runs} runs of each example")
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
