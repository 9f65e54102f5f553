"""A study's structure, read against its table: parsed, put in order, and checked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from ehql._base.arrays import Flags, Floats
from ehql._base.errors import EhqlError, listing, suggestion
from ehql._base.spelling import named
from ehql._outside.auxiliary import Aux, is_bound, is_time
from ehql._table.codec import Codec, as_number
from ehql._table.design import Design, first_rows, read_design
from ehql._table.expressions import Expression, literal, parse, quoted
from ehql._table.expressions.tokens import may_name
from ehql._table.formulas import Formula, read_formula
from ehql._table.kinds import Typed, Unmodelled, read_column
from ehql._table.request import Request
from ehql._table.rows import read_rows, unseen_levels
from ehql._table.structure import Structure, names_column
from ehql._table.terms.analysis import AnalysisModel, read_analysis
from ehql._table.terms.predictors import Predictors, read_predictors


@dataclass(frozen=True, eq=False)
class Rule:
    """It binds the ``rows`` in which the observed cells leave it undecided."""

    condition: Expression
    rows: Flags


@dataclass(frozen=True, eq=False)
class Study:
    """What the structure says of each row, so far as the observed cells tell.

    numbers
        Of each modelled column, and of each other that an expression reads. A derived value that
        its observed inputs give is filled in, and a cell that is known not to apply is NaN.
    open
        Each column's missing cells that may get a value.
    governed
        The columns in ``gates`` or ``formulas``, each after those that it depends on.
    settled
        For each gated column, the rows whose answer shows that its undecided condition holds.
    limits
        For each censored column, ``(2, row)``. A side without a limit is infinite.
    groups
        Each ``where`` in aux, by its text.
    analysis, predictors
        The user's own regression, and what the user says should predict some columns.
    """

    design: Design
    numbers: dict[Hashable, Floats]
    open: dict[Hashable, Flags]
    governed: tuple[Hashable, ...]
    gates: dict[Hashable, Expression]
    settled: dict[Hashable, Flags]
    formulas: dict[Hashable, Formula]
    limits: dict[Hashable, Floats]
    rules: tuple[Rule, ...]
    groups: dict[str, Expression]
    codecs: dict[Hashable, Codec]
    analysis: AnalysisModel | None
    predictors: dict[Hashable, Predictors]

    @property
    def mentioned(self) -> set[Hashable]:
        """The columns that any expression or formula reads."""
        expressions = [*self.gates.values(), *self.groups.values()]
        expressions += [formula.expression for formula in self.formulas.values()]
        expressions += [rule.condition for rule in self.rules]
        read = {name for expression in expressions for name in expression.columns}
        read |= {name for each in self.predictors.values() for name in each.columns}
        return read.union(self.analysis.codecs if self.analysis else ())

    def reads(self, name: Hashable) -> tuple[Hashable, ...]:
        """The columns in a column's own condition and formula."""
        gate, formula = self.gates.get(name), self.formulas.get(name)
        return (*(gate.columns if gate else ()), *(formula.expression.columns if formula else ()))

    def conditions(self, name: Hashable) -> tuple[str, ...]:
        """The text of each condition, formula and rule that binds a column."""
        found = [f"{n} applies if {gate.text}" for n, gate in self.gates.items() if n == name]
        for n, formula in self.formulas.items():
            found += [f"{n} = {formula.expression.text}"] * (name in self.upstream(n))
        return *found, *(r.condition.text for r in self.rules if name in r.condition.columns)

    def downstream(self, name: Hashable) -> list[Hashable]:
        """The governed columns that depend on this one, however indirectly, in order."""
        found = [name]
        for other in self.governed:
            if not set(found).isdisjoint(self.reads(other)):
                found.append(other)
        return found[1:]

    def upstream(self, name: Hashable) -> set[Hashable]:
        """This column, and all that it depends on."""
        return {name}.union(*map(self.upstream, self.reads(name)))

    def undecided(self, expression: Expression) -> Flags:
        """The rows in which an expression waits for an imputed value."""
        waiting = np.logical_or.reduce([self.open[name] for name in expression.columns])
        return np.isnan(expression(self.numbers)) & waiting


def read_study(
    frame: pd.DataFrame,
    request: Request,
    columns: Sequence[Typed],
    carried: Mapping[Hashable, Unmodelled],
    warnings: list[str],
) -> Study:
    structure = request.structure
    design = read_design(frame, structure, [name for name in request.aux if request.informed(name)])
    wheres = [
        (name, aux) for name, each in request.aux.items() for aux in each if aux.where is not None
    ]
    texts = [*structure.applies.values(), *structure.derived.values(), *structure.rules]
    texts += [str(aux.where) for _, aux in wheres]
    sides = structure.limit_columns(frame)
    wanted = [n for n in carried if n in sides or any(may_name(text, n) for text in texts)]
    typed = {c.name: c for c in (*columns, *filter(None, (_beside(frame, n) for n in wanted)))}
    codecs = {name: column.codec for name, column in typed.items()}
    others = {name: str(why) for name, why in carried.items() if name not in typed}

    def read(text: str, subject: str, into: Codec | None = None) -> Expression:
        expression = parse(text, codecs, subject, condition=into is None, others=others, into=into)
        if not expression.columns:
            raise EhqlError(f"{subject} names no column: {text!r}.")
        return expression

    gates = {name: read(text, f"applies for {name!r}") for name, text in structure.applies.items()}
    sums = {n: read(text, f"derived for {n!r}", codecs[n]) for n, text in structure.derived.items()}
    modelled, text = {c.name: c.codec for c in columns}, structure.analysis
    unmodelled = {name: str(why) for name, why in carried.items()}
    if outside := [name for name in structure.predictors if name not in modelled]:
        raise EhqlError(
            f"{named('predictors')} has an entry for {outside[0]!r}, which is not imputed "
            f"({carried[outside[0]]}). Leave that entry out."
        )
    study = Study(
        design=design,
        numbers={name: column.numbers for name, column in typed.items()},
        open={name: np.isnan(c.numbers) & (name not in carried) for name, c in typed.items()},
        governed=_in_order(gates, sums),
        gates=gates,
        settled={},
        formulas={},
        limits={n: _limits(frame, typed, n, both) for n, both in structure.censored.items()},
        rules=(),
        groups={
            str(a.where): read(str(a.where), f"where in {named('aux')} for {n!r}")
            for n, a in wheres
        },
        codecs=codecs,
        analysis=None if text is None else read_analysis(text, frame, modelled, unmodelled),
        predictors={
            name: read_predictors(name, terms, frame, modelled, unmodelled)
            for name, terms in structure.predictors.items()
        },
    )
    for name in study.governed:
        if name in gates:
            _apply_gate(study, frame, name, warnings)
            if not (study.open[name] | ~np.isnan(study.numbers[name])).any():
                raise EhqlError(f"applies for {name!r} holds in no row: {gates[name].text!r}.")
        if name in sums:
            own = {
                n: replace(typed[n], numbers=study.numbers[n]) for n in (name, *sums[name].columns)
            }
            formula = read_formula(own.pop(name), sums[name], own, study.undecided(sums[name]))
            _apply_formula(study, frame, name, formula, warnings)
    stated = [read(text, "A rule") for text in structure.rules]
    stated += [read(text, "A bound") for n, aux in wheres for text in _bounds(codecs[n], aux)]
    return _with_rules(study, frame, stated, warnings)


def study_of_rows(
    fitted: Study,
    structure: Structure,
    frame: pd.DataFrame,
    modelled: Mapping[Hashable, Floats],
    design: Design,
    warnings: list[str],
) -> Study:
    """The same structure in new rows. ``modelled`` has the numbers of the model's own columns."""
    columns, numbers = dict(frame.items()), {name: x.copy() for name, x in modelled.items()}
    sides = structure.limit_columns(frame)
    for name in fitted.mentioned - numbers.keys():
        codec = fitted.codecs[name]
        unseen = columns[name].isin(unseen_levels(codec, columns[name])).to_numpy(dtype=bool)
        # A label that the fit never saw is none of those that a condition names.
        numbers[name] = np.where(unseen, -1, read_rows(codec, columns[name].mask(unseen)))
    typed = {name: Typed("continuous", x, fitted.codecs[name]) for name, x in numbers.items()}
    typed |= {n: read for n in sides if n not in typed and (read := _beside(frame, n)) is not None}
    study = replace(
        fitted,
        design=design,
        numbers=numbers,
        open={name: np.isnan(x) & (name in modelled) for name, x in numbers.items()},
        settled={},
        formulas={},
        limits={n: _limits(frame, typed, n, both) for n, both in structure.censored.items()},
    )
    for name in study.governed:
        if name in study.gates:
            _apply_gate(study, frame, name, warnings)
        if formula := fitted.formulas.get(name):
            binding = ~np.isnan(study.numbers[name]) & study.undecided(formula.expression)
            _apply_formula(study, frame, name, replace(formula, binding=binding), warnings)
    return _with_rules(study, frame, [rule.condition for rule in fitted.rules], warnings)


def _with_rules(
    study: Study, frame: pd.DataFrame, stated: list[Expression], warnings: list[str]
) -> Study:
    for condition in stated:
        holds = condition(study.numbers)
        broken(frame, holds == 0, ~np.isnan(holds), f"the rule {condition.text!r}", warnings)
    return replace(study, rules=tuple(Rule(each, study.undecided(each)) for each in stated))


def broken(frame: pd.DataFrame, rows: Flags, tested: Flags, what: str, warnings: list[str]) -> None:
    """Warn of observed cells that break a declaration, and refuse it if most do."""
    if not rows.any():
        return
    fact = f"Observed values break {what} in {first_rows(frame, rows)}"
    if 2 * rows.sum() > tested.sum():
        raise EhqlError(
            f"{fact}, of the {tested.sum():,} that can be checked. Is it written the right way "
            "round, and in the data's units and codes?"
        )
    warnings.append(
        f"{fact}. They are kept. Correct them, or make them missing, if they are wrong."
    )


def _apply_gate(study: Study, frame: pd.DataFrame, name: Hashable, warnings: list[str]) -> None:
    gate, numbers = study.gates[name], study.numbers[name]
    holds, undecided, seen = gate(study.numbers), study.undecided(gate), ~np.isnan(numbers)
    # A condition on a cell that does not apply, or that is never filled, does not hold.
    barred = (holds != 1) & ~undecided
    what = f"applies for {name!r}, which needs {gate.text},"
    broken(frame, seen & barred, seen, what, warnings)
    study.numbers[name] = np.where(barred, np.nan, numbers)
    study.open[name], study.settled[name] = ~seen & ~barred, seen & undecided


def _apply_formula(
    study: Study, frame: pd.DataFrame, name: Hashable, formula: Formula, warnings: list[str]
) -> None:
    numbers, expression = study.numbers[name], formula.expression
    computed, seen = formula(study.numbers), ~np.isnan(numbers)
    tested = seen & ~np.isnan(computed)
    wrong = tested & (formula.excess(study.numbers, numbers, loosely=True) > 0)
    broken(frame, wrong, tested, f"derived for {name!r}, which is {expression.text},", warnings)
    study.formulas[name] = formula
    if name not in study.gates:
        study.numbers[name] = np.where(seen, numbers, computed)
        study.open[name] = ~seen & study.undecided(expression)


def _in_order(
    gates: Mapping[Hashable, Expression], sums: Mapping[Hashable, Expression]
) -> tuple[Hashable, ...]:
    graph: TopologicalSorter[Hashable] = TopologicalSorter()
    for name, expression in (*gates.items(), *sums.items()):
        graph.add(name, *expression.columns)
    try:
        return tuple(name for name in graph.static_order() if name in gates or name in sums)
    except CycleError as error:
        circle = list(dict.fromkeys(error.args[1]))
        raise EhqlError(
            f"applies and derived go in a circle through {listing(circle)}: a column cannot "
            "depend on itself. Drop one of those declarations."
        ) from None


def _beside(frame: pd.DataFrame, name: Hashable) -> Typed | None:
    """A column outside the model, for expressions to read."""
    series = frame.iloc[:, list(frame.columns).index(name)]
    if series.isna().all():
        return Typed("continuous", np.full(len(frame), np.nan), Codec(name, series.iloc[:1]))
    numeric = series.dtype.kind in "fiu"
    try:
        read = read_column(name, series, "continuous" if numeric else None, Aux(), wanted=True)
        if read in (Unmodelled.IDENTIFIERS, Unmodelled.FREE_TEXT):
            read = read_column(name, series, "categorical", Aux())
    except EhqlError:
        return None
    return read if isinstance(read, Typed) else None


def _bounds(codec: Codec, aux: Aux) -> list[str]:
    """Bounds that hold among some rows, as rules."""
    sides = zip((">=", "<="), aux.bounds or (), strict=False)
    return [
        f"not ({aux.where}) or {quoted(codec.name)} {sign} {literal(bound)}"
        for sign, bound in sides
        if is_bound(bound)
    ]


def _limits(
    frame: pd.DataFrame, typed: Mapping[Hashable, Typed], name: Hashable, sides: tuple
) -> Floats:
    codec, limits = typed[name].codec, np.empty((2, len(frame)))
    for k, (side, none) in enumerate(zip(sides, (-np.inf, np.inf), strict=True)):
        if names_column(side, frame) and side != name:
            limits[k] = np.nan_to_num(_limit_column(typed.get(side), side, codec), nan=none)
        elif isinstance(side, str) and codec.levels is None and not _is_value(side):
            others = [other for other in frame.columns if other != name]
            raise EhqlError(
                f"censored for {name!r} has the limit {side!r}, which is neither a number nor "
                f"another column. {suggestion(side, others)}"
            )
        else:
            limits[k] = none if side is None else codec.number(side)
    limits[:, ~np.isnan(typed[name].numbers)] = [[-np.inf], [np.inf]]
    if (crossed := limits[0] > limits[1]).any():
        raise EhqlError(
            f"censored for {name!r} has its low limit above its high one in "
            f"{first_rows(frame, crossed)}, which no value can satisfy. The order is low, high."
        )
    return limits


def _is_value(text: str) -> bool:
    return is_time(text) or not np.isnan(as_number(text))


def _limit_column(limit: Typed | None, side: Hashable, codec: Codec) -> Floats:
    """A column of limits, in the numbers of the column that they limit."""
    if limit is None:
        raise EhqlError(f"The limits in {side!r} must be numbers. Convert them first.")
    distinct, places = np.unique(limit.numbers, return_inverse=True)
    known = ~np.isnan(distinct)
    if all(each.levels is None and each.timeline is None for each in (limit.codec, codec)):
        return limit.numbers
    distinct[known] = [
        codec.number(value) for value in limit.codec.values(distinct[known]).tolist()
    ]
    return distinct[places]
