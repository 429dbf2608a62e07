"""The choices of ``spatial=``, each with its two parts and its words."""

from __future__ import annotations

from spatialreg.dependence.composed import Model
from spatialreg.dependence.error import AutoregressiveErrors, RivalErrors
from spatialreg.dependence.independent import Errors
from spatialreg.dependence.lag import Lag, MeanFilter
from spatialreg.dependence.matern import MaternErrors

_ORD = (
    "Ord, K. (1975). Estimation methods for models of spatial interaction. Journal of the "
    "American Statistical Association 70, 120–126."
)
_LESAGE = "LeSage, J. and Pace, R. K. (2009). Introduction to Spatial Econometrics. CRC Press."
_VECCHIA = (
    "Vecchia, A. V. (1988). Estimation and model identification for continuous spatial "
    "processes. Journal of the Royal Statistical Society B 50, 297–312."
)
_IMPACTS = (
    "A coefficient is not the whole effect of a term, which also returns through the "
    "neighbours: impacts() gives that for each ordinary term."
)

INDEPENDENT = Model(
    name="none",
    mean_filter=MeanFilter,
    errors=Errors,
    title="Linear regression",
    durbin_title="Regression on lagged terms (SLX)",
    summary="none: no spatial term was fitted",
    account="The errors of the rows are taken as independent.",
    tests=("moran", "lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error"),
)
_LAG = Model(
    name="lag",
    mean_filter=Lag,
    errors=Errors,
    title="Spatial lag regression",
    durbin_title="Spatial Durbin regression",
    summary="spatial lag, by {likelihood}",
    account=(
        "The responses Y follow Y = W Y R + trend + E, where W weighs each site's neighbours and "
        "the rows of E are independent Gaussian vectors. R is a full matrix, so each response may "
        f"depend on every response of the neighbours. {_IMPACTS}"
    ),
    literature=(_ORD, _LESAGE),
    tests=("moran", "lm_error_given_lag"),
)
_ERROR = Model(
    name="error",
    mean_filter=MeanFilter,
    errors=AutoregressiveErrors,
    title="Spatial error regression",
    durbin_title="Spatial Durbin error regression",
    summary="spatial error, by {likelihood}",
    account=(
        "The responses follow Y = trend + U with U = λ W U + E, where W weighs each site's "
        "neighbours and the rows of E are independent Gaussian vectors."
    ),
    literature=(_ORD,),
    tests=("moran", "robust_lm_lag"),
)
_SARAR = Model(
    name="sarar",
    mean_filter=Lag,
    errors=RivalErrors,
    title="Spatial lag and error regression",
    summary="spatial lag and error (SARAR), by {likelihood}",
    account=(
        "The responses follow Y = W Y R + trend + U with U = λ W U + E, where W weighs each "
        "site's neighbours and the rows of E are independent Gaussian vectors. The likelihood may "
        f"have two peaks, so the whole range of λ is searched. {_IMPACTS}"
    ),
    literature=(_ORD, _LESAGE),
)
_MATERN = Model(
    name="matern",
    mean_filter=MeanFilter,
    errors=MaternErrors,
    title="Regression with Matérn errors",
    summary="Matérn {how} {likelihood}",
    account=(
        "The responses follow Y = trend + U, where U is a Gaussian field with a Matérn "
        "correlation and a nugget, shared by all the responses. For many sites the likelihood "
        "conditions each on its nearest earlier neighbours. A fitted value is kriged from all the "
        "other sites."
    ),
    literature=(_VECCHIA,),
)

MODELS = {model.name: model for model in (_LAG, _ERROR, _SARAR, _MATERN, INDEPENDENT)}
