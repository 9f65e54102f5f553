"""Which columns may predict another."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from ehql._base.arrays import Ints
from ehql._base.errors import EhqlError, listing
from ehql._base.spelling import named
from ehql._chained.design.features import analysis_terms
from ehql._chained.design.table import OUTCOME, Frame
from ehql._chained.design.terms import Candidates, Predictor
from ehql._chained.planning.analysis import follows_a_tilt, outcome_columns
from ehql._chained.spec import LeftOut, TableModel
from ehql._table.structure import Structure
from ehql._table.study import Study
from ehql._table.terms.design import Term

# A flag of censoring has at most so many levels.
FEW_LEVELS = 20
# A column that restates another may fail to in this share of the rows.
STRAYS = 0.02


def candidates_of(
    name: Hashable,
    rows: Ints,
    left_out: LeftOut,
    model: TableModel,
    frame: Frame,
    structure: Structure,
) -> Candidates:
    """For a regression that is fitted to these ``rows``."""
    study, constant, own = frame.study, frame.clusters.constant, owner(name, frame.study)
    barred = _barred(own, left_out - {OUTCOME}, model, frame, structure)
    if name == OUTCOME or (model.columns[own].linked and OUTCOME not in left_out):
        barred |= outcome_columns(study)
    terms = [term for term in _named(own, model, study) if barred.isdisjoint(term.columns)]
    wanted = {term.columns[0] for term in terms if term.kind == "linear"}
    given, found = study.predictors.get(own), []
    automatic = given is None or given.rest
    for other, coding in frame.codings.items():
        unwanted = other not in wanted and given and (other in given.removed or not given.rest)
        unseen = frame.blank(other)[rows].all() and other not in study.limits and not coding.tilted
        if other in barred or unwanted or (unseen and name != OUTCOME):
            continue
        kept = other not in left_out
        plain = Predictor(coding, kept, kept or not coding.gated, named=other in wanted)
        if own in constant and other not in constant:
            found.append(Predictor(coding, value=False, flags=False, means=kept and automatic))
        elif name == OUTCOME and _is_drawn_by_it(other, model, frame):
            # Imputed values follow any freedom that this regression gives them, and then confirm
            # it. So it keeps near the analysis, and strictly where a tilt reaches an unseen tail.
            loose = automatic and not follows_a_tilt(other, model, frame)
            value = plain.named or loose or not any(other in term.columns for term in terms)
            found.append(replace(plain, value=value, ranked=loose))
        elif automatic:
            found.append(replace(plain, means=kept, missing=True, free=True, ranked=True))
        else:
            found.append(plain)
    terms = [term for term in terms if left_out.isdisjoint(term.columns)]
    names = {t.name for t in terms if own not in constant or set(t.columns) <= set(constant)}
    return Candidates(found, [x.row for x in model.features if x.name in names], automatic)


def _barred(
    name: Hashable, left_out: LeftOut, model: TableModel, frame: Frame, structure: Structure
) -> set[Hashable]:
    """What would give a column's value away."""
    study = frame.study

    def derived(*sources: Hashable) -> set[Hashable]:
        return {n for source in sources for n in frame.downstream[source] if n in study.formulas}

    barred = {name, *_leaks(name, model, frame, structure), *_flags(name, model, frame)}
    barred |= derived(name)
    if name in study.predictors and (circular := barred & set(study.predictors[name].columns)):
        raise EhqlError(
            f"{named('predictors')} for {name!r} holds {listing(sorted(circular, key=str))}, which "
            "is made from that column or from its censoring. Leave it out."
        )
    return barred | derived(*left_out) | left_out.intersection(frame.downstream[name])


def _named(name: Hashable, model: TableModel, study: Study) -> list[Term]:
    """The outcome's columns have all the analysis's terms, and a covariate the plain ones."""
    given = study.predictors.get(name)
    terms = list(given.terms if given else ())
    if name in outcome_columns(study):
        terms += analysis_terms(study)
    elif model.columns[name].linked and not given:
        terms += [term for term in analysis_terms(study) if term.kind == "linear"]
    return [term for term in terms if model.codings.keys() >= set(term.columns)]


def _is_drawn_by_it(name: Hashable, model: TableModel, frame: Frame) -> bool:
    return name in model.columns and model.columns[name].linked and bool(frame.blank(name).any())


def owner(name: Hashable, study: Study) -> Hashable:
    """The column whose place in the table the analysis's response takes."""
    return study.analysis.response_columns[0] if name == OUTCOME and study.analysis else name


def _flags(name: Hashable, model: TableModel, frame: Frame) -> Iterator[Hashable]:
    """Columns that only say which cells are censored, such as an event or a comment code."""
    if name not in frame.limits:
        return
    numbers, (low, high) = frame.study.numbers, frame.limits[name]
    censored = np.isfinite(low) | np.isfinite(high)
    for other in model.columns:
        rows = (censored | ~np.isnan(numbers[name])) & ~np.isnan(numbers[other])
        levels, codes = np.unique(numbers[other][rows], return_inverse=True)
        if 1 < len(levels) <= FEW_LEVELS:
            inside = np.bincount(codes, censored[rows].astype(float))
            counts = np.array([inside, np.bincount(codes) - inside])
            if counts.min(axis=0).sum() < STRAYS * counts.sum(axis=1).min():
                yield other


def _leaks(
    name: Hashable, model: TableModel, frame: Frame, structure: Structure
) -> Iterator[Hashable]:
    """Limits that were made from the value, such as its bracket or the time of follow-up."""
    values = frame.study.numbers[name]
    for side in structure.censored.get(name, ()):
        if isinstance(side, str | tuple) and side in model.columns:
            limits = frame.study.numbers[side]
            both = np.flatnonzero(~np.isnan(values + limits))
            falls = np.diff(limits[both[np.argsort(values[both], stable=True)]]) < 0
            if falls.sum() <= STRAYS * len(both) or np.mean(limits[both] == values[both]) > 0.5:
                yield side
