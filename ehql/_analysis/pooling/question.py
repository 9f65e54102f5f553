"""Reads a formula's terms as main effects, curves and products, by the values that they take."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.pooling.design import Design, Span
from ehql._analysis.pooling.python_formula import columns_in
from ehql._base.arrays import Floats
from ehql._table.expressions.plain import read_plain
from ehql._table.terms.effects import Effect, Question, unexplained

# So many rows show the shape of a term.
MOST_ROWS = 5000
# What rounding leaves of a sum of squares, even in single precision.
ROUNDING = 1e-10


def question_of(design: Design, table: pd.DataFrame, binomial: bool) -> Question:
    """``table`` has the design's rows."""
    step = -(-len(table) // MOST_ROWS)
    table, matrix = table.iloc[::step], design.matrix[::step]

    def read(codes: Iterable[str]) -> tuple[Hashable, ...]:
        return columns_in(codes, table.columns)

    spans = [(span, columns) for span in design.spans if (columns := read(span.codes))]
    effects = []
    for span, columns in spans:
        values = matrix[:, span.place]
        plain = np.column_stack([_numbers(name, table[name]) for name in columns])
        alone = sum(others == columns for _, others in spans) == 1
        effects.append(Effect(span.name, _kind(span, values, plain, alone), columns, values, plain))
    family: Any = "cox" if design.time is not None else "logistic" if binomial else "other"
    return Question(family, read(design.response_codes), tuple(effects), table)


def _numbers(name: Hashable, cells: pd.Series) -> Floats:
    found = read_plain(name, cells)
    return np.zeros(len(cells)) if found is None else found[1]


def _kind(span: Span, values: Floats, plain: Floats, alone: bool) -> Any:
    """Neither model is tied to a column's scale, so ``log(x)`` ``alone`` is a main effect."""
    if unexplained(values, [plain]) <= ROUNDING * unexplained(values, []):
        return "linear"
    if plain.shape[1] > 1:
        return "product"
    steps = np.diff(values[np.argsort(plain[:, 0])], axis=0)
    monotone = values.shape[1] == 1 and ((steps >= 0).all() or (steps <= 0).all())
    return "linear" if alone and (span.levelled or monotone) else "curve"
