"""Asks the marginal estimators for each column's `Margin`, and checks their answers."""

from collections.abc import Hashable, Iterable

import numpy as np

from ehql._errors import EhqlError
from ehql._registry import build, describe
from ehql._table.distribution import known_cdf
from ehql._table.request import DEFAULT_MARGINAL, Request
from ehql.interfaces import Column, Margin


def choose_margin(column: Column, request: Request, doubts: list[str]) -> tuple[Margin, str]:
    """The margin, and the name of the estimator that gave it."""
    spec = request.marginals.get(column.name, request.marginal)
    margin = build("marginal", spec).margin(column)
    if margin is None and column.name not in request.marginals:
        spec = DEFAULT_MARGINAL
        margin = build("marginal", spec).margin(column)
    name = describe(spec)
    if not isinstance(margin, Margin):
        raise EhqlError(
            f"The marginal {name!r} gives no margin for {column.name!r}. "
            "Does it need aux that this column lacks, such as a distribution?"
        )
    if not _uses_aux(column, margin):
        doubts.append(unused_aux_doubt(name, column.name))
    return margin, name


def unused_aux_doubt(marginal: str, column: Hashable) -> str:
    """A saved fit has no other record that its aux went unused, so the wording must stay."""
    return (
        f"The marginal {marginal!r} does not use what aux says of {column!r}, so any "
        "nonignorable missingness there is barely identified."
    )


def check_served(used: Iterable[str], request: Request) -> None:
    """An estimator that every column fell back from was asked for by mistake."""
    names, wanted = set(used), describe(request.marginal)
    if names and not request.marginals and wanted not in names:
        raise EhqlError(
            f"The marginal {wanted!r} serves no column of this table. "
            "Does it need aux that they all lack, such as a distribution?"
        )


def _uses_aux(column: Column, margin: Margin) -> bool:
    if margin.distribution is not None:
        return True
    if column.distribution is None:
        return set(column.known) <= set(margin.known)
    values = np.array([point.value for point in margin.known])
    levels = known_cdf(column.distribution, values, column.whole)
    return len(values) > 0 and np.allclose(levels, [point.probability for point in margin.known])
