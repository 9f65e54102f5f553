"""Which columns may predict another."""

from collections.abc import Hashable, Iterator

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
    linked = name == OUTCOME or (model.columns[own].linked and OUTCOME not in left_out)
    left_out = left_out - {OUTCOME}
    given, outcome = study.predictors.get(own), outcome_columns(study)
    barred = {own, *_leaks(own, model, frame, structure), *_flags(own, model, frame)}
    barred |= {
        n for each in (own, *left_out) for n in frame.downstream[each] if n in study.formulas
    }
    if (
        given
        and (circular := [n for n in given.columns if n in barred and n not in left_out])
        and not left_out
    ):
        raise EhqlError(
            f"{named('predictors')} for {own!r} holds {listing(circular)}, which is made from that "
            "column or from its censoring. Leave it out."
        )
    barred |= left_out.intersection(frame.downstream[own])
    terms = list(given.terms if given else ())
    if own in outcome:
        terms += analysis_terms(study)
    elif model.columns[own].linked:
        terms += [term for term in analysis_terms(study) if term.kind == "linear" and not given]
    if linked:
        barred |= outcome
    usable = {n for n in frame.codings if n not in barred}
    terms = [term for term in terms if usable.issuperset(term.columns)]
    wanted = {term.columns[0] for term in terms if term.kind == "linear"}
    if given:
        usable = wanted | (usable - set(given.removed) if given.rest else set())
    automatic, found = not given or given.rest, []
    for other, coding in frame.codings.items():
        unseen = frame.blank(other)[rows].all() and other not in study.limits and not coding.tilted
        if other not in usable or (unseen and name != OUTCOME):
            continue
        kept = other not in left_out
        flags, asked = kept or not coding.gated, other in wanted
        if own in constant and other not in constant:
            found.append(Predictor(coding, value=False, flags=False, means=kept and automatic))
        elif name == OUTCOME and _is_drawn_by_it(other, model, frame):
            # Imputed values follow any freedom that this regression gives them, and then confirm
            # it. So it keeps near the analysis, and strictly where a tilt reaches an unseen tail.
            loose = automatic and not follows_a_tilt(other, model, frame)
            value = asked or loose or not any(other in term.columns for term in terms)
            found.append(Predictor(coding, value, flags, False, False, asked, False, loose))
        else:
            means, missing = kept and automatic, automatic
            found.append(
                Predictor(coding, kept, flags, means, missing, asked, automatic, automatic)
            )
    terms = [term for term in terms if left_out.isdisjoint(term.columns)]
    names = {t.name for t in terms if own not in constant or set(t.columns) <= set(constant)}
    return Candidates(found, [x.row for x in model.features if x.name in names], automatic)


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
