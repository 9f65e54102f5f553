"""From a formula and a table of any dtypes to a response and a design matrix."""

import ast
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ehql._analysis.pooling.names import respell
from ehql._base.errors import EhqlError, listing, suggestion
from ehql._base.spelling import named
from ehql._table.expressions import quoted
from ehql._table.expressions.scope import by_text

_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_NOT_COLUMNS = {"np", "float", "int", "bool", "str", *patsy.builtins.__all__}


@dataclass(frozen=True, eq=False)
class Design:
    """The complete rows of a table: ``response`` is (row, k) and ``matrix`` is (row, term).

    A response that is a factor has its levels in ``outcomes``, and a column for each.
    ``complete`` marks the rows used, among all the table's. The others lack a value in ``lacking``.
    """

    response: np.ndarray
    response_name: str
    outcomes: tuple[Hashable, ...]
    matrix: np.ndarray
    terms: list[str]
    levels: tuple[str, ...]
    left_out: str
    complete: np.ndarray
    response_columns: list[str]
    lacking: tuple[Hashable, ...]


def build_design(formula: str, table: pd.DataFrame) -> Design:
    """Evaluate a formula on the rows that have every column it uses."""
    respelt = respell(formula, table.columns)
    shown = respelt.shown
    description, expressions = _parse(respelt.formula, formula)
    names = _columns(expressions, table.columns)
    used = table.iloc[:, [list(table.columns).index(name) for name in names.values()]]
    holes = used.isna() & ~np.array([key in _filled_in(expressions) for key in names], dtype=bool)
    complete = ~holes.to_numpy(dtype=bool).any(axis=1)
    lacking = tuple(dict.fromkeys(used.columns[holes.to_numpy(dtype=bool).any(axis=0)]))
    incomplete = listing(lacking)
    if not complete.any():
        cause = (
            f"every row has a missing value in {incomplete}" if len(table) else "the table is empty"
        )
        raise EhqlError(f"No rows are left to analyse: {cause}.")
    dropped = np.count_nonzero(~complete)
    left_out = f"{dropped:,} rows with missing values in {incomplete}" if dropped else ""

    coded = {_column(call.args[0]) for e in expressions for call in _calls(e, "C")}
    data = {key: _plain(used.iloc[complete, k], key in coded) for k, key in enumerate(names)}
    try:
        with np.errstate(all="ignore"):
            response, matrix = patsy.dmatrices(
                description,
                data,
                eval_env=patsy.EvalEnvironment([_FUNCTIONS]),
                NA_action=patsy.NAAction(NA_types=[]),
            )
    except patsy.PatsyError as error:
        raise EhqlError(f"The formula {formula!r} failed: {shown(error.message)}") from None

    outcomes, factors = (
        {shown(name): levels for name, levels in _factors(part).items()}
        for part in (response, matrix)
    )
    for name, levels in (outcomes | factors).items():
        if len(levels) < 2:
            raise EhqlError(f"{name!r} has only the level {levels[0]!r} in these rows: drop it.")
    for part in (response, matrix):
        broken = np.count_nonzero(~np.isfinite(np.asarray(part)), axis=0)
        if broken.any():
            term = shown(part.design_info.column_names[broken.argmax()])
            raise EhqlError(
                f"{term!r} is infinite or undefined in {broken.max():,} rows. Change the "
                f"transformation, or impute with {named('bounds')} for the column."
            )
    return Design(
        np.asarray(response),
        shown(" + ".join(response.design_info.term_names)),
        next(iter(outcomes.values()), ()),
        np.asarray(matrix),
        list(map(shown, matrix.design_info.column_names)),
        tuple(f"{name}[{x}]" for name, levels in (outcomes | factors).items() for x in levels),
        left_out,
        complete,
        list(map(shown, response.design_info.column_names)),
        lacking,
    )


def _parse(respelt: str, formula: str) -> tuple[Any, list[ast.expr]]:
    try:
        description = patsy.ModelDesc.from_formula(respelt)
        terms = description.lhs_termlist + description.rhs_termlist
        expressions = [ast.parse(f.code, mode="eval").body for t in terms for f in t.factors]
        readable = description.lhs_termlist and description.rhs_termlist
    except (patsy.PatsyError, SyntaxError):
        readable = False
    if not readable:
        raise EhqlError(
            f"Cannot read the formula {formula!r}. Name the response and each predictor, as in "
            "'y ~ x + z', and put a name with spaces or punctuation in backticks, as in `a b`."
        )
    # On whole numbers Python would take R's power for an exclusive or, without complaint.
    if any(isinstance(node, ast.BitXor) for e in expressions for node in ast.walk(e)):
        raise EhqlError(f"The formula {formula!r} has a ^. Write a power as I(x**2).")
    return description, expressions


def _calls(expression: ast.expr, function: str) -> list[ast.Call]:
    return [
        node
        for node in ast.walk(expression)
        if isinstance(node, ast.Call) and node.args and getattr(node.func, "id", "") == function
    ]


def _filled_in(expressions: list[ast.expr]) -> set[Hashable]:
    """The columns that appear only as ``x.fillna(0)`` or ``np.nan_to_num(x)``, and lose no row."""
    nodes, guarded = [node for e in expressions for node in ast.walk(e)], []
    for node in nodes:
        match node:
            case ast.Call(func=ast.Attribute(value=column, attr="fillna")):
                guarded.append(column)
            case ast.Call(func=ast.Attribute(attr="nan_to_num"), args=[column, *_]):
                guarded.append(column)
    return set(map(_column, guarded)) - {_column(node) for node in nodes if node not in guarded}


def _column(node: ast.AST) -> Hashable:
    """The column that ``x`` or ``Q("x")`` stands for, and otherwise None."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=value)]):
            return value
    return None


def _columns(expressions: list[ast.expr], available: pd.Index) -> dict[Hashable, Hashable]:
    """The columns used, by the name or text that the formula has for each."""
    found, texts = {}, by_text(available)
    for expression in expressions:
        nodes = list(ast.walk(expression))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            name = _column(node)
            if name is None or node in called:
                continue
            if name in texts or name in list(available):
                found[name] = texts.get(name, name) if isinstance(name, str) else name
            elif node is expression or name not in _NOT_COLUMNS:
                dotted = next((x for x in nodes if getattr(x, "value", None) is node), node)
                name = ast.unparse(dotted) if isinstance(dotted, ast.Attribute) else name
                longer = [c for c in texts if re.match(rf"{re.escape(str(name))}[^\w.]", c)]
                cure = f"Write {quoted(longer[0])}." if longer else suggestion(name, available)
                raise EhqlError(f"The formula uses {name!r}, which is not a column. {cure}")
    return found


def _plain(column: pd.Series, coded: bool) -> pd.Series:
    """A column without holes, as NumPy numbers or booleans, or as the levels in use.

    Whole numbers become floats, whose powers do not wrap around, unless they are ``coded`` by
    ``C(...)`` and so will name levels.
    """
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        column = column.array.__arrow_array__().to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean":
        return column.astype(bool)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return column.astype("int64" if coded and kind == "integer" else float)
    if kind == "string" or coded:
        return column.astype(object).astype("category")
    raise EhqlError(
        f"{column.name!r} holds {kind} values, which a formula cannot use. "
        "Convert it to numbers, or wrap it in C() to take each value as a level."
    )


def _factors(matrix: Any) -> dict[str, tuple[Hashable, ...]]:
    infos = matrix.design_info.factor_infos
    return {f.name(): info.categories for f, info in infos.items() if info.type == "categorical"}
