"""Short accounts of how a regression was fitted, with their literature."""

from __future__ import annotations

from spatialreg.regression.fitted import Fitted
from spatialreg.regression.robust import LITERATURE
from spatialreg.spatial.panel import panel_of

_FULL = "The estimates maximise the likelihood."
_RESTRICTED = (
    "The variances and the dependence maximise the restricted likelihood (REML), which allows for "
    "the fixed terms having been estimated."
)
_SATTERTHWAITE = "The t tests have Satterthwaite's degrees of freedom."
_PANEL = (
    "Dependence acts among the sites that are present in one period, with the same parameters in "
    "all periods."
)
_LOST = "The Jacobian leaves out what the fixed effects of the sites or the periods absorb."
_LEE_YU = (
    "Lee, L.-F. and Yu, J. (2010). Estimation of spatial autoregressive panel data models with "
    "fixed effects. Journal of Econometrics 154, 165–185."
)
_DURBIN = "A term W(x) is the weighted mean of x over a site's neighbours."


def _is_least_squares(fitted: Fitted) -> bool:
    return not (fitted.dependence.spatial or fitted.penalised)


def likelihood_name(fitted: Fitted) -> str:
    """Name the likelihood that was maximised."""
    return "REML" if fitted.fit.reml else "maximum likelihood"


def account(fitted: Fitted) -> tuple[list[str], list[str]]:
    """The paragraphs on a model's method, and the works that they rest on."""
    setting = fitted.setting
    model = fitted.dependence.model
    sentences = [model.account]
    literature = list(model.literature)
    if fitted.dependence.spatial and panel_of(setting.space) is not None:
        sentences.append(_PANEL)
        lost = fitted.posterior.likelihood.lost
        if lost is not None and (lost.share or lost.ones):
            sentences.append(_LOST)
            literature.append(_LEE_YU)
    if setting.design.lagged:
        sentences.append(_DURBIN if setting.space.standardize else _DURBIN.replace("mean", "sum"))
    if _is_least_squares(fitted):
        sentences.append("The terms are fitted by least squares.")
    else:
        sentences.append(_RESTRICTED if fitted.fit.reml else _FULL)
    if setting.robust is not None:
        sentences.append(f"The standard errors are {setting.robust.describe(setting.space.unit)}.")
        literature.append(LITERATURE[setting.robust.name])
    elif fitted.fit.reml and not _is_least_squares(fitted):
        sentences.append(_SATTERTHWAITE)
    paragraphs = [" ".join(sentences), *(term.account for term in setting.terms if term.account)]
    literature += [work for term in setting.terms for work in term.literature]
    return list(dict.fromkeys(paragraphs)), list(dict.fromkeys(literature))


def dependence(fitted: Fitted) -> str:
    """Name the model of dependence and how it was estimated."""
    how = fitted.dependence.errors.describe()
    return fitted.dependence.model.summary.format(likelihood=likelihood_name(fitted), how=how)
