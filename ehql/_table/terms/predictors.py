"""What the user says should predict one column: the right side of a formula."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import pandas as pd

from ehql._base.errors import EhqlError
from ehql._base.spelling import named
from ehql._table.codec import Codec
from ehql._table.terms.design import Term, code_terms, columns_of
from ehql._table.terms.factors import Reader
from ehql._table.terms.splitting import Names, split

_REST = (".",)


@dataclass(frozen=True, eq=False)
class Predictors:
    """``terms`` are those named. With ``rest``, every other column but the ``removed`` may help."""

    text: str
    terms: tuple[Term, ...]
    rest: bool
    removed: tuple[Hashable, ...]

    @property
    def columns(self) -> tuple[Hashable, ...]:
        return columns_of(factor for term in self.terms for factor, _ in term.parts)


def read_predictors(
    column: Hashable,
    text: str,
    frame: pd.DataFrame,
    codecs: Mapping[Hashable, Codec],
    others: Mapping[Hashable, str] = MappingProxyType({}),
) -> Predictors:
    """The other arguments are those of `read_analysis`."""
    reader = Reader(frame, codecs, others, f"{named('predictors')} for {column!r}")
    parts = split(text, frame.columns, reader.subject, "age + sex")
    if parts.left:
        raise EhqlError(
            f"{reader.subject} is a right side alone. Leave out the ~ and the response."
        )
    rest, written = _REST in parts.right, [x for x in parts.right if x not in ((), _REST)]
    if any("." in names for names in (*written, *parts.subtracted)):
        raise EhqlError(f"{reader.subject}: the dot can only be added, as in '. + arm:z'.")
    removed = [_removed(reader, names, rest) for names in parts.subtracted]
    factors = {name: reader.factor(name) for name in dict.fromkeys(sum(written, ()))}
    if column in columns_of(factors.values()):
        raise EhqlError(f"{reader.subject} holds that column itself. Leave it out.")
    # The dot supplies the main effects, so a product is coded as it would be beside them.
    supplied = [
        (name,)
        for name, factor in factors.items()
        if rest and factor.bare and (name,) not in written and factor.columns not in removed
    ]
    products = [tuple(factors[name] for name in names) for names in ((), *supplied, *written)]
    terms = [
        term
        for term in code_terms(products, reader)
        if tuple(factor.name for factor, _ in term.parts) not in supplied
    ]
    return Predictors(text, tuple(terms), rest, tuple(dict.fromkeys(sum(removed, ()))))


def _removed(reader: Reader, names: Names, rest: bool) -> tuple[Hashable, ...]:
    """The column that a subtracted term is, if it is one. It need not be modelled."""
    tree, known = reader.tree(names[0]), reader.scope(names[0]).names
    if len(names) == 1 and tree.kind in ("name", "backticked") and tree.text in known:
        return (known[tree.text],)
    for name in names:
        reader.factor(name)
    if rest:
        raise reader.error(":".join(names), "only a whole column can be taken from the dot.")
    return ()
