"""Notices structure that nobody declared, and writes the argument that would declare it.

Nothing here changes a model. Each search sees what the earlier ones suggested, so that all the
suggestions can be taken together.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ehql._base.errors import listing
from ehql._base.spelling import spell
from ehql._table.kinds import Typed
from ehql._table.noticing.evidence import Evidence
from ehql._table.noticing.formulas import Found, find_formulas
from ehql._table.noticing.limits import Sides, find_limits
from ehql._table.noticing.skips import Skip, find_skips
from ehql._table.noticing.unseen import never_at_a_level, never_together
from ehql._table.request import Request
from ehql._table.study import Study

# The argument has every column, so the sentence before it need only show the kind of thing.
MOST_FACTS = 4


@dataclass(frozen=True)
class Notices:
    """``limits`` are the columns that hold, or seem to hold, another's censoring limits."""

    warnings: list[str]
    limits: set[Hashable]


def notice(
    columns: Sequence[Typed],
    request: Request,
    study: Study,
    constant: Collection[Hashable],
    restated: Collection[Hashable],
    mnar: Collection[Hashable],
) -> Notices:
    """``restated`` columns are already filled from another."""
    if not any(study.open[column.name].any() for column in columns):
        return Notices([], set())
    evidence = Evidence(study, len(columns[0].numbers))
    censored = find_limits(columns, request.structure, evidence)
    every = (*censored.values(), *request.structure.censored.values())
    limits: set[Hashable] = {side for sides in every for side in sides if isinstance(side, str)}
    varying = [c for c in columns if c.name not in constant and c.name not in limits]
    explained = {*censored, *study.limits}
    own = [c for c in varying if c.name not in restated]
    formulas = find_formulas(own, explained, request, evidence)
    explained |= set(study.governed)
    skips = find_skips(varying, explained, evidence)

    warnings = [_of_skips(skips, request)] if skips else []
    warnings += [_of_formulas(formulas, request)] if formulas else []
    warnings += [_of_limits(censored, request)] if censored else []
    ignorable = [c for c in own if c.name not in mnar]
    warnings += never_at_a_level(ignorable, {*explained, *skips}, evidence)
    warnings += never_together([c for c in ignorable if c.name not in study.formulas], evidence)
    return Notices(warnings, limits)


def _of_skips(skips: Mapping[Hashable, Skip], request: Request) -> str:
    groups: dict[tuple[str, bool], list[Hashable]] = {}
    for name, skip in skips.items():
        groups.setdefault((skip.elsewhere, skip.strays > 0), []).append(name)
    facts = [
        f"{listing(names)} {'are' if names[1:] else 'is'} {'almost ' * strays}never observed "
        f"where {elsewhere}"
        for (elsewhere, strays), names in groups.items()
    ]
    advice = _advice("applies", {name: skip.condition for name, skip in skips.items()}, request)
    return (
        f"This looks like a skip pattern: {_first(facts)}. Those rows are given values too, "
        "though the data say nothing of what they would be. If the question does not apply to "
        f"them, they should stay missing: {advice}"
    )


def _of_formulas(formulas: Mapping[Hashable, Found], request: Request) -> str:
    facts = [
        f"{name!r} equals {each.text} in "
        f"{f'{each.rows - each.wrong:,} of the' if each.wrong else 'all'} {each.rows:,} rows "
        "that can be checked"
        for name, each in formulas.items()
    ]
    advice = _advice("derived", {name: each.text for name, each in formulas.items()}, request)
    return (
        f"This looks like a derived column: {_first(facts)}. Imputed values will not keep to "
        f"that. If they should, {advice}"
    )


def _of_limits(censored: Mapping[Hashable, Sides], request: Request) -> str:
    facts = [
        f"the missing values of {name!r} may lie "
        + " and ".join(
            f"{word} the limit in {side!r}"
            for word, side in zip(("above", "below"), sides, strict=True)
            if side is not None
        )
        for name, sides in censored.items()
    ]
    return (
        f"This looks like censoring, as by a detection limit or a top code: {_first(facts)}. They "
        "are imputed with no regard to it. If they are censored, "
        f"{_advice('censored', censored, request)}"
    )


def _first(facts: list[str]) -> str:
    rest = len(facts) - MOST_FACTS
    return "; ".join(facts[:MOST_FACTS]) + f"; and {rest} more" * (rest > 0)


def _advice(argument: str, value: Mapping[Hashable, Any], request: Request) -> str:
    """The argument comes last, with no full stop to be copied along with it."""
    spelt = spell(argument, dict(value))
    if argument in request.structure.arguments():
        return f"add these to the entries that you gave: {spelt}"
    if request.beyond_the_copula():
        return f"pass {spelt}"
    return f"use the chained model, which this argument selects: {spelt}"
