"""The copula's `Wording`."""

from collections.abc import Hashable

import numpy as np

from ehql._base.spelling import spell
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior.draws import CopulaFit
from ehql._report.words import names

TITLE = "copula"
DESCRIPTION = "the Gaussian copula of Feldman, Reiter and Kowal (2024)"
RELATIONS = (
    "are independent and follow a Gaussian copula: each column has any distribution, but on a "
    "latent normal scale their relations are linear, with a constant spread."
)
SELECTION = (
    "additively on the latent scale: with no interaction, and not from both tails. The data can "
    "test this only in part."
)
HANDLING = "by modelling an indicator of its missingness"
SELECTION_SOURCES: tuple[str, ...] = ()
SELECTION_TRACES: tuple[str, ...] = ()
COEFFICIENT = "estimate"
COEFFICIENT_MEANING = (
    "Each is the change in the probit of being missing for one standard deviation of a column's "
    "normal score, with the others held fixed."
)
REFERENCES: tuple[str, ...] = ()


def settings(fit: CopulaFit) -> list[str]:
    return [f"prior {fit.posterior.prior}"]


def choices(fit: CopulaFit) -> list[str]:
    sentences = [
        f"We redrew the missing values of {v.name} from a regression on {v.near_copies[0]}, which "
        "nearly determines it, and the other variables."
        for v in fit.variables
        if v.near_copies
    ]
    used = dict.fromkeys(str(v.marginal) for v in fit.variables if v.marginal)
    choices = [f"the {fit.posterior.prior} prior for the latent correlation"]
    choices += [f"the {names(used)} marginal estimator{'s' * (len(used) > 1)}"] * bool(used)
    if factors := [v for v in fit.variables if v.latents and v.scale is None]:
        codings = dict.fromkeys("the " * v.orthant + v.coding for v in factors)
        choices.append(f"{' or '.join(codings)} for unordered factors")
    return [*sentences, f"We used {names(choices)}."]


def treatment(fit: CopulaFit, variable: CopulaVariable) -> list[str]:
    how = variable.coding if variable.scale is None else f"{variable.marginal} marginal"
    return [how, *(f"refined by {source}" for source in variable.near_copies[:1])]


def dependence(fit: CopulaFit, variable: CopulaVariable) -> list[str]:
    draws = fit.posterior.draws.entries(np.array(variable.latents[0]), np.array(variable.indicator))
    low, high = np.quantile(draws, [0.025, 0.975])
    return [f"correlation with its missingness: {draws.mean():.2f} (95%: {low:.2f} to {high:.2f})"]


def regressions(fit: CopulaFit) -> list[str]:
    return []


def empirical(fit: CopulaFit) -> list[Hashable]:
    return [v.name for v in fit.variables if len(v.holes) and v.empirical and not v.nonignorable]


def awaited_only_imputations(fit: CopulaFit) -> bool:
    return fit.posterior.until == "imputations"


def cure() -> str:
    return (
        f"Impute again with {spell('model', 'chained')}, which follows curves, interactions and "
        "uneven spread, and see whether your estimates change."
    )
