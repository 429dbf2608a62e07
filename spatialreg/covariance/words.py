"""The words and tables that the two estimators share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatialreg.covariance.coordinates import named
from spatialreg.covariance.fitted import Fitted
from spatialreg.errors import plural
from spatialreg.results.summary import Table, coefficient_tables, number

TITLES = {
    "cosine": "cosine",
    "fourier": "Fourier",
    "bspline": "B-spline",
    "polynomial": "Legendre",
    "wavelet": "wavelet",
    "custom": "custom",
}
CITATION = (
    "Bigot, J., Biscay, R., Loubes, J.-M. and Muñiz-Alvarez, L. (2010). Nonparametric estimation "
    "of covariance functions by model selection. Electronic Journal of Statistics 4, 822–855."
)


def replicates_fact(result: Fitted) -> tuple[str, str]:
    """Give the summary's line on the replicates."""
    by = result.layout.by
    return "Replicates", f"{result.fit.replicates:,}" + f" ({', '.join(by)})" * bool(by)


def basis_fact(result: Fitted) -> tuple[str, str]:
    """Give the summary's line on the basis."""
    how = "chosen by the data" if result.options.m is None else "as given"
    return "Basis", f"{TITLES[result.basis]}, m = {result.m}, {how}"


def mean_tables(result: Fitted, title: str) -> list[Table]:
    """Tabulate the terms of the mean."""
    return coefficient_tables(result.coefficients, result.layout.terms, title)


def component_table(result: Fitted, footnote: str) -> Table:
    """Tabulate the leading variances, and the noise if it is estimated."""
    found = result.coefficients
    rows = slice(len(result.layout.terms), None)
    values = found.estimate[rows, 0]
    errors = found.std_error[rows, 0]
    frame = pd.DataFrame({"Variance": values, "Std. Error": errors}, found.terms[rows])
    count = len(frame) - result.process.noisy
    shares = result.shares[:count]
    frame["Share"] = [f"{s:.1%}" for s in (*shares, 1 - result.shares.sum())][: len(frame)]
    frame["Cumulative"] = [f"{s:.1%}" for s in (*np.cumsum(shares), 1)][: len(frame)]
    apart = -np.diff(values[:count])
    if (close := np.flatnonzero(apart < np.hypot(errors[1:count], errors[: count - 1]))).size:
        footnote += (
            f" pc{close[0] + 1} and pc{close[0] + 2} are too close to tell apart, and the "
            "spread between such variances is overstated."
        )
    return Table("Leading components", frame, {"Share": "right", "Cumulative": "right"}, footnote)


def basis_table(result: Fitted) -> Table:
    """Tabulate the best candidate of each basis."""
    rows = {}
    for name, own in result.selection.groupby("basis", sort=False):
        best = own.loc[own.index[own.selected][0] if own.selected.any() else own.criterion.idxmin()]
        figures = [best.m, own.m.max(), best.contrast, best.penalty, best.criterion, best.selected]
        rows[name] = figures
    columns = ["m", "Tried to", "Contrast", "Penalty", "Criterion", "Chosen"]
    return Table("The best of each basis", pd.DataFrame.from_dict(rows, "index", columns=columns))


def functions(result: Fitted) -> str:
    """Name the chosen functions."""
    return plural(result.m, f"{TITLES[result.basis]} function")


def functions_chosen(result: Fitted) -> str:
    """Name the chosen functions, and say how they were chosen."""
    count = len(result.fit.candidates.m)
    if count == 1:
        return functions(result) + ", as was asked" * (result.options.m is not None)
    return f"{functions(result)}, the best of {count} candidates"


def leading_patterns(result: Fitted) -> list[str]:
    """Tell how much the leading components hold, and where the process varies most."""
    shares = result.shares
    process = result.process
    sd = np.sqrt(process.kernel.variances(process.observed()))
    low, high = (named(result.labels[[at]]) for at in (sd.argmin(), sd.argmax()))
    where = ", ".join(result.layout.system.names)
    return [
        f"The leading pattern accounts for {shares[0]:.0%} of the variance"
        + (f", and the next for {shares[1]:.0%}." if len(shares) > 1 else "."),
        f"The fitted standard deviation runs from {number(sd.min(), 3)} at {where} = {low} to "
        f"{number(sd.max(), 3)} at {where} = {high}."
        if np.ptp(sd) > 1e-3 * sd.max()
        else f"The fitted standard deviation is {number(sd.max(), 3)} at every point.",
    ]
