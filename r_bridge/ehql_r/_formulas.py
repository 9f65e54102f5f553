"""An R formula as one that `ehql.Imputation.pool` fits, with its terms named as R names them.

R has already expanded ``.``, ``*``, ``^`` and ``-`` into terms. What is left to translate is each
variable's expression, and only what means the same in both languages is let through.
Python can run the result, and ehql can read it as the ``analysis`` of a fit.
"""

import ast
import json
import keyword
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NoReturn

import pandas as pd
import patsy
from pandas.api.types import infer_dtype

from ehql import EhqlError
from ehql.interfaces import listing, spell
from ehql_r._from_r import read_column
from ehql_r._objects import RObject
from ehql_r._to_r import column_names, text

NUMBER, LOGICAL, FACTOR, CONSTANT = "a number", "logical", "a factor", "a constant"
_ARITHMETIC = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**", "%%": "%", "%/%": "//"}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_MATHS = {
    **{name: name for name in ("log", "exp", "sqrt")},
    **{name: f"np.{name}" for name in ("log2", "log10", "log1p", "abs", "floor", "round")},
    "ceiling": "np.ceil",
}
_EXTREMES = {"pmin": "np.minimum", "pmax": "np.maximum"}
# ehql knows each of these only as a whole variable.
_WHOLE = ("Surv", "offset", "bs", "ns")
_ARGUMENTS = {"Surv": ("time", "event"), "offset": ("object",)}


@dataclass(frozen=True)
class Value:
    """An expression. A factor has its ``levels`` by their text in R, and a constant ``items``."""

    kind: str
    code: str = ""
    levels: Mapping[str, Any] = field(default_factory=dict)
    items: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Formula:
    """``terms`` has each term's variables by their ``code``, which ``labels`` gives in R."""

    source: str
    code: str
    labels: Mapping[str, str]
    values: Mapping[str, Value]
    terms: list[list[str]]

    def in_r(self, message: str) -> str:
        """Text with the formula, its variables and its terms as R writes them."""
        codes = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        pattern = rf"(?<![\w.])({codes})(?:\[(?:T\.)?(.*?)\](?=[:'\",. ]|$)|(?![\w(]))"
        # A cure that gives the formula in quotes is to give R's own, without them.
        parts = message.replace(spell("analysis", self.code), f"analysis = {self.code}")
        pieces = (re.sub(pattern, self._piece, part) for part in parts.split(self.code))
        return self.source.join(pieces)

    def _piece(self, match: re.Match[str]) -> str:
        by_python = {str(level): name for name, level in self.values[match[1]].levels.items()}
        level = match[2] or ""
        return self.labels[match[1]] + by_python.get(level, re.sub(r"^(-?\d+)\.0$", r"\1", level))

    def place(self, name: str) -> int | None:
        """Where a coefficient's name stands in R's order of terms, if it can be one at all."""
        patterns = ["Intercept", *(":".join(map(self._pattern, term)) for term in self.terms)]
        return next((k for k, each in enumerate(patterns) if re.fullmatch(each, name)), None)

    def _pattern(self, code: str) -> str:
        value = self.values[code]
        levels = "|".join(map(re.escape, value.levels)) or ("" if value.kind == NUMBER else ".*")
        return f"{re.escape(self.labels[code])}(?:{levels})"


class Unparsed(Formula):
    """A fit's own analysis, where R did not parse it. Only its levels can be put as in R."""

    def __init__(self) -> None:
        super().__init__("", "", {}, {}, [])

    def in_r(self, message: str) -> str:
        message = re.sub(r"\[T\.(True|False)\]", lambda level: level[1].upper(), message)
        message = re.sub(r"(?<=\))\[(\d+)\]", lambda column: str(int(column[1]) + 1), message)
        return re.sub(r"\[T\.(.*?)(?:\.0)?\]", r"\1", message).replace(" ^ ", "^")

    def place(self, name: str) -> int:
        return 0


def read_formula(given: RObject, data: pd.DataFrame, kept: bool = False) -> Formula:
    """``given`` is from the R package's ``formula_parts``. ``kept`` is as for `Translator`."""
    parts = dict(given.items())
    translator = Translator(data, kept)
    labels, values, codes = {}, {}, []
    for label, tree in parts["variables"].items():
        value = translator.variable(label, tree)
        # patsy names a term by its code, with the spaces evened out.
        codes.append(code := patsy.EvalFactor(value.code).code)
        labels[code], values[code] = label, value
    terms = [[codes[k - 1] for k in term.values] for term in parts["terms"].values]
    left = " + ".join(codes[k - 1] for k in parts["responses"].values)
    offsets = [code for code in codes if code.startswith("offset(")]
    right = " + ".join([str(int(parts["intercept"].values[0])), *map(":".join, terms), *offsets])
    right = right.removeprefix("1 + ") if kept else right
    return Formula(parts["source"].values[0], f"{left} ~ {right}", labels, values, terms)


class Translator:
    """What is ``kept`` with a fit is shown in its summary, and is never run as Python."""

    def __init__(self, data: pd.DataFrame, kept: bool) -> None:
        self.data, self.kept, self.label = data, kept, ""
        self.columns = dict(zip(column_names(data), data.columns, strict=True))

    def variable(self, label: str, tree: RObject) -> Value:
        self.label = label
        value = self.factor(tree)
        return replace(value, code=_tidy(value.code)) if self.kept else value

    def factor(self, tree: RObject) -> Value:
        node = dict(tree.items())
        function = node["call"].values[0].rpartition("::")[2] if "call" in node else ""
        if function in _WHOLE:
            return self.whole(function, node["arguments"])
        value = self.value(tree)
        if value.kind == CONSTANT:
            self.refuse("it uses no column of the data")
        if function == "|":
            self.refuse("it has no random effects, which need lme4::lmer() or the like")
        bare = value.code.isidentifier() or "name" in node
        if bare or value.kind == FACTOR:
            return value
        return Value(value.kind, f"I({value.code})", value.levels)

    def whole(self, function: str, given: RObject) -> Value:
        values = [self.value(each) for each in given.values]
        names = list(given.attribute("names")) or [""] * len(values)
        if function not in _ARGUMENTS:
            return self.spline(function, names, values)
        wanted = _ARGUMENTS[function]
        if len(names) != len(wanted) or any(
            a not in ("", b) for a, b in zip(names, wanted, strict=True)
        ):
            self.refuse(f"it knows only {function}({', '.join(wanted)})")
        if any(value.kind == CONSTANT for value in values):
            self.refuse(f"each argument of {function}() must use a column of the data")
        codes = [self.number(values[0]), *(value.code for value in values[1:])]
        return Value(NUMBER, f"{function}({', '.join(codes)})")

    def spline(self, function: str, names: list[str], values: list[Value]) -> Value:
        options: dict[str, tuple[Any, ...]] = {"df": (0,), "knots": (), "degree": (3,)}
        if not values or names[0] not in ("", "x") or values[0].kind == CONSTANT:
            self.refuse(f"a column must come first in {function}()")
        codes = [self.number(values[0])]
        for k, (name, value) in enumerate(zip(names[1:], values[1:], strict=True)):
            name = name or ("df" if k == 0 else "")
            numbers = value.items and all(isinstance(x, int | float) for x in value.items)
            if name == "Boundary.knots" and numbers and len(value.items) == 2:
                codes.append(f"lower_bound={min(value.items)!r}, upper_bound={max(value.items)!r}")
            elif name in options and numbers:
                options[name] = value.items
                codes.append(f"{name}={list(value.items) if name == 'knots' else value.items[0]!r}")
            else:
                self.refuse(f"{function}() takes numbers for df, knots, degree and Boundary.knots")
        # R numbers the columns from 1, and there are at most this many.
        most = int(options["df"][0] + options["degree"][0]) + len(options["knots"])
        columns = {str(k + 1): k for k in range(most)}
        return Value(NUMBER, f"{function}({', '.join(codes)})", columns | {"": ""})

    def refuse(self, reason: str) -> NoReturn:
        if self.kept:
            raise EhqlError(
                f"ehql cannot impute with the term {self.label}: {reason}. Write it with the "
                "functions that ?ehql_pool lists, such as I(x^2) or ns(x, 3) for a curve."
            )
        raise EhqlError(
            f"ehql cannot fit {self.label} in a formula: {reason}. Give the analysis as a function "
            "instead, such as function(d) lm(y ~ x, d), or with a design, one that calls "
            "survey::svyglm(). For a test of such models, use mice::D1()."
        )

    def value(self, tree: RObject) -> Value:
        node = dict(tree.items())
        if "name" in node:
            return self.column(node["name"].values[0])
        if "value" in node:
            items = read_column(self.label, node["value"], typed=True).tolist()
            return Value(CONSTANT, items=tuple(items))
        function, given = node["call"].values[0], node["arguments"]
        names = [name for name in given.attribute("names") if name not in ("", "x")]
        if names and (function, names) not in (("log", ["base"]), ("relevel", ["ref"])):
            self.refuse(f"it does not know the argument {names[0]} of {function}()")
        if names and given.attribute("names")[0] not in ("", "x"):
            self.refuse(f"{names[0]} must come second in {function}()")
        return self.call(function, [self.value(each) for each in given.values])

    def column(self, name: str) -> Value:
        if name not in self.columns:
            near = get_close_matches(name, self.columns, n=1)
            cure = f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(self.columns)}."
            raise EhqlError(f"The formula uses {name!r}, which is not a column. {cure}")
        cells, code = self.data[self.columns[name]], quoted(self.columns[name])
        content = infer_dtype(cells.dropna())
        if content == "categorical":
            return Value(FACTOR, code, {text(x): x for x in cells.cat.categories.tolist()})
        if content == "string":
            return Value(FACTOR, code, {x: x for x in cells.dropna().unique()})
        if content == "boolean":
            return _logical(code)
        if content.startswith(("date", "time")):
            self.refuse(f"{name!r} holds dates or durations")
        return Value(NUMBER, code)

    def call(self, function: str, arguments: list[Value]) -> Value:
        match function, arguments:
            case "(" | "I", [only]:
                return only
            case "+" | "-", [only]:
                return Value(NUMBER, f"({function}{self.number(only)})")
            case _, [a, b] if function in _ARITHMETIC:
                return Value(NUMBER, f"({self.number(a)} {_ARITHMETIC[function]} {self.number(b)})")
            case _, [only] if function in _MATHS:
                return Value(NUMBER, f"{_MATHS[function]}({self.number(only)})")
            case "log", [a, base]:
                return Value(NUMBER, f"(log({self.number(a)}) / log({self.number(base)}))")
            case _, [a, b] if function in _EXTREMES:
                return Value(NUMBER, f"{_EXTREMES[function]}({self.number(a)}, {self.number(b)})")
            case "as.numeric" | "as.double", [only]:
                return Value(NUMBER, self.number(only))
            case "ifelse", [test, yes, no]:
                code = f"np.where({self.truth(test)}, {self.number(yes)}, {self.number(no)})"
                return Value(NUMBER, code)
            case _, [a, b] if function in _COMPARISONS:
                return self.comparison(function, a, b)
            case "%in%", [a, b] if b.kind == CONSTANT and b.items:
                each = (self.comparison("==", a, Value(CONSTANT, items=(x,))) for x in b.items)
                return _logical(f"({' | '.join(value.code for value in each)})")
            case "&" | "|", [a, b]:
                return _logical(f"({self.truth(a)} {function} {self.truth(b)})")
            case "!", [only]:
                return _logical(f"(~{self.truth(only)})")
            case "factor" | "as.factor", [only] if only.kind != CONSTANT:
                return Value(FACTOR, f"C({only.code})", only.levels)
            case "relevel", [a, ref] if a.kind == FACTOR and a.levels:
                # A number is the level's position in R, which unused levels would shift here.
                if not all(isinstance(item, str) for item in ref.items):
                    self.refuse("ref must be a level in quotes")
                inner = a.code[2:-1] if re.fullmatch(r"C\(\w+\)", a.code) else a.code
                code = f"C({inner}, Treatment({self.level(a, ref)}))"
                return Value(FACTOR, code, a.levels)
        self.refuse(f"it does not know this use of {function}()")

    def number(self, value: Value) -> str:
        if value.kind == CONSTANT:
            if len(value.items) != 1 or not isinstance(value.items[0], int | float):
                self.refuse("a value from outside the data must be one number")
            return f"({float(value.items[0])!r})".replace("inf", "np.inf").replace("nan", "np.nan")
        if value.kind == FACTOR:
            self.refuse("a factor is not a number")
        # NumPy would add two logical columns by "or".
        return f"(1.0 * {value.code})" if value.kind == LOGICAL else value.code

    def truth(self, value: Value) -> str:
        return value.code if value.kind == LOGICAL else f"({self.number(value)} != 0)"

    def comparison(self, operator: str, a: Value, b: Value) -> Value:
        if FACTOR not in (a.kind, b.kind):
            return _logical(f"({self.number(a)} {operator} {self.number(b)})")
        factor, other = (a, b) if a.kind == FACTOR else (b, a)
        if factor.code.startswith("C(") or other.kind != CONSTANT:
            self.refuse("a factor can be compared only as a column, and with one of its levels")
        if operator in ("==", "!="):
            return _logical(f"({factor.code} {operator} {self.level(factor, other)})")
        # pandas compares only by levels that the rows at hand use, so those that pass are listed.
        column = next(c for c in self.columns.values() if quoted(c) == factor.code)
        if not getattr(self.data[column].dtype, "ordered", False):
            self.refuse(f"{operator} needs an ordered factor")
        self.level(factor, other)
        ranks = pd.Series(range(len(factor.levels)), list(factor.levels))
        rank = ranks[text(other.items[0])]
        sides = (ranks, rank) if a is factor else (rank, ranks)
        gap = sides[0] - sides[1]
        passing = {"<": gap < 0, "<=": gap <= 0, ">": gap > 0, ">=": gap >= 0}[operator]
        tests = [f"({factor.code} == {_literal(level)})" for level in factor.levels.values()]
        chosen = " | ".join(test for test, passes in zip(tests, passing, strict=True) if passes)
        return _logical(f"({chosen or f'{tests[0]} & ~{tests[0]}'})")

    def level(self, factor: Value, constant: Value) -> str:
        names = list(map(text, constant.items))
        if len(names) != 1 or names[0] not in factor.levels:
            raise EhqlError(
                f"{self.label} needs one level of the factor, and not {listing(names)}. "
                f"Choose from {listing(factor.levels, most=20)}."
            )
        return _literal(factor.levels[names[0]])


def _tidy(code: str) -> str:
    """Without needless brackets or decimal points, as in ``log(x + 1)``."""
    tree = ast.parse(code, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and str(node.value).endswith(".0"):
            node.value = int(node.value) if isinstance(node.value, float) else node.value
    match tree:
        case ast.Call(func=ast.Name(id="I"), args=[ast.Call() as inner]):
            tree = inner
    return ast.unparse(tree)


def _logical(code: str) -> Value:
    return Value(LOGICAL, code, {"FALSE": False, "TRUE": True})


def _literal(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def quoted(column: Hashable) -> str:
    plain = isinstance(column, str) and column.isascii() and column.isidentifier()
    return str(column) if plain and not keyword.iskeyword(str(column)) else f"Q({_literal(column)})"
