"""What the reader of a regression must be warned of."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spatialreg.errors import joined, plural, rows_named
from spatialreg.regression.analysis import Analysis
from spatialreg.regression.setting import CROWDED, Setting
from spatialreg.regression.significance import richer_term
from spatialreg.report.tables import number, p_phrase
from spatialreg.spatial.panel import panel_of

LEVEL = 0.05
NOT_CONVERGED = (
    "The search for the maximum of the likelihood did not converge, so the estimates may be "
    "wrong. Try fewer terms, or another model of dependence."
)
_CLOSE = 2.0
_CLEARLY = 1e-3
_SLIGHT_CORRELATION = 0.05


def notes(fitted: Analysis) -> list[str]:
    """What a careful reader must know."""
    setting = fitted.setting
    fit = fitted.fit
    on_dependence = fitted.dependence.cautions(fit.theta)
    found = [*setting.design.notes, *_on_sites(setting), *setting.on_robust, *on_dependence]
    found += _on_terms(fitted)
    if not fit.converged:
        found.append(NOT_CONVERGED)
    if fit.theta_cov.size and np.isnan(fit.theta_cov).all() and not on_dependence:
        found.append(
            "The likelihood is flat in the spatial parameters, which have no standard errors. "
            "The other standard errors take them as known."
        )
    found += [*_on_errors(fitted), *_on_residuals(fitted), *_on_time(fitted)]
    return list(dict.fromkeys(found))


def _on_sites(setting: Setting) -> Iterator[str]:
    sites = setting.sites
    space = setting.space
    dependence = setting.dependence
    yield from sites.notes
    yield from sites.coordinates.notes if sites.coordinates else ()
    yield from sites.weights.notes if sites.weights else ()
    if setting.crowded:
        yield CROWDED
    elif dependence.spatial and space.repeats:
        unit = "row" if sites.panel is None else "site"
        yield (
            f"Coordinates repeat in {plural(space.repeats, unit)}. {unit.capitalize()}s at one "
            "place are separate sites at distance zero."
        )
    if not setting.uses_weights:
        if sites.weights is not None:
            yield (
                f'spatial="{dependence.name}" does not use w, which serves only the diagnostics. '
                'The models that use it are "lag", "error" and "sarar".'
            )
        return
    if sites.weights is None and sites.coordinates and sites.coordinates.outlines is not None:
        yield (
            f"The neighbours of a polygon are the {space.neighbors} with the nearest centres. For "
            'those that it touches, pass w="queen" or w="rook".'
        )
    if len(setting.islands):
        yield (
            f"The weights leave {plural(len(setting.islands), 'island')} with no neighbour "
            f"({rows_named(setting.islands)}). An island's spatial lag is 0."
        )


def _on_terms(fitted: Analysis) -> Iterator[str]:
    on_fit = [part.term.notes_on_fit(fitted.effects.edf(part)) for part in fitted.parts]
    for part, own in zip(fitted.parts, on_fit, strict=True):
        yield from part.term.notes(part.m)
        yield from own
        if part.choice is None and all(map(fitted.posterior.likelihood.holds, part.blocks)):
            yield (
                f"The ordinary terms already hold all that {part.term.label} could add, so its "
                "variance cannot be estimated, and is set to zero. Remove one or the other."
            )
        richer, p = richer_term(fitted, part) or (part.term, 1.0)
        if p < _CLEARLY:
            yield (
                f"{richer.label} would fit clearly better than {part.term.label} (score test, "
                f"{p_phrase(p)}). Try it, and compare the two by cross_validate()."
            )
    if fitted.penalised and fitted.edf > 0.9 * fitted.nobs and not any(on_fit):
        yield (
            "The penalised terms all but interpolate the rows, so R-squared and the residuals "
            "flatter the fit. Judge it by cross_validate()."
        )


def _on_errors(fitted: Analysis) -> Iterator[str]:
    setting = fitted.setting
    robust = setting.robust
    if not setting.space.located:
        independent = robust is None or not robust.groups
        taken = "errors" if fitted.fit.ridges else "rows"
        yield "No spatial term was fitted, because neither coords nor w was given." + (
            f" The standard errors take the {taken} as independent." * independent
        )
    if robust is None:
        return
    if robust.name == "HC1" and fitted.dependence.uses_weights:
        yield (
            "HC1 corrects the standard errors for unequal variances. It cannot correct the "
            "estimate of the spatial parameter, which maximum likelihood may then bias."
        )
    cov = fitted.coefficients.cov
    variances = np.diag(cov)
    if not cov.size or np.isnan(cov).any() or robust.name not in ("conley", "cluster"):
        return
    advice = "Try another cutoff, or the Bartlett kernel." if robust.cutoff else "Cluster one way."
    if (variances < 0).any():
        yield f"The robust sum gave a negative variance, shown as NA. {advice}"
    elif np.linalg.eigvalsh(cov / np.sqrt(np.outer(variances, variances) + 1e-300))[0] < -1e-9:
        yield (
            "The robust covariance is not positive definite: some combinations of the coefficients "
            f"get a negative variance, and cannot be tested together. {advice}"
        )


def _on_residuals(fitted: Analysis) -> Iterator[str]:
    tests = fitted.residual_tests
    dependence = fitted.dependence
    robust = fitted.setting.robust
    tests = tests[tests["test"].isin(dependence.model.tests if dependence.spatial else ["moran"])]
    clear = tests[tests["pvalue"] < LEVEL / len(fitted.responses)]
    left = [
        f"{row.response} ({row.words}, {p_phrase(row.pvalue)})"
        for row in clear.drop_duplicates("response", keep="last").itertuples()
    ]
    if not left:
        return
    usable = ["lag", "error", *["sarar"] * dependence.uses_weights]
    usable += ["matern"] * (fitted.setting.coordinates is not None)
    others = " or ".join(f'"{name}"' for name in usable if name != dependence.name)
    advice = {
        "conley": "Conley's standard errors allow for it up to the cutoff.",
        "panel": f"The standard errors allow for it, but spatial={others} may predict better.",
    }.get(
        robust.name if robust else "", f"The standard errors may mislead. Compare spatial={others}."
    )
    if fitted.setting.space.crowded:
        advice = "Many rows share a place: if sites are seen repeatedly, pass panel=(site, period)."
    yield f"Spatial dependence is left in the residuals of {joined(left)}. {advice}"


def _on_time(fitted: Analysis) -> Iterator[str]:
    panel = panel_of(fitted.setting.space)
    if panel is None:
        return
    if ratio := fitted.common_shocks:
        name = panel.periods.name
        yield (
            f"The residuals of all the sites rise and fall together (their means by {name} vary "
            f"{ratio:.1f} times as much as chance allows). Such shocks pass for spatial "
            f"dependence, and bias it and the slopes: add (1|{name}) to the formula."
        )
    tests = fitted.residual_tests
    clear = tests[(tests["test"] == "serial_correlation") & (tests["pvalue"] < LEVEL)]
    left = [
        f"{row.response} {number(row.estimate, 2)}"
        for row in clear.itertuples()
        if abs(row.estimate) > _SLIGHT_CORRELATION
    ]
    robust = fitted.setting.robust
    allowed = robust is not None and bool(robust.groups)
    if left:
        yield f"Residuals are correlated from one period to the next ({', '.join(left)}). " + (
            "The standard errors allow for that."
            if allowed
            else 'The standard errors do not allow for that: pass cov_type="panel".'
        )
    naive = ["the spatial LR test"] * fitted.dependence.spatial
    naive += ["the tests of penalised terms"] * fitted.penalised
    naive += ["the diagnostics"]
    yield f"The p-values of {joined(naive)} take the periods as independent, and may be too small."


def cautions(fitted: Analysis) -> Iterator[str]:
    """What a report adds to the notes, about the choice of each order."""
    for part in fitted.parts:
        choice = part.choice
        if choice is None or not (part.term.chosen_by_data and part.m):
            continue
        close = [
            str(other.m)
            for other in choice.candidates
            if other.m != part.m and other.criterion < choice.best.criterion + _CLOSE
        ]
        rivals = f" The criterion is nearly as low at order {' or '.join(close)}." if close else ""
        yield (
            f"The standard errors and p-values take order {part.m} of {part.term.label} as given, "
            f"although the data chose it.{rivals}"
        )
