"""The held-out score of a report, in a sentence and a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from spatialreg.errors import SpatialRegError, joined
from spatialreg.report.content import HeldOut, Reportable, Table

_HEADS = {
    "fitted": "Fitted R²",
    "rsquared": "Held-out R²",
    "rmse": "RMSE",
    "mae": "MAE",
    "coverage": "Coverage",
}


@dataclass(frozen=True)
class Scored:
    """What a held-out score, or the failure to get one, adds to a result's section."""

    score: HeldOut | None = None
    lead: Sequence[str] = ()
    tables: Sequence[Table] = ()
    cautions: Sequence[str] = ()


def _share(rsquared: float) -> str:
    """Write a share, and never round an imperfect prediction up to a perfect one."""
    if rsquared < 0.005:
        return "none"
    return "over 99%" if rsquared >= 0.995 else f"{rsquared:.0%}"


def _sentence(score: HeldOut) -> str:
    shares = [
        f"{_share(value)} of {'that' if position else 'the variation'} in {response}"
        for position, (response, value) in enumerate(score.scores["rsquared"].items())
    ]
    return f"On held-out data ({score.folds}), it predicts {joined(shares)}."


def _table(score: HeldOut) -> Table:
    shown = [name for name in _HEADS if name in score.scores]
    frame = score.scores[shown].rename_axis(None)
    footnote = f"Held out in turn: {score.folds}."
    if "coverage" in frame:
        frame = frame.assign(coverage=frame["coverage"].map("{:.0%}".format))
        footnote += " Coverage is the share of held-out values inside their 95% intervals."
    formats = {_HEADS["fitted"]: "statistic", _HEADS["rsquared"]: "statistic", "Coverage": "right"}
    return Table("Prediction of held-out data", frame.rename(columns=_HEADS), formats, footnote)


def held_out(result: Reportable, wanted: bool | None) -> Scored:
    """Get a result's score: if it is `wanted`, or if that is None and the score is cheap."""
    if wanted is False:
        return Scored()
    try:
        score = result._held_out(bool(wanted))
    except SpatialRegError as error:
        return Scored(cautions=[f"There is no held-out score. {error}"])
    if score is None:
        return Scored(cautions=["This fit has no held-out score."] if wanted else [])
    return Scored(score, [_sentence(score)], [_table(score)])
