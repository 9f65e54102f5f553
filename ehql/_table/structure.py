"""The arguments of `impute` that say how a study is built, as they were given."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ehql._base.arguments import is_number
from ehql._base.declaration import STRUCTURE, Form, StructureFields
from ehql._base.errors import EhqlError, listing, warn
from ehql._base.spelling import by_syntax, named, reader, spell
from ehql._table.expressions.tokens import quoted
from ehql._table.frame import column_dict, require_columns

#: The key in a table's ``attrs`` under which `read_table` says which columns hold limits.
RECORD = "ehql.censored"
#: The key under which it names, for a column with cells that do not apply, the one that marks them.
GATES = "ehql.applies"
_Check = Callable[[Any, pd.DataFrame, str], Any]


@dataclass(frozen=True)
class Structure(StructureFields):
    """A side in ``censored`` is a number, a column's name, a level, or ``None``."""

    def arguments(self) -> list[str]:
        """The names of those that were given. Limits that came with a file go by their columns."""
        sides = [(n, x) for n, both in self.censored.items() for x in both if x is not None]
        given = vars(self) | {"censored": tuple(sides)}
        names = [name for name, value in given.items() if value not in (None, {}, ())]
        if sides and all(str(x).startswith((f"{n}_at_least", f"{n}_at_most")) for n, x in sides):
            columns = listing(side for _, side in sides)
            names[names.index("censored")] = f"the censoring limits in {columns}"
        return names

    def limit_columns(self, frame: pd.DataFrame) -> list[Hashable]:
        """The columns that hold the limits of censored ones."""
        return [x for sides in self.censored.values() for x in sides if names_column(x, frame)]


@dataclass(frozen=True)
class Recorded:
    """A column with censored entries in its file, and the ranges of its values and limits there."""

    sides: tuple[str | None, str | None]
    values: tuple[float, float]
    limits: tuple[float, float]


def recorded(frame: pd.DataFrame) -> dict[Hashable, Recorded]:
    """What `read_table` noted, whether or not the columns are still there."""
    records = {}
    try:
        for name, entry in frame.attrs.get(RECORD, {}).items():
            low, high = (None if side is None else str(side) for side in entry["sides"])
            (a, b), (c, d) = map(float, entry["values"]), map(float, entry["limits"])
            records[name] = Recorded((low, high), (a, b), (c, d))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _altered(RECORD, f"the limits in {named('censored')}") from None
    return records


def recorded_conditions(frame: pd.DataFrame) -> dict[Hashable, str]:
    """The entries of ``applies`` that follow from `read_table`'s ``keep``."""
    return {name: _condition(gate) for name, gate in _gates(frame).items()}


def _gates(frame: pd.DataFrame) -> Mapping[Hashable, str]:
    gates = frame.attrs.get(GATES, {})
    if not isinstance(gates, Mapping) or not all(isinstance(x, str) for x in gates.values()):
        raise _altered(GATES, f"the conditions in {named('applies')}")
    return gates


def _altered(key: str, content: str) -> EhqlError:
    note = by_syntax(f"attrs[{key!r}]", f"note {key}", "attribute ehql_notes")
    return EhqlError(
        f"The table's {note} is not as {reader()} wrote it. Read the file again, or delete that "
        f"entry and give {content}."
    )


def _condition(gate: str) -> str:
    return f"{quoted(gate)} == 'yes'"


def _with_gates(frame: pd.DataFrame, given: dict[Hashable, str]) -> dict[Hashable, str]:
    """A condition that the caller gives takes the place of the file's."""
    gates, columns = _gates(frame), set(frame.columns)
    found = {n: gate for n, gate in gates.items() if n in columns and n not in given}
    if lost := {name: gate for name, gate in found.items() if gate not in columns}:
        raise EhqlError(
            f"Some cells of {listing(lost)} do not apply, but the table no longer has "
            f"{listing(dict.fromkeys(lost.values()))}, which says where. Keep that in the table, "
            f"or give another condition in {named('applies')}. To impute those cells, read the "
            f"file without {named('keep')}."
        )
    conditions = {name: _condition(gate) for name, gate in found.items()} | given
    for gate in dict.fromkeys(gates.values()):
        gone = [name for name in gates if gates[name] == gate and name not in columns]
        if gone and gate in columns and not any(quoted(gate) in x for x in given.values()):
            warn(
                f"{gate!r} says where {listing(gone)} applies, but that is no longer in the table. "
                "If it was renamed, all its missing values will be imputed, unless you give "
                f"{spell('applies', {gone[0]: _condition(gate)})} with the new name."
            )
    return conditions


def make_structure(frame: pd.DataFrame, **given: Any) -> Structure:
    """Check each argument by its form, and add what the table's file said."""
    derived = given.get("derived")
    if isinstance(derived, Mapping) and (new := [k for k in derived if k not in set(frame)]):
        try:
            require_columns(new, frame.columns, "derived")
        except EhqlError as error:
            raise EhqlError(f"{error} To make a new column, add it to the table empty.") from None
    found = {name: _CHECKS[x.form](given.get(name), frame, name) for name, x in STRUCTURE.items()}
    if (weights := found["weights"]) is not None and weights == found["cluster"]:
        raise EhqlError(f"weights and cluster both name {weights!r}. Give each its own column.")
    found["applies"] = _with_gates(frame, found["applies"])
    found["censored"] = {
        name: record.sides
        for name, record in recorded(frame).items()
        if {name, *record.sides} <= {None, *frame.columns} and name not in found["derived"]
    } | found["censored"]
    if both := [name for name in found["derived"] if name in found["censored"]]:
        raise EhqlError(f"{both[0]!r} is both derived and censored. Give its limits as rules.")
    return Structure(**found)


def names_column(side: Any, frame: pd.DataFrame) -> bool:
    """A number is always itself, even where columns have numbers for names."""
    return side is not None and not is_number(side) and side in set(frame.columns)


def _column(given: Any, frame: pd.DataFrame, argument: str) -> Hashable:
    if not isinstance(given, Hashable):
        raise EhqlError(
            f"{argument} must be the name of a column, not a {type(given).__name__}. "
            "Put the values in the table, and give that column's name."
        )
    require_columns([] if given is None else [given], frame.columns, argument)
    return given


def _texts(given: Any, _: pd.DataFrame, argument: str) -> tuple[str, ...]:
    if isinstance(given, Mapping) or not isinstance(given, Iterable | None):
        raise EhqlError(
            f"{argument} must be a list of comparisons, such as 'a <= b', not {given!r}."
        )
    listed = [given] if isinstance(given, str) else [] if given is None else given
    return tuple(_text(text, f"Each of the {argument}") for text in listed)


def _by_column(check: Callable[[Any, str], Any]) -> _Check:
    return lambda given, frame, argument: {
        name: check(entry, f"{argument} for {name!r}")
        for name, entry in column_dict(given, frame, argument).items()
    }


def _text(given: Any, subject: str) -> str:
    if not isinstance(given, str):
        raise EhqlError(f"{subject} must be written as text, not as a {type(given).__name__}.")
    return str(given)


def _sides(given: Any, subject: str) -> tuple[Any, Any]:
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Set)
    sides = list(given) if listed else []
    if len(sides) != 2 or not all(isinstance(side, Hashable) for side in sides):
        raise EhqlError(
            f"{subject} must be a low and a high limit, each a number, a column's "
            f"name or nothing, not {given!r}."
        )
    low, high = (x if not is_number(x) else float(x) if math.isfinite(x) else None for x in sides)
    return low, high


_CHECKS: dict[Form, _Check] = {
    Form.COLUMN: _column,
    Form.TEXT: lambda given, _, argument: None if given is None else _text(given, argument),
    Form.TEXTS: _texts,
    Form.TEXT_BY_COLUMN: _by_column(_text),
    Form.LIMITS_BY_COLUMN: _by_column(_sides),
}
