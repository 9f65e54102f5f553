"""What the user's analysis asks of the imputations (Bartlett, Seaman, White and Carpenter, 2015).

A covariate is drawn from its regression on all but the outcome, times the outcome's likelihood.
That comes from one more regression, of the response on the analysis's terms and the other columns.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._chained.design.coding import standardising
from ehql._chained.design.features import Feature, named_terms
from ehql._chained.design.table import OUTCOME, Frame, Table
from ehql._chained.effects.clusters import Clusters
from ehql._chained.spec import ColumnModel, TableModel
from ehql._chained.transform.segments import Marks, transformation_of
from ehql._table.study import Study
from ehql._table.terms.design import Term
from ehql.interfaces import Cells

# A term is tried at each of a column's segments in so many rows.
TRIED_ROWS = 20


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
    return found - outcome_columns(study)


def choose_outcome(columns: Mapping[Hashable, ColumnModel], study: Study) -> ColumnModel | None:
    if (analysis := study.analysis) is None:
        return None
    outcome = ColumnModel(OUTCOME, analysis.family, None, 2, (-np.inf, np.inf), (), {}, False)
    if analysis.family == "logistic":
        return outcome
    if (name := _own_column(study)) is not None and columns[name].transform is not None:
        return replace(outcome, transform=columns[name].transform)
    known = _responses(study)
    exact = known.low == known.high
    marks = Marks(limits=np.array([known.low[~exact], known.high[~exact]]))
    return replace(outcome, transform=transformation_of(known.low[exact], marks))


def known_responses(frame: Frame, model: TableModel) -> Cells | None:
    if model.outcome is None:
        return None
    name = _own_column(frame.study)
    own = name is not None and model.columns[name].transform is not None
    return frame.known(name) if own else _responses(frame.study)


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
    terms = list(table.frame.features.values())
    if analysis := study.analysis:
        terms += [Term(x.name, ((x, 0),)) for x in (analysis.response, analysis.time) if x]
    for term in terms:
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


def _computed(term: Term, numbers: Mapping[Hashable, Floats]) -> Floats:
    with np.errstate(all="ignore"):
        return term(numbers)


def _own_column(study: Study) -> Hashable:
    """A linear analysis of one column takes that column's own scale, and its censored cells."""
    if study.analysis is None or study.analysis.family != "linear":
        return None
    first, *others = study.analysis.response_columns
    return None if others else first


def _responses(study: Study) -> Cells:
    """Where follow-up ended without the event, its time lies beyond."""
    assert study.analysis is not None
    low = high = study.analysis.response(study.numbers)
    if study.analysis.time is not None:
        time = study.analysis.time(study.numbers) + 0 * low
        low, high = time, np.where(low == 1, time, np.inf)
    rows = np.flatnonzero(np.isfinite(low))
    return Cells(rows, low[rows], high[rows])
