"""The options of ``select()``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.errors import SpatialRegError, check_choice, check_integer, check_number, is_auto
from spatialreg.formula.design import Described
from spatialreg.regression.robust import Robust
from spatialreg.selection.candidates import Candidates

CRITERIA = ("bic", "robust", "xi")
# The theory holds for exponents strictly between 0 and 1/2.
EXPONENTS = np.arange(1, 10) / 20


@dataclass(frozen=True)
class Options:
    """None leaves a value to the data. `least` is the fewest terms that may be selected."""

    criterion: str
    gamma: float | None
    beta: float | None
    m: int | None
    least: int

    @property
    def by_tests(self) -> bool:
        """Whether the terms are ranked by tests and cut by BIC, and not as in the paper."""
        return self.criterion != "xi"

    def heeds(self, robust: Robust | None) -> bool:
        """Whether these robust errors limit a term's evidence. "bic" heeds those for groups."""
        if robust is None or not self.by_tests:
            return False
        return self.criterion == "robust" or bool(robust.groups)

    @property
    def tuned(self) -> bool:
        """Whether cross-validation has an exponent to choose. With m given, β has no effect."""
        return self.criterion == "xi" and (
            self.gamma is None or (self.beta, self.m) == (None, None)
        )

    def exponents(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of γ and of β to try."""
        gammas = EXPONENTS if self.gamma is None else np.array([self.gamma])
        betas = EXPONENTS if self.beta is None else np.array([self.beta])
        return gammas, betas

    def cut(self, criterion: np.ndarray) -> np.ndarray:
        """Choose the number of terms from a criterion whose last axis runs from none to all."""
        if self.m is not None:
            return np.full(criterion.shape[:-1], self.m)
        return self.least + np.argmin(criterion[..., self.least :], axis=-1)


def read_options(design: Described, candidates: Candidates) -> Options:
    """Check what stands in the design's ``select()`` after the terms."""
    special = next(special for special in design.formula.specials if special.name == "select")
    given = special.options(("criterion", "gamma", "beta", "m"), design.context)
    criterion = check_choice("criterion", given.get("criterion", "bic"), CRITERIA)
    exponents: dict[str, float | None] = {"gamma": None, "beta": None}
    for name in exponents:
        if is_auto(given.get(name)):
            continue
        exponents[name] = check_number(name, given[name], 0, 0.5)
        if criterion != "xi":
            raise SpatialRegError(
                f'{name}= tunes criterion="xi", and this selection has criterion="{criterion}". '
                f'Leave {name} out, or add criterion="xi".'
            )
    least = max(int(candidates.required.sum()), int(criterion == "xi"))
    m = None if is_auto(given.get("m")) else check_integer("m", given["m"], least)
    if m is not None and m > len(candidates):
        raise SpatialRegError(
            f"m={m} asks for more terms than the {len(candidates)} in select(). Lower it, or "
            "write m=auto."
        )
    return Options(criterion, exponents["gamma"], exponents["beta"], m, least)
