"""Cures that several messages share, each as the caller would carry it out."""

from collections.abc import Hashable, Iterable

from ehql._base.spelling import by_syntax, current_syntax, spell


def giving_median(name: Hashable) -> str:
    return by_syntax(
        "ehql.Aux(quantiles={0.5: VALUE}) in aux",
        spell("quantile", f"{name}:0.5=VALUE"),
        'ehql_aux(quantiles = c("0.5" = VALUE)) in aux',
    )


def excluding(*names: Hashable) -> str:
    return spell("exclude", list(names))


def typing_as(name: Hashable, kind: str) -> str:
    return spell("types", {name: kind})


def making_missing(name: Hashable, codes: Iterable[object]) -> str:
    return spell("na", {name: list(codes)})


def ordering(name: Hashable) -> str:
    """How to give a column's levels an order. It follows "If they have one," or the like."""
    if current_syntax() == "shell":
        return (
            f"list them from the lowest, as in {spell('levels', {name: 'low,middle,high'})}, "
            "or under levels in the aux file"
        )
    if current_syntax() == "r":
        return "make it an ordered factor, with factor(x, levels = c(...), ordered = TRUE)"
    return "make it an ordered categorical, with pandas.Categorical(x, [...], ordered=True)"


def converting() -> str:
    """How to turn text into numbers."""
    return by_syntax(
        "Convert it with pandas.to_numeric",
        "Correct the file, or leave the column out of --text",
        "Convert it with as.numeric(as.character(x))",
    )
