"""The terms that a user names, other than plain columns. Each has a row of the inputs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._table.study import Study
from ehql._table.terms.design import Term, evaluate

# A term counts as at most so many standard deviations from its mean.
FARTHEST = 100.0


@dataclass(frozen=True, eq=False)
class Feature:
    """It is standardised, and is zero where a column that it reads does not apply."""

    name: str
    columns: tuple[Hashable, ...]
    row: int
    centre: float
    spread: float


def analysis_terms(study: Study) -> list[Term]:
    """An offset is a term too, whose coefficient is left free."""
    if study.analysis is None:
        return []
    return [*study.analysis.terms, *(Term(x.name, ((x, 0),)) for x in study.analysis.offsets)]


def named_terms(study: Study) -> dict[str, Term]:
    """Those that need a row of their own, by name."""
    terms = analysis_terms(study) + [t for each in study.predictors.values() for t in each.terms]
    return {term.name: term for term in terms if term.kind != "linear"}


def write_features(
    features: Mapping[Feature, Term],
    inputs: Floats,
    rows: Ints | slice,
    numbers: Mapping[Hashable, Floats],
) -> None:
    """From the ``numbers`` of these rows."""
    with np.errstate(all="ignore"):
        for feature, x in zip(features, evaluate(list(features.values()), numbers), strict=True):
            x = (x - feature.centre) / feature.spread
            inputs[feature.row, rows] = np.where(np.isnan(x), 0, x.clip(-FARTHEST, FARTHEST))
