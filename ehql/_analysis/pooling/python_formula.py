"""The design of a formula that is run as Python."""

import ast
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ehql._analysis.pooling.bases import SPLINES, TRANSFORMS, Learnt
from ehql._analysis.pooling.design import Design, assemble, complete_rows
from ehql._base.errors import EhqlError, suggestion
from ehql._table.expressions import quoted
from ehql._table.expressions.scope import by_text
from ehql._table.terms.analysis import SURV_USAGE
from ehql._table.terms.names import respell

_FUNCTIONS = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt, **TRANSFORMS}
_NOT_COLUMNS = {"np", "float", "int", "bool", "str", *patsy.builtins.__all__}


def python_design(
    formula: str, table: pd.DataFrame, observed: pd.DataFrame, bases: dict[str, Learnt]
) -> Design:
    """Evaluate a formula on the rows that have every column it uses.

    ``observed`` has the same rows before imputation. ``bases`` keeps the splines between tables.
    """
    respelt = respell(formula, table.columns)
    description, expressions = _parse(respelt.formula, formula)
    names = _columns(expressions, table.columns)
    used, before = (_chosen(frame, names) for frame in (table, observed))
    filled = np.array([key in _filled_in(expressions) for key in names], dtype=bool)
    rows = complete_rows(used.isna() & ~filled)
    imputed = (before.isna().to_numpy(bool) & used.notna().to_numpy(bool))[rows.complete]
    coded = {_column(call.args[0]) for e in expressions for call in _calls(e, "C")}
    data = {key: _plain(used.iloc[rows.complete, k], key in coded) for k, key in enumerate(names)}
    environment = patsy.EvalEnvironment([_FUNCTIONS])

    def shared(factor: Any) -> Any:
        expression = ast.parse(factor.code, mode="eval").body
        if factor.code not in bases and any(_calls(expression, name) for name in SPLINES):
            own = _columns([expression], table.columns)
            seen = ~imputed[:, [key in own for key in names]].any(axis=1)
            bases[factor.code] = Learnt(factor.code, {k: data[k] for k in own}, seen, environment)
        return bases.get(factor.code, factor)

    left, time = _survival(description.lhs_termlist, formula)
    right, offsets = _offsets(description.rhs_termlist, formula)
    if time:
        right = [patsy.INTERCEPT, *(term for term in right if term.factors)]
    try:
        with np.errstate(all="ignore"):
            right = [patsy.Term(list(map(shared, term.factors))) for term in right]
    except (patsy.PatsyError, ValueError, TypeError) as error:
        cause = respelt.shown(getattr(error, "message", str(error)))
        raise EhqlError(f"The formula {formula!r} failed: {cause}") from None
    return assemble(formula, [left, right, time, offsets], data, rows, environment, respelt.shown)


def columns_in(codes: Iterable[str], available: pd.Index) -> tuple[Hashable, ...]:
    """Those that some factors of a design read."""
    expressions = [ast.parse(code, mode="eval").body for code in codes]
    return tuple(dict.fromkeys(_columns(expressions, available).values()))


def _chosen(table: pd.DataFrame, names: dict[Hashable, Hashable]) -> pd.DataFrame:
    return table.iloc[:, [list(table.columns).index(name) for name in names.values()]]


def _survival(left: list[Any], formula: str) -> tuple[list[Any], list[Any]]:
    """The response's terms, and the time's if it is ``Surv(time, event)``."""
    if not any(factor.code.startswith("Surv(") for term in left for factor in term.factors):
        return left, []
    parts = _arguments(left[0], "Surv")
    if len(left) > 1 or len(parts) != 2:
        raise EhqlError(f"Cannot read the response of {formula!r}: {SURV_USAGE}")
    return parts[1:], parts[:1]


def _offsets(right: list[Any], formula: str) -> tuple[list[Any], list[Any]]:
    """The terms that have coefficients, and those inside ``offset``."""
    marked = [t for t in right if any(factor.code.startswith("offset(") for factor in t.factors)]
    inside = [_arguments(term, "offset") for term in marked]
    if any(len(parts) != 1 for parts in inside):
        raise EhqlError(
            f"Cannot read the offset in {formula!r}. It is a term of its own, with one value, as "
            "in 'y ~ x + offset(log(years))'."
        )
    return [term for term in right if term not in marked], [parts[0] for parts in inside]


def _arguments(term: Any, function: str) -> list[Any]:
    """A term for each argument, if this one is just a call of the function, with no keyword."""
    code = term.factors[0].code
    match ast.parse(code, mode="eval").body:
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if name == function:
            codes = [ast.get_source_segment(code, arg) for arg in args if len(term.factors) == 1]
            return [patsy.Term([patsy.EvalFactor(each)]) for each in codes]
    return []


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
