"""The columns of a formula's design, each a product of one column from each of some factors."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._table.expressions.nodes import Numbers
from ehql._table.terms.factors import Factor, Reader

# A factor, and which of its levels or of its spline's columns is meant.
Part = tuple[Factor, int]


@dataclass(frozen=True, eq=False)
class Term:
    """One column of a design. ``name`` is the one that `pool` prints."""

    name: str
    parts: tuple[Part, ...]

    @functools.cached_property
    def columns(self) -> tuple[Hashable, ...]:
        return columns_of(factor for factor, _ in self.parts)

    @property
    def kind(self) -> Literal["linear", "curve", "product"]:
        if len(self.columns) > 1:
            return "product"
        return "linear" if len(self.parts) == 1 and self.parts[0][0].bare else "curve"

    def __call__(self, numbers: Numbers) -> Floats:
        return evaluate([self], numbers)[0]


def columns_of(factors: Iterable[Factor]) -> tuple[Hashable, ...]:
    return tuple(dict.fromkeys(column for factor in factors for column in factor.columns))


def evaluate(terms: Sequence[Term], numbers: Numbers) -> list[Floats]:
    """Each term, shaped as the columns that it reads broadcast, and NaN where it is undefined.

    A factor that several terms share is computed once.
    """
    values: dict[Factor, Floats] = {}
    parts: dict[Part, Floats] = {}
    for factor, k in {part for term in terms for part in term.parts}:
        if factor not in values:
            values[factor] = factor(numbers)
        if factor.levels is not None:
            parts[factor, k] = 1 - np.minimum(np.abs(values[factor] - k), 1)
        else:
            parts[factor, k] = values[factor] if factor.spline is None else values[factor][..., k]
    return [functools.reduce(np.multiply, [parts[part] for part in term.parts]) for term in terms]


def matrix(terms: Sequence[Term], numbers: Numbers) -> Floats:
    """The terms side by side, as ``(..., row, term)``."""
    if not terms:
        return np.empty((*np.broadcast_shapes(*map(np.shape, numbers.values())), 0))
    return np.stack(np.broadcast_arrays(*evaluate(terms, numbers)), axis=-1)


def for_patsy(factor: Factor, values: Floats) -> Any:
    """A factor's values, none of them missing, for patsy to look up. It sees the levels in use."""
    import patsy.builtins

    if factor.levels is None:
        return values
    used, codes = np.unique(values.astype(int), return_inverse=True)
    labels = pd.Index([factor.levels[k] for k in used], dtype=object, tupleize_cols=False)
    coded = pd.Categorical.from_codes(codes, labels)
    if factor.reference is None:
        return coded
    return patsy.builtins.C(coded, patsy.Treatment(factor.levels[factor.reference]))


def looked_up(products: Iterable[Iterable[Factor]]) -> list[Any]:
    """patsy's terms, whose factors take their values from a mapping by name."""
    import patsy

    return [patsy.Term([patsy.LookupFactor(f.name) for f in product]) for product in products]


def code_terms(products: Sequence[tuple[Factor, ...]], reader: Reader) -> tuple[Term, ...]:
    """The columns that patsy gives these products of factors, but for the intercept."""
    import patsy

    factors = {factor.name: factor for product in products for factor in product}
    samples = {name: _sample(factor, reader) for name, factor in factors.items()}
    (info,) = patsy.design_matrix_builders(
        [looked_up(products)], lambda: iter([samples]), patsy.EvalEnvironment([])
    )
    columns: list[tuple[Part, ...]] = []
    for coding in itertools.chain.from_iterable(info.term_codings.values()):
        choices = []
        for key in coding.factors:
            factor, about = factors[key.name()], info.factor_infos[key]
            if factor.levels is None:
                choices.append([(factor, k) for k in range(about.num_columns)])
            else:
                marked = coding.contrast_matrices[key].matrix.argmax(axis=0)
                choices.append([(factor, factor.levels.index(about.categories[k])) for k in marked])
        # In patsy's order, the first factor varies fastest.
        columns += [parts[::-1] for parts in itertools.product(*choices[::-1])]
    named = zip(info.column_names, columns, strict=True)
    return tuple(Term(name, parts) for name, parts in named if parts)


def _sample(factor: Factor, reader: Reader) -> Any:
    """As much of a factor as shows patsy its levels or its width."""
    if factor.levels is None:
        return np.zeros((1, factor.spline.width if factor.spline else 1))
    seen = reader.observed(factor)
    if not factor.bare:
        # A condition that no observed value meets may hold for imputed ones.
        seen = np.arange(len(factor.levels), dtype=float)
    if len(seen) < 2:
        raise reader.error(factor.name, "fewer than two levels are observed. Leave it out.")
    if factor.reference is not None and factor.reference not in seen:
        raise reader.error(factor.name, "the baseline level is never observed. Name another.")
    return for_patsy(factor, seen)
