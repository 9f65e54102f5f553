"""How much of each term of a pooled regression the imputed values lack."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._chained.design.penalties import ROWS_A_MAIN
from ehql._chained.design.terms import MOST_PREDICTORS
from ehql._chained.fitted.terms import HEADINGS, terms
from ehql._chained.posterior import ChainedFit
from ehql._chained.spec import ColumnModel
from ehql._fit import analysis_of
from ehql._table.terms.design import Term, evaluate
from ehql._table.terms.effects import CANNOT_HOLD, LEFT_OUT, Effect, Loss, Question
from ehql._table.terms.factors import numbers_of
from ehql._table.terms.predictors import read_predictors

SHRANK = "shrank"


def losses(fit: ChainedFit, question: Question, imputed: list[Hashable]) -> list[list[Loss]]:
    judge = _Judge(fit, question, imputed)
    return [list(judge.losses(effect)) for effect in question.effects]


class _Judge:
    """A column with no regression, or from a file that kept none, is taken to have main effects."""

    def __init__(self, fit: ChainedFit, question: Question, imputed: list[Hashable]) -> None:
        self.fit, self.question, self.imputed = fit, question, imputed
        self.variables = {variable.name: variable for variable in fit.variables}
        self.codecs = {variable.name: variable.codec for variable in fit.variables}
        self.analysis = analysis_of(fit)
        self.predictors = {
            name: read_predictors(name, text, fit.data, self.codecs)
            for name, text in fit.structure.predictors.items()
            if name in imputed
        }
        self.terms = {name: pd.DataFrame(columns=HEADINGS) for name in imputed}
        for name in imputed:
            with suppress(EhqlError):
                self.terms[name] = terms(fit, self.variables[name])

    def losses(self, effect: Effect) -> Iterator[Loss]:
        response, cox = self.question.response, self.question.family == "cox"
        if (
            (own := self.analysis)
            and set(own.response_columns) == set(response)
            and (own.family == "cox") == cox
            and all(self.is_linked(name) for name in effect.columns if name in self.imputed)
            and effect.is_among(self.values(own.terms))
        ):
            return
        for column in self.imputed:
            if column in effect.columns and effect.kind != "linear":
                yield Loss(column, CANNOT_HOLD)
            elif column in effect.columns and cox:
                yield Loss(column, f"{CANNOT_HOLD} a Cox model of")
            elif column in response and effect.kind != "linear":
                yield from self.in_response(column, effect)
            else:
                for other in response if column in effect.columns else effect.columns:
                    yield from self.main_effect(column, other, effect)

    def is_linked(self, name: Hashable) -> bool:
        model = self.fit.posterior.model
        return model is not None and name in model.columns and model.columns[name].linked

    def values(self, given: Sequence[Term]) -> list[Floats]:
        read = {name for term in given for name in term.columns}
        return evaluate(given, {n: numbers_of(self.question.table, self.codecs[n]) for n in read})

    def in_response(self, column: Hashable, effect: Effect) -> Iterator[Loss]:
        """A curve or product is named in its regression, or at best was found by the evidence."""
        given, rows = self.predictors.get(column), self.terms[column]
        if given and effect.is_among(self.values(given.terms)):
            return
        rows = rows.loc[[set(columns) == set(effect.columns) for columns in rows["columns"]]]
        rows = rows[(rows["kind"] == effect.kind) & (rows["reason"] == "automatic")]
        if len(rows):
            yield Loss(column, SHRANK, rows["shrinkage"].mean())
        else:
            yield Loss(column, LEFT_OUT if self.fit.posterior.model else "may have shrunk")

    def is_crowded(self, column: ColumnModel) -> bool:
        """With more rows, a main effect only shares itself with its curve, or is a rare level's."""
        seen = len(self.fit.data) - len(self.variables[column.name].holes)
        return seen < ROWS_A_MAIN * max(len(each.inputs) + 1 for each in column.specifications)

    def main_effect(self, column: Hashable, other: Hashable, effect: Effect) -> Iterator[Loss]:
        """Of ``other`` in a column's regression. What the study's structure bars is no loss."""
        rows, model = self.terms[column], self.fit.posterior.model
        if model is None or other == column or other not in model.codings:
            return
        if self.is_linked(column) and self.analysis and other in self.analysis.response_columns:
            return
        # Between two covariates, a tie matters only if it is strong, and so is not screened out.
        direct = column in (*self.question.response, *effect.columns)
        own = rows.loc[[columns == (other,) for columns in rows["columns"]]]
        given = self.predictors.get(column)
        if len(own := own[own["kind"] != "spread"]):
            if direct and self.is_crowded(model.columns[column]):
                yield Loss(column, SHRANK, own["shrinkage"].min())
        elif given and (other in given.removed or not given.rest):
            needs = "" if direct else f"with {other!r} in {named('predictors')} for {column!r}"
            yield Loss(column, LEFT_OUT, needs=needs)
        elif direct and len(rows) and len(model.codings) > MOST_PREDICTORS + 1:
            yield Loss(column, LEFT_OUT)
