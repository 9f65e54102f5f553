"""The copula's answers to `ehql._models.Model`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._base.errors import EhqlError
from ehql._base.spelling import spell
from ehql._copula.encoding.variable import CopulaVariable
from ehql._copula.posterior import mechanism as selection
from ehql._copula.posterior import new_rows, summaries, warnings
from ehql._copula.posterior.draws import CopulaFit, spaced
from ehql._fit import Call
from ehql._registry import Choice
from ehql._table.terms.effects import CANNOT_HOLD, Loss, Question
from ehql._table.variable import Variable

NAME = "copula"

chain_statistics = summaries.chain_statistics
chance_missing = selection.chance_missing
impute_rows = new_rows.impute_rows
labelled_draws = summaries.labelled_draws
mechanism = selection.mechanism
parameter_warning = warnings.correlation_warning
traceable = summaries.traceable


def own_call(fit: CopulaFit) -> Call:
    marginals = {v.name: v.marginal for v in fit.variables if v.marginal}
    choices = {"prior": [fit.posterior.prior], "marginal": marginals.values()}
    lost = [name for name, each in choices.items() if any(None in c.options.values() for c in each)]
    options = {"until": fit.posterior.until, "prior": _spec(fit.posterior.prior)}
    if own := {name: _spec(c) for name, c in marginals.items() if c != Choice("ehql")}:
        options["marginal"] = own
    return Call(options, tuple(lost))


def _spec(choice: Choice) -> Any:
    return {"name": choice.name, **choice.options} if choice.options else choice.name


def kept_sweeps(fit: CopulaFit) -> tuple[int, Ints]:
    return len(fit.posterior.draws.edges), fit.posterior.draws.sweeps


def latent_count(fit: CopulaFit) -> int:
    return fit.posterior.draws.edges.shape[2]


def distribution(
    fit: CopulaFit, variable: CopulaVariable, numbers: Floats, most: int | None = None
) -> Floats:
    draws = fit.posterior.draws if most is None else spaced(fit.posterior.draws, most)
    return summaries.distribution(fit, variable, numbers, np.concatenate(draws.edges))


def terms(fit: CopulaFit, variable: Variable) -> pd.DataFrame:
    raise EhqlError(
        "The copula has no terms: each column's normal score is linear in all the others'. See "
        f"their correlations, or impute with {spell('model', 'chained')}."
    )


def losses(fit: CopulaFit, question: Question, imputed: list[Hashable]) -> list[list[Loss]]:
    """It holds the main effects of a linear model, and nothing else."""
    model = {"logistic": " a logistic model of", "cox": " a Cox model of"}.get(question.family, "")
    fault, needs = CANNOT_HOLD + model, f"with {spell('model', 'chained')}"
    return [
        [Loss(x, fault, needs=needs) for x in imputed if x in (*question.response, *effect.columns)]
        if model or effect.kind != "linear"
        else []
        for effect in question.effects
    ]
