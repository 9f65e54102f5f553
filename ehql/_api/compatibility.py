"""Warns of a pooled term that the imputation model left out, shrank or cannot hold.

Imputed values that lack a term dilute it: its coefficient loses up to the share of the rows that
have one, times the share of the term that they lack.
"""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ehql._analysis.pooling.survey import members
from ehql._base.arrays import Flags
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named, spell
from ehql._export.tables import completed
from ehql._fit import Fit, imputed_numbers
from ehql._models import model_of
from ehql._table.kinds import Unmodelled
from ehql._table.terms.analysis import read_ahead
from ehql._table.terms.effects import LEFT_OUT, Effect, Loss, Question

# A term that loses less than this is passed over.
LEAST_LOSS = 0.05


def compatibility_warning(fit: Fit, how: Mapping[str, Any]) -> str | None:
    """``how`` has the keywords of `pool`. A function's terms are unknown."""
    if isinstance(how["analysis"], str):
        # A formula may be any Python, and one that has been pooled must not fail here.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            return _warning(fit, how)
    return None


def _warning(fit: Fit, how: Mapping[str, Any]) -> str | None:
    from ehql._analysis.pooling.question import question_of
    from ehql._analysis.pooling.regression import regression

    formula, table = how["analysis"], completed(fit, 0)
    model = regression(formula, how["family"], how["quantile"], how["survey"], fit.data)
    design, sample = model.prepare(formula, table)
    rows = sample.rows if sample else np.flatnonzero(members(table, how["survey"]))[design.complete]
    question = question_of(design, table.iloc[rows], model.family == "Binomial")
    imputed = {name: _imputed(fit, name)[rows] for name in question.columns}
    imputed = {name: flags for name, flags in imputed.items() if flags.any()}
    if np.any([*imputed.values()], axis=0).mean() < LEAST_LOSS:
        return None

    faults: dict[str, list[str]] = {}
    counted: list[Loss] = []
    answers = model_of(fit).losses(fit, question, list(imputed))
    for effect, answer in zip(question.effects, answers, strict=True):
        losses = [*_excluded(fit, question, effect, list(imputed)), *answer]
        lost = [loss.share * imputed[loss.column] for loss in losses]
        if losses and np.max(lost, axis=0).mean() >= LEAST_LOSS:
            worst = losses[np.mean(lost, axis=1).argmax()]
            faults.setdefault(worst.fault, []).append(effect.name)
            counted += losses
    if not faults:
        return None
    columns = list(dict.fromkeys(loss.column for loss in counted))
    share = np.any([imputed[name] for name in columns], axis=0).mean()
    found = ", and ".join(f"{fault} {listing(names)}" for fault, names in faults.items())
    return (
        f"The imputation model {found}. Of the rows analysed, {share:.0%} have an imputed value in "
        f"{listing(columns)}, so the estimates may be biased, most often toward no effect. "
        + _cure(fit, formula, counted)
    )


def _imputed(fit: Fit, name: Hashable) -> Flags:
    """A derived value whose inputs were observed is only computed."""
    flags = np.zeros(len(fit.data), dtype=bool)
    if name not in fit.carried and (variable := fit.variable(name)).constant is None:
        computed = name in fit.structure.derived
        flags[variable.holes] = (
            np.ptp(imputed_numbers(fit, variable), axis=0) > 0 if computed else 1
        )
    return flags


def _excluded(
    fit: Fit, question: Question, effect: Effect, imputed: list[Hashable]
) -> Iterator[Loss]:
    for name in (*effect.columns, *question.response):
        if fit.carried.get(name) == Unmodelled.EXCLUDED:
            needs = f"without {name!r} in {named('exclude')}"
            yield from (
                Loss(column, LEFT_OUT, needs=needs)
                for column in imputed
                if name in effect.columns or column in effect.columns
            )


def _cure(fit: Fit, formula: str, losses: list[Loss]) -> str:
    besides = "".join(f", and {x}" for x in dict.fromkeys(loss.needs for loss in losses) if x)
    others = {name: str(why) for name, why in fit.carried.items() if why != Unmodelled.EXCLUDED}
    try:
        read_ahead(formula, fit.data, {v.name: v.kind for v in fit.variables}, others)
    except EhqlError as error:
        return (
            f"Impute again with these terms in {named('analysis')}{besides}. It cannot take the "
            f"formula as it is written: {str(error).splitlines()[0]}"
        )
    return f"Impute again with {spell('analysis', str(formula))}{besides}."
