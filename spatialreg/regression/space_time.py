"""Figures of dependence: a Matérn field's variogram and maps, and a panel's sites and periods."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg.data.longitudes import unwrapped, western_edge
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.diagnostics import variogram, variogram_reach
from spatialreg.regression.residual_sums import earlier_rows
from spatialreg.report import uncertainty
from spatialreg.report.content import Panel
from spatialreg.report.maps import value_map
from spatialreg.spatial.coordinates import Coordinates
from spatialreg.spatial.panel import PanelSpace
from spatialreg.spatial.space import NewSites

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 70
_MOST_LAGS = 14


def mapped(sites: Coordinates, values: np.ndarray, label: str) -> Callable[[Axes], None]:
    """Draw values about zero at their places, or on their polygons."""
    return partial(
        value_map,
        xy=sites.values,
        values=values,
        label=label,
        axis_names=sites.names,
        latlon=sites.latlon,
        centred=True,
        outlines=sites.outlines,
    )


def field_panels(fitted: Analysis, shown: range) -> Iterator[Panel]:
    """The variogram of each response; and on a plane, its kriged field and the error of that."""
    space = fitted.setting.space
    table = cache(lambda: variogram(fitted))
    for j in shown:
        name = fitted.responses[j]
        alt = f"The variogram of the errors of {name}, and the fitted curve."
        caption = (
            "Half the mean squared difference between the errors of two sites. The curve is fitted "
            "by likelihood, which heeds the short distances most. Larger dots rest on more pairs."
        )
        draw = partial(_draw_variogram, fitted, table, j)
        yield Panel("variogram", f"Variogram of {name}", alt, draw, caption)
    if space.coordinates is None or len(space.coordinates.names) != 2 or space.sites is not space:
        return
    surface = cache(partial(_surface, fitted, space.coordinates))
    bare = (
        not fitted.penalised
        and np.ptp(fitted.posterior.trend + fitted.setting.offset, 0).max() == 0
    )
    for j in shown:
        name = fitted.responses[j]
        subject = name if bare else f"field of {name}"
        caption = (
            "" if bare else f"The part of {name} that varies smoothly in space, beyond its terms."
        )
        for kind, title in enumerate(
            [f"Kriged {subject}", f"Standard error of the kriged {subject}"]
        ):
            draw = partial(_draw_surface, fitted, surface, j, kind, bare)
            words = ["Dots mark the sites."] if kind else [caption]
            yield Panel(("surface", "error")[kind], title, f"{title}, as a map.", draw, *words)


def _draw_variogram(fitted: Analysis, table: Callable[[], pd.DataFrame], j: int, ax: Axes) -> None:
    name = fitted.responses[j]
    rows = table().loc[name] if len(fitted.responses) > 1 and len(table()) else table()
    distance = np.linspace(0, variogram_reach(fitted.setting.space), 200)[1:]
    shape: Any = fitted.dependence.errors.semivariance(fitted.fit.theta, distance)
    ax.plot(distance, fitted.fit.sigma[j, j] * shape, color="C1", label="Fitted")
    sizes = 10 + 50 * rows["pairs"] / rows["pairs"].max()
    ax.scatter(rows["distance"], rows["empirical"], sizes, color="C0", label="Observed", zorder=3)
    unit = fitted.setting.space.unit.strip()
    ax.set(xlabel=f"Distance ({unit})" if unit else "Distance", ylabel=f"Semivariance of {name}")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="lower right")


def _surface(fitted: Analysis, sites: Coordinates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid over the sites, the errors kriged there, and their standard errors."""
    x, y = sites.values.T
    x = unwrapped(x, western_edge("lon", x)) if sites.latlon else x
    axes = np.meshgrid(*(np.linspace(axis.min(), axis.max(), _GRID) for axis in (x, y)))
    grid = np.column_stack([axis.ravel() for axis in axes])
    points = replace(sites, values=grid).points
    kriging = fitted.dependence.errors.kriging(fitted.fit.theta, NewSites(points))
    assert kriging is not None
    left = np.maximum(kriging.variance - kriging.noise, 0)
    field = kriging.matrix @ fitted.predictor("trend").errors
    return grid, field, np.sqrt(np.outer(left, np.diag(fitted.fit.sigma)))


def _draw_surface(
    fitted: Analysis, surface: Callable[[], Any], j: int, kind: int, bare: bool, ax: Axes
) -> None:
    sites = fitted.setting.space.coordinates
    assert sites is not None
    grid, *layers = surface()
    level = (fitted.posterior.trend + fitted.setting.offset)[0, j] if bare and not kind else 0.0
    label = "Standard error" if kind else fitted.responses[j]
    values = layers[kind][:, j] + level
    centred = not (bare or kind)
    value_map(ax, grid, values, label, sites.names, sites.latlon, centred, sites=sites.values)


def panel_panels(fitted: Analysis, shown: range) -> Iterator[Panel]:
    """What lasts at each site, the residuals over time, and their serial correlation."""
    space = fitted.setting.space
    assert isinstance(space, PanelSpace)
    sites = space.sites.coordinates
    lasting = _site_effects(fitted, space)
    for j in shown if sites is not None else ():
        assert sites is not None
        title = f"Site effects on {fitted.responses[j]}"
        caption = (
            "How far each site lies above the others over all its periods, given the terms that "
            "change with time" + " and the neighbours' responses" * fitted.dependence.filter.active
        )
        draw = mapped(sites, lasting[:, j], "Site effect")
        yield Panel("sites", title, f"{title}, as a map.", draw, f"{caption}.")
    for j in shown:
        title = f"Residuals of {fitted.responses[j]} over time"
        caption = "The median over the sites, and the band that holds 80% of them."
        yield Panel("residuals", title, title, partial(_draw_over_time, fitted, space, j), caption)
    caption = (
        "The correlation of a site's residuals with its own earlier ones. Zero is ideal, and site "
        "effects pull it a little below that."
    )
    draw = partial(_draw_serial, fitted, space, shown)
    yield Panel("serial", "Serial correlation that is left", caption, draw, caption)


def _site_effects(fitted: Analysis, space: PanelSpace) -> np.ndarray:
    """Each site's mean error, plus what the columns that are constant at each site give it."""
    panel = space.panel
    posterior = fitted.posterior
    usual = panel.first_rows[panel.site]
    varying = [
        np.asarray(abs(part - part[usual]).sum(axis=0)) for part in posterior.regressors.parts
    ]
    constant = np.concatenate(varying) == 0
    total = posterior.regressors.times(posterior.coefficients * constant[:, None])
    total += fitted.predictor("trend").errors
    means = pd.DataFrame(total).groupby(panel.site).mean().to_numpy()
    return means - means.mean(axis=0)


def _draw_over_time(fitted: Analysis, space: PanelSpace, j: int, ax: Axes) -> None:
    panel = space.panel
    by_period = pd.Series(fitted.residuals[:, j]).groupby(panel.period)
    low, middle, high = (by_period.quantile(share).to_numpy() for share in (0.1, 0.5, 0.9))
    periods = panel.periods
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    plain = periods.dtype.kind in "iufM"
    times = periods if plain else np.arange(1, len(periods) + 1)
    xlabel = str(periods.name) if plain else f"{periods.name}, by its number"
    uncertainty.band(ax, times, middle, low, high, xlabel, f"Residual of {fitted.responses[j]}")
    ax.margins(x=0)


def _draw_serial(fitted: Analysis, space: PanelSpace, shown: range, ax: Axes) -> None:
    errors = fitted.residuals
    lags = np.arange(1, min(_MOST_LAGS, len(space.panel.periods) - 1) + 1)
    pairs = [earlier_rows(space.panel, lag) for lag in lags.tolist()]
    products = np.array(
        [(errors[a] * errors[b]).sum(axis=0) / (len(a) or np.nan) for a, b in pairs]
    )
    correlations = products / (errors**2).mean(axis=0)
    for j in shown:
        ax.plot(
            np.append(0, lags), np.append(1, correlations[:, j]), "o-", label=fitted.responses[j]
        )
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(xlabel="Periods apart", ylabel="Correlation")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
