"""Asks the marginal estimators for each column's `Margin`, and checks their answers."""

from typing import NamedTuple

import numpy as np

from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._copula.choices import DEFAULT_MARGINAL, Choices
from ehql._registry import Choice, build, describe
from ehql._table.distribution import known_cdf
from ehql.interfaces import Column, Margin


class Chosen(NamedTuple):
    """A margin, its estimator, and the facts about it that a `CopulaVariable` records."""

    margin: Margin
    marginal: Choice
    aux_used: bool
    empirical: bool


def choose_margin(column: Column, choices: Choices, warnings: list[str]) -> Chosen:
    spec = choices.marginals.get(column.name, choices.marginal)
    margin = build("marginal", spec).margin(column)
    if margin is None and column.name not in choices.marginals:
        spec = DEFAULT_MARGINAL
        margin = build("marginal", spec).margin(column)
    name = describe(spec)
    if not isinstance(margin, Margin):
        raise EhqlError(
            f"The marginal {name!r} gives no margin for {column.name!r}. Does it need outside "
            "information that this column lacks, such as a distribution?"
        )
    if not (used := _uses_aux(column, margin)):
        warnings.append(
            f"The marginal {name!r} does not use what {named('aux')} says of {column.name!r}, so "
            "the data can hardly tell whether it is missing not at random. Choose another marginal "
            "for it."
        )
    own_pins = not set(margin.known) <= set(column.known)
    empirical = own_pins and not (used and column.distribution is not None)
    return Chosen(margin, Choice.of(spec), used, empirical)


def check_served(used: list[Choice], choices: Choices) -> None:
    """An estimator that every column fell back from was asked for by mistake."""
    if used and not choices.marginals and Choice.of(choices.marginal) not in used:
        raise EhqlError(
            f"The marginal {describe(choices.marginal)!r} serves no column of this table. Does it "
            "need outside information that they all lack, such as a distribution?"
        )


def _uses_aux(column: Column, margin: Margin) -> bool:
    if margin.distribution is not None:
        return True
    if column.distribution is None:
        return set(column.known) <= set(margin.known)
    values = np.array([point.value for point in margin.known])
    levels = known_cdf(column.distribution, values, column.whole)
    return len(values) > 0 and np.allclose(levels, [point.probability for point in margin.known])
