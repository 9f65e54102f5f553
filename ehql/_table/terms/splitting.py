"""A formula's terms, each as the names of its factors. patsy reads it, and evaluates nothing."""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._table.expressions.tokens import Source, tokens
from ehql._table.terms.names import respell

Names = tuple[str, ...]


@dataclass(frozen=True)
class Split:
    """The intercept is the term with no factors. ``subtracted`` has the terms after a minus."""

    left: tuple[Names, ...]
    right: tuple[Names, ...]
    subtracted: tuple[Names, ...]


def split(text: str, columns: Iterable[Hashable], subject: str, example: str) -> Split:
    import patsy
    from patsy.parse_formula import parse_formula

    if not isinstance(text, str) or not text.strip():
        raise EhqlError(
            f"{subject} must be a formula in quotes, such as {example!r}, not {text!r}."
        )
    _refuse_habits(Source(text, subject))
    respelt = respell(text, columns)

    def named(terms: Iterable[Any]) -> tuple[Names, ...]:
        return tuple(tuple(respelt.shown(factor.code) for factor in t.factors) for t in terms)

    try:
        whole = patsy.ModelDesc.from_formula(respelt.formula)
        parts = map(patsy.ModelDesc.from_formula, _subtracted(parse_formula(respelt.formula)))
        subtracted = [term for part in parts for term in part.rhs_termlist if term.factors]
    except (patsy.PatsyError, SyntaxError, TokenError, RecursionError):
        raise EhqlError(
            f"{subject}: cannot read {text!r}. Write a formula such as {example!r}, with "
            "arithmetic inside I(), and a name with spaces or punctuation in backticks."
        ) from None
    return Split(named(whole.lhs_termlist), named(whole.rhs_termlist), named(subtracted))


def _refuse_habits(source: Source) -> None:
    """What R gives another meaning, where it stands outside any function."""
    in_call, last = [False], ""
    for kind, _, place in tokens(source):
        if kind == "(":
            in_call.append(in_call[-1] or last == "name")
        elif kind == ")" and len(in_call) > 1:
            in_call.pop()
        elif re.fullmatch(r"\|+", kind) and not in_call[-1]:
            raise source.error(
                place,
                "mixed models, with terms such as (1 | g), are not supported yet. Leave the term "
                f"out. {named('cluster')} gives the imputations a random intercept for each group.",
            )
        elif kind == "^" and not in_call[-1]:
            raise source.error(
                place, "write a power as I(x**2), and all products of two terms as (a + b + c)**2."
            )
        last = kind


def _subtracted(node: Any) -> Iterator[str]:
    if node.type in ("~", "+", "-"):
        for part in node.args[:-1] if node.type == "-" else node.args:
            yield from _subtracted(part)
    if node.type == "-":
        yield node.args[-1].origin.relevant_code()
