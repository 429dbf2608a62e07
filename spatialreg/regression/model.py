"""The regression model: a design in, a result out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

from spatialreg import progress as bars
from spatialreg.blocks import is_lazy
from spatialreg.dependence.base import Parameters
from spatialreg.errors import SpatialRegError, warn
from spatialreg.formula import parse
from spatialreg.formula.parsing import check_context
from spatialreg.options import takes_fit_options, with_defaults
from spatialreg.regression.estimation import estimate, explaining_breakdown
from spatialreg.regression.lazy import LazyRegression
from spatialreg.regression.notes import NOT_CONVERGED
from spatialreg.regression.results import RegressionResult
from spatialreg.regression.setting import Setting, prepare
from spatialreg.results.call import Call
from spatialreg.results.model import Model

M = TypeVar("M", bound="SpatialModel")


class SpatialModel(Model):
    """A model that takes all the keywords of `spatialreg.fit`."""

    _method: ClassVar[str]
    _lazy_class: ClassVar[Any]

    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    @property
    def call(self) -> Call:
        """The formula, the columns and the keywords from which the model can be made again."""
        return self._setting.call

    @classmethod
    @takes_fit_options
    def from_formula(cls: type[M], formula: str, data: Any, **options: Any) -> M:
        """Set the model up without fitting it. The arguments are those of `spatialreg.fit`."""
        options = with_defaults(options)
        context = dict(check_context(options.pop("context")))
        parsed = parse(formula, context)
        if parsed.method != cls._method:
            raise SpatialRegError(
                f"{parsed.text!r} is not a formula for {cls.__name__}. Pass it to "
                "spatialreg.fit, which picks the model from the formula's special term."
            )
        return cls._from_call(Call(parsed.text, data, options, context))

    @classmethod
    def _from_call(cls: type[M], call: Call) -> M:
        return cls._lazy_class(call) if is_lazy(call.table) else cls(prepare(call))

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Show progress as the user asked, and explain a factorisation that breaks down."""
        with bars.showing(self._setting.progress), explaining_breakdown():
            yield

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.call.formula!r}: call fit()>"


class Regression(SpatialModel):
    """Spatial regression of one or several responses, with any penalised terms.

    Make one with `from_formula`. With n × q responses Y, a trend T = X B + Σ Z Γ of ordinary and
    penalised terms, and rows of E from N(0, Σ), the models are

    - ``"lag"``: Y = W Y R + T + E, with a full q × q matrix R;
    - ``"error"``: Y = T + U, with U = λ W U + E;
    - ``"sarar"``: both, Y = W Y R + T + U;
    - ``"matern"``: Y = T + U with Cov(U) = Σ ⊗ C, for a Matérn correlation C with a nugget;
    - ``"none"``: Y = T + E.

    Examples
    --------
    >>> import spatialreg as sr
    >>> columbus = sr.datasets.load("columbus")
    >>> model = sr.Regression.from_formula("crime ~ inc + hoval", columbus, coords=("x", "y"))
    >>> round(model.fit().rho, 2)
    0.52
    """

    _method = "regression"
    _lazy_class = LazyRegression

    def fit(self) -> RegressionResult:
        """Choose each penalised term's complexity, and estimate the model."""
        return self._fit_from(None)

    def _fit_from(self, start: Parameters | None) -> RegressionResult:
        with self._fitting():
            fit, posterior = estimate(self._setting, self._setting.design.y, start=start)
        if not fit.converged:
            warn(NOT_CONVERGED)
        return RegressionResult(self, fit, posterior)


RegressionResult._model_class = Regression
