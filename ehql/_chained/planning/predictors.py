"""Which columns may predict another."""

from collections.abc import Hashable, Iterator

import numpy as np

from ehql._base.arrays import Ints
from ehql._chained.design.table import Frame
from ehql._chained.design.terms import Predictor
from ehql._chained.spec import LeftOut, TableModel
from ehql._table.structure import Structure

# A flag of censoring has at most so many levels.
FEW_LEVELS = 20
# A column that restates another may fail to in this share of the rows.
STRAYS = 0.02


def allowed_predictors(
    name: Hashable,
    rows: Ints,
    left_out: LeftOut,
    model: TableModel,
    frame: Frame,
    structure: Structure,
) -> list[Predictor]:
    """For a regression that is fitted to these ``rows``."""
    study, constant = frame.study, frame.clusters.constant
    barred = {name, *_leaks(name, model, frame, structure), *_flags(name, model, frame)}
    barred |= left_out.intersection(frame.downstream[name])
    barred |= {
        n for each in (name, *left_out) for n in frame.downstream[each] if n in study.formulas
    }
    found = []
    for other, coding in frame.codings.items():
        unseen = frame.blank(other)[rows].all() and other not in study.limits and not coding.tilted
        if other in barred or unseen:
            continue
        kept = other not in left_out
        if name in constant and other not in constant:
            found.append(Predictor(coding, value=False, flags=False))
        else:
            found.append(Predictor(coding, kept, kept or not coding.gated, means=kept))
    return found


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
