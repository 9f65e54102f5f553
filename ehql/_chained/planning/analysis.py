"""What the user's analysis asks of the imputations (Bartlett, Seaman, White and Carpenter, 2015).

A covariate is drawn from its regression on all but the outcome, times the outcome's likelihood.
That comes from one more regression, of the response on the analysis's terms and the other columns.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named
from ehql._chained.design.coding import standardising
from ehql._chained.design.features import Feature, named_terms
from ehql._chained.design.table import OUTCOME, Frame, Table
from ehql._chained.effects.clusters import Clusters
from ehql._chained.spec import ColumnModel, TableModel
from ehql._chained.transform.segments import Marks, transformation_of
from ehql._table.design import first_rows
from ehql._table.study import Study
from ehql._table.terms.design import Term
from ehql.interfaces import Cells

# A term is tried at each of a column's segments in so many rows.
TRIED_ROWS = 20
# Of events, or of responses other than the commonest.
FEWEST_RESPONSES = 20


def outcome_columns(study: Study) -> set[Hashable]:
    """The response's columns, and those that a formula ties to them."""
    if (analysis := study.analysis) is None:
        return set()
    found = set(analysis.response_columns)
    for name in (*study.governed[::-1], *study.governed):
        inputs = study.formulas[name].expression.columns if name in study.formulas else ()
        if name in found:
            found.update(inputs)
        elif not found.isdisjoint(set(inputs) & set(analysis.response_columns)):
            found.add(name)
    return found - set(analysis.covariates)


def linked_columns(study: Study, clusters: Clusters) -> set[Hashable]:
    """The covariates, what they depend on, and whatever moves together with those."""
    constant = clusters.constant
    if (analysis := study.analysis) is None:
        return set()
    found = set().union(*map(study.upstream, analysis.covariates))
    for name, formula in study.formulas.items():
        if not found.isdisjoint(formula.expression.columns):
            found |= study.upstream(name) - {name}
    # One response for a whole cluster has no likelihood in each of its rows.
    if analysis.response_columns[0] in constant:
        found &= set(constant)
    # A formula that ties a covariate to the outcome says more of it than the analysis could.
    outcome = outcome_columns(study)
    for name in study.formulas:
        if not outcome.isdisjoint(tied := study.upstream(name)) and not found.isdisjoint(tied):
            found -= {n for n in tied if n in study.formulas[name].expression.columns or n == name}
    return found - outcome


def partly_known(frame: Frame) -> Flags:
    """The rows that have some of the outcome's columns, such as a time, but not its response."""
    rows = np.zeros(frame.rows, dtype=bool)
    for name in outcome_columns(frame.study):
        rows[frame.known(name).rows] = True
    rows[frame.known(OUTCOME).rows] = False
    return rows


def follows_a_tilt(name: Hashable, model: TableModel, frame: Frame) -> bool:
    """Its own, or that of a column that a formula ties it to."""
    formulas = frame.study.formulas
    tied = {name, *(n for n in frame.downstream[name] if n in formulas)}
    tied.update(formulas[name].expression.columns if name in formulas else ())
    return any(n in model.columns and model.columns[n].tilted for n in tied)


def with_outcome(model: TableModel, frame: Frame) -> TableModel:
    if (analysis := frame.study.analysis) is None:
        return model
    known, transform = fitted_responses(model, frame), None
    if not (exact := known.low == known.high).any():
        raise EhqlError(
            "No row has both a time and its event, or all that the response reads: "
            f"{listing(analysis.response_columns)}. Impute without {named('analysis')}."
        )
    if analysis.family != "logistic":
        marks = Marks(limits=np.array([known.low[~exact], known.high[~exact]]))
        transform = transformation_of(known.low[exact], marks)
    unbounded = -np.inf, np.inf
    outcome = ColumnModel(OUTCOME, analysis.family, transform, 2, unbounded, (), {}, False)
    return replace(model, outcome=outcome)


def fitted_responses(model: TableModel, frame: Frame) -> Cells:
    """Those of the rows that lack no tilted covariate, unless that leaves too few.

    A tilt is relative to the rows in which its column is observed. Fitted to the others too, the
    regression would follow whatever tail was imputed there.
    """
    known, lacking = frame.known(OUTCOME), np.zeros(frame.rows, dtype=bool)
    for name, column in model.columns.items():
        if column.linked and follows_a_tilt(name, model, frame):
            lacking |= frame.blank(name) & ~np.isin(np.arange(frame.rows), frame.known(name).rows)
    kept = known[~lacking[known.rows]]
    counts = np.unique(kept.low[kept.low == kept.high], return_counts=True)[1]
    return kept if counts.sum() - counts.max(initial=0) >= FEWEST_RESPONSES else known


def choose_features(study: Study, first: int) -> tuple[Feature, ...]:
    features = []
    for row, term in enumerate(named_terms(study).values(), start=first):
        x = _computed(term, study.numbers)
        units = standardising(x[np.isfinite(x)]) if np.isfinite(x).any() else (0.0, 1.0)
        features.append(Feature(term.name, term.columns, row, *units))
    return tuple(features)


def check_computable(model: TableModel, table: Table) -> None:
    """Refuse a term that some value which may be imputed would leave undefined."""
    study = table.frame.study
    for term in _all_terms(table.frame):
        rows = np.flatnonzero(np.isfinite(_computed(term, table.numbers)))[:TRIED_ROWS]
        for name in term.columns:
            own = model.columns[name].transform
            if own is None or not study.open[name].any() or name in study.formulas:
                continue
            values = np.r_[own.low, own.typical, own.high]
            local = {each: table.numbers[each][rows] for each in term.columns}
            found = _computed(term, local | {name: values[:, None]})
            if (wrong := ~np.isfinite(found).all(axis=1)).any():
                shown = study.codecs[name].show(float(f"{values[wrong][0]:.4g}"))
                raise EhqlError(
                    f"The term {term.name} cannot be computed where {name!r} is {shown}, a value "
                    f"that may be imputed. Give {named('bounds')} for that column in "
                    f"{named('aux')} that keep the term defined, or change the term."
                )


def check_rows(frame: Frame, data: pd.DataFrame) -> None:
    """Refuse new rows whose own values leave a term undefined."""
    numbers, analysis = frame.study.numbers, frame.study.analysis
    for term in _all_terms(frame):
        x = _computed(term, numbers)
        wrong = ~np.isfinite(x) & ~np.isnan(sum(numbers[name] for name in term.columns))
        if analysis and analysis.time and term.name == analysis.time.name:
            wrong |= x < 0
        if wrong.any():
            raise EhqlError(
                f"{term.name} has no value that the fit can use in {first_rows(data, wrong)}. "
                f"Correct {listing(term.columns)} there, or make it missing."
            )


def _all_terms(frame: Frame) -> list[Term]:
    analysis = frame.study.analysis
    sides = filter(None, (analysis.response, analysis.time) if analysis else ())
    return [*frame.features.values(), *(Term(x.name, ((x, 0),)) for x in sides)]


def _computed(term: Term, numbers: Mapping[Hashable, Floats]) -> Floats:
    with np.errstate(all="ignore"):
        return term(numbers)
