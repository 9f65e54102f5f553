"""Finds columns that are computed from several others: sums, differences, products and ratios."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._table.expressions import parse
from ehql._table.formulas import PRINTED, read_formula
from ehql._table.kinds import Typed
from ehql._table.noticing.evidence import Evidence, quantities
from ehql._table.noticing.forms import Terms, products, round_terms, sums
from ehql._table.noticing.relations import Search
from ehql._table.request import Request
from ehql._table.times import DATE

# Formulas are found among so many rows. Only the one that is chosen is checked on all.
SCREENED_ROWS = 2000
# A formula must be checked on so many rows, and may fail in this share of them.
FEWEST_ROWS, BAD_SHARE = 15, 0.05
# Each input must decide the result in so many rows, or it could be there by chance.
FEWEST_DECIDED = 5
_RESULT = re.compile(
    r"(?i)(^|[\W_\d])(tot|sum|net|diff?|delta|gain|rate|per|pct|avg|mean)($|[\W_\d])"
    r"|total|bmi|ratio($|[\W_\d])|change|difference|percent|density|average"
)


@dataclass(frozen=True)
class Found:
    """A formula that is ``wrong`` in some of the ``rows`` that can be checked.

    It is ``exact`` if it needs no allowance for the rounding of its inputs.
    """

    text: str
    inputs: tuple[Hashable, ...]
    rows: int
    wrong: int
    exact: bool


def find_formulas(
    columns: Sequence[Typed], censored: Collection[Hashable], request: Request, evidence: Evidence
) -> dict[Hashable, Found]:
    rows = evidence.sample(SCREENED_ROWS)
    typed = {column.name: column for column in columns}
    sampled = {name: replace(c, numbers=c.numbers[rows]) for name, c in typed.items()}
    values = {name: x for name, c in sampled.items() if (x := quantities(c)) is not None}
    incomplete = {name for name in values if evidence.missing(typed[name]).any()}
    found: dict[Hashable, Found] = {}
    if len(values) < 3 or not incomplete:
        return found
    declared = evidence.study.formulas
    with np.errstate(all="ignore"):
        for product in (False, True):
            names = [
                name for name in values if not product or _is_amount(typed[name], values[name])
            ]
            if len(names) < 3:
                continue
            matrix = np.stack([values[name] for name in names], axis=1)
            search = Search(
                np.log(matrix) if product else matrix, np.array([n in incomplete for n in names])
            )
            for places, weights in search:
                relation = {names[k]: weights[places == k][0] for k in sorted(places)}
                options = dict(_solved(relation, product, sampled, values))
                ranked = sorted(
                    options,
                    key=lambda n: (not _is_date(typed[n]), *_merit(n, options[n], values, request)),
                    reverse=True,
                )
                if not ranked:
                    if len(places) == 2:
                        # Of two copies, either would hide the other's part in a formula.
                        search.settle(min(places, key=lambda k: np.isfinite(matrix[:, k]).sum()))
                    continue
                known = [name for name in ranked if name in declared or name in found]
                free = [
                    name
                    for name in ranked
                    if name not in {*known, *censored}
                    and not evidence.circular(name, options[name].inputs)
                ]
                name = (free or known or ranked)[0]
                search.settle(names.index(name))
                option = options[name]
                wanted = free and incomplete & {name, *option.inputs}
                if wanted and (checked := _check(name, option.text, typed)):
                    found[name] = checked
                    evidence.depend(name, checked.inputs)
    return {name: found[name] for name in typed if name in found}


def _is_amount(column: Typed, values: Floats) -> bool:
    """Whether most values have a logarithm."""
    return (
        column.codec.levels is None
        and not _is_date(column)
        and (values > 0).sum() > (values <= 0).sum()
    )


def _is_date(column: Typed) -> bool:
    return column.codec.timeline is not None and column.codec.timeline.nature == DATE


def _solved(
    relation: Mapping[Hashable, float],
    product: bool,
    columns: Mapping[Hashable, Typed],
    values: Mapping[Hashable, Floats],
) -> Iterator[tuple[Hashable, Found]]:
    """Each column that the relation gives by a round formula which holds."""
    for name, own in relation.items():
        slopes = {other: -weight / own for other, weight in relation.items() if other != name}
        if rounded := round_terms(slopes, product):
            texts = _texts(name, *rounded, product, values)
            if found := next(filter(None, (_check(name, text, columns) for text in texts)), None):
                yield name, found


def _texts(
    name: Hashable, terms: Terms, divisor: int, product: bool, values: Mapping[Hashable, Floats]
) -> Iterator[str]:
    if product:
        ratios = values[name] / np.prod([values[n] ** k for n, k in terms.items()], axis=0)
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        if len(terms) > 1 and len(ratios):
            yield from products(terms, ratios)
        return
    gaps = values[name] - sum(sign * values[n] for n, sign in terms.items()) / divisor
    while divisor == 1 and (term := _rare_term(gaps, {name, *terms}, values)):
        terms, gaps = terms | {term[0]: term[1]}, gaps - term[1] * values[term[0]]
    if len(terms) > 1 and np.isfinite(gaps).any():
        yield from sums(terms, divisor, gaps[np.isfinite(gaps)])


def _rare_term(
    gaps: Floats, used: set[Hashable], values: Mapping[Hashable, Floats]
) -> tuple[Hashable, int] | None:
    """A part of a sum that is nearly always 0, so that its other rows were taken for bad ones."""
    for name, x in values.items():
        if name not in used and np.count_nonzero(x == 0) > np.count_nonzero(np.abs(x) > 0):
            rows = (np.abs(x) > 0) & np.isfinite(gaps)
            for sign in (1, -1) if rows.any() else ():
                if np.isclose(gaps[rows], sign * x[rows]).mean() > 0.5:
                    return name, sign
    return None


def _check(name: Hashable, text: str, columns: Mapping[Hashable, Typed]) -> Found | None:
    """The formula's record if it holds, by the same measure as a declared one."""
    column = columns[name]
    try:
        codecs = {n: c.codec for n, c in columns.items()}
        expression = parse(text, codecs, "", condition=False, into=column.codec)
    except EhqlError:
        return None  # Not every name can be written in an expression.
    rows = np.isfinite(expression({n: columns[n].numbers for n in expression.columns}))
    rows &= ~np.isnan(column.numbers)
    if (count := int(rows.sum())) < FEWEST_ROWS:
        return None
    inputs = {n: replace(columns[n], numbers=columns[n].numbers[rows]) for n in expression.columns}
    numbers, observed = {n: c.numbers for n, c in inputs.items()}, column.numbers[rows]
    formula = read_formula(replace(column, numbers=observed), expression, inputs, rows[rows])

    def failures(table: Mapping[Hashable, Floats], loosely: bool) -> int:
        excess = formula.excess(table, observed, loosely)
        return int(np.count_nonzero(~(excess <= PRINTED * np.abs(observed))))

    allowed = max(1, BAD_SHARE * count)
    if (wrong := failures(numbers, True)) > allowed:
        return None
    exact = (strictly := failures(numbers, False)) <= allowed
    # Coarse rounding can excuse anything, so another row's input must make the formula fail.
    needed = 2 * strictly + FEWEST_DECIDED if exact else count / 2
    order = np.random.default_rng(0).permutation(count)
    if any(failures(numbers | {n: x[order]}, not exact) < needed for n, x in numbers.items()):
        return None
    return Found(text, expression.columns, count, wrong, exact)


def _merit(
    name: Hashable, found: Found, values: Mapping[Hashable, Floats], request: Request
) -> tuple[int, ...]:
    """Signs that this column was computed, and the others measured, from the surest down."""
    own, inputs = values[name], np.array([values[other] for other in found.inputs])
    additive = not re.search(r" [*/] |\*\*", found.text)
    return (
        not request.informed(name),
        bool(_RESULT.search(str(name))),
        found.exact,
        additive and bool((own < 0).any() and not (inputs < 0).any()),
        additive and " - " not in found.text,
        bool((np.isnan(own) == np.isnan(inputs).any(axis=0)).all()),
        len(np.unique(own[~np.isnan(inputs).any(axis=0)])),
        list(values).index(name),
    )
