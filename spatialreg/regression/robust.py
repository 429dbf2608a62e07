"""The options ``cov_type`` and ``cov_kwds``: which robust standard errors are meant."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from spatialreg.errors import SpatialRegError, check_choice, check_number, joined, suggest
from spatialreg.options import COV_TYPES
from spatialreg.spatial.space import Space

_KEYWORDS = {"conley": ("cutoff", "kernel"), "cluster": ("groups",)}
_WIDE = 0.2
_TOO_WIDE = 0.9
_FEW_GROUPS = 30
LITERATURE = {
    "HC1": (
        "White, H. (1980). A heteroskedasticity-consistent covariance matrix estimator and a "
        "direct test for heteroskedasticity. Econometrica 48, 817–838."
    ),
    "conley": (
        "Conley, T. G. (1999). GMM estimation with cross sectional dependence. Journal of "
        "Econometrics 92, 1–45."
    ),
    "cluster": (
        "Cameron, A. C., Gelbach, J. B. and Miller, D. L. (2011). Robust inference with multiway "
        "clustering. Journal of Business & Economic Statistics 29, 238–249."
    ),
    "panel": (
        "Lazarus, E., Lewis, D. J., Stock, J. H. and Watson, M. W. (2018). HAR inference: "
        "recommendations for practice. Journal of Business & Economic Statistics 36, 541–559."
    ),
}


@dataclass(frozen=True, eq=False)
class Robust:
    """A kind of sandwich. `groups` number each used row's clusters, or its site and its period."""

    name: str
    cutoff: float = 0.0
    kernel: str = "bartlett"
    groups: tuple[np.ndarray, ...] = ()
    group_names: tuple[str, ...] = ()

    def describe(self, unit: str) -> str:
        """Complete the phrase 'the standard errors are'."""
        kernel = self.kernel.replace("bartlett", "Bartlett")
        pairs = zip(self.group_names, self.groups, strict=True)
        counts = [f"{name} ({codes.max() + 1:,} groups)" for name, codes in pairs]
        return {
            "HC1": "robust to unequal variances (HC1)",
            "conley": f"Conley's, with a {kernel} kernel and a cutoff of {self.cutoff:g}{unit}",
            "cluster": f"clustered by {joined(counts or [''])}",
            "panel": "robust to correlation over time, within a site and across sites",
        }[self.name]


def read_robust(
    cov_type: Any, cov_kwds: Any, spatial: bool, located: bool, panel: bool
) -> Robust | None:
    """Check `cov_type` and `cov_kwds`. The groups are filled in once the rows are known."""
    default = "panel" if panel else "nonrobust"
    name = default if cov_type is None else check_choice("cov_type", cov_type, COV_TYPES)
    if name == "conley" and spatial:
        raise SpatialRegError(
            'cov_type="conley" is for least squares, and a spatial model has standard errors of '
            'its own. Pass spatial="none", or leave cov_type out.'
        )
    if name == "panel" and not panel:
        raise SpatialRegError('cov_type="panel" needs panel=(site, period). Name those columns.')
    if name not in _KEYWORDS:
        if cov_kwds is not None and (not isinstance(cov_kwds, Mapping) or cov_kwds):
            raise SpatialRegError(
                'cov_kwds is only for cov_type="conley" and "cluster". Leave it out.'
            )
        return None if name == "nonrobust" else Robust(name)
    given = cov_kwds if isinstance(cov_kwds, Mapping) else {}
    for key in given:
        if key not in _KEYWORDS[name]:
            raise SpatialRegError(f"cov_kwds has no {key!r}. {suggest(key, _KEYWORDS[name])}")
    if name == "cluster":
        if given.get("groups") is None:
            raise SpatialRegError(
                'cov_type="cluster" needs cov_kwds={"groups": column}, or two columns in a tuple.'
            )
        return Robust(name)
    if not located or "cutoff" not in given:
        raise SpatialRegError(
            'cov_type="conley" needs coords= and cov_kwds={"cutoff": distance}, with the distance '
            "in the units of the coordinates, or in km for longitude and latitude."
        )
    kernel = check_choice("kernel", given.get("kernel", "bartlett"), ("bartlett", "uniform"))
    return Robust(name, check_number("cutoff", given["cutoff"]), kernel)


def robust_notes(robust: Robust | None, space: Space) -> list[str]:
    """Note groups that are few or a cutoff that is wide, and refuse those that leave nothing."""
    if robust is None or robust.name == "HC1":
        return []
    if robust.name == "conley":
        return _cutoff_notes(robust.cutoff, space)
    notes = []
    for name, codes in zip(robust.group_names, robust.groups, strict=True):
        count = codes.max() + 1
        if count < 2:
            raise SpatialRegError(
                f"Every row has the same {name}, so nothing is left to estimate clustered errors "
                "from. Cluster by a finer column, or leave cov_type out."
            )
        if count < _FEW_GROUPS and robust.name == "cluster":
            notes.append(f"With only {count} groups of {name}, the intervals are too narrow.")
    return notes


def _cutoff_notes(cutoff: float, space: Space) -> list[str]:
    """The scores sum to zero, so over all the pairs they cancel."""
    tree = cKDTree(space.points)
    n = space.size
    share = (tree.count_neighbors(tree, cutoff) - n) / max(1, n * (n - 1))
    text = (
        f"The cutoff, {cutoff:g}, takes in {share:.0%} of the pairs of sites, which makes "
        "Conley's standard errors too small. Use a shorter one, in km for longitude and latitude."
    )
    if share > _TOO_WIDE:
        raise SpatialRegError(text)
    return [text] if share > _WIDE else []
