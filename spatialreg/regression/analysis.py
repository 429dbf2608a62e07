"""A fit with all its tables: what the words and the figures of a regression are made from."""

from __future__ import annotations

from functools import cached_property

import pandas as pd

from spatialreg.errors import SpatialRegError
from spatialreg.regression.diagnostics import common_shocks, diagnostics
from spatialreg.regression.effects import Effects
from spatialreg.regression.fitted import Fitted
from spatialreg.regression.impacts import impacts
from spatialreg.report.tables import number

_TEST_NAMES = {
    "lm_error_given_lag": "LM error given the lag",
    "breusch_pagan": "unequal variances (Breusch–Pagan)",
}


class Analysis(Fitted):
    """The tables that are dear enough to be kept."""

    @cached_property
    def effects(self) -> Effects:
        return Effects(self)

    @cached_property
    def impacts(self) -> pd.DataFrame:
        return impacts(self)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return diagnostics(self)

    @cached_property
    def common_shocks(self) -> float | None:
        return common_shocks(self)

    @property
    def spills_over(self) -> bool:
        """Whether a change in a term moves the responses of other sites too."""
        return self.dependence.filter.active or bool(self.setting.design.lagged)

    @cached_property
    def residual_tests(self) -> pd.DataFrame:
        """The diagnostics that suit the model, each with its `response` and its name in `words`."""
        try:
            tests = self.diagnostics.reset_index()
        except SpatialRegError:
            return pd.DataFrame(columns=["response", "test", "words", "statistic", "pvalue"])
        if "response" not in tests:
            tests["response"] = self.responses[0]
        suited = (*self.dependence.model.tests, "breusch_pagan", "serial_correlation")
        tests = tests[tests["test"].isin(suited) & tests["pvalue"].notna()]
        return tests.assign(words=list(map(_test_in_words, tests["test"], tests["estimate"])))


def _test_in_words(test: str, estimate: float) -> str:
    if test == "moran":
        return f"Moran's I = {number(estimate, 2)}"
    if test == "serial_correlation":
        return f"serial correlation = {number(estimate, 2)}"
    return _TEST_NAMES.get(test, test.replace("_", " ").replace("lm", "LM"))
