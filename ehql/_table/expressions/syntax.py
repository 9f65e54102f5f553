"""The grammar: from words to a tree, with no knowledge of the columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ehql._base.errors import EhqlError
from ehql._table.expressions.advice import FOR_SYMBOL, FUNCTIONS, TERM_FUNCTIONS, for_function
from ehql._table.expressions.tokens import KEYWORDS, Source, Token, tokens

DEEPEST_NESTING = 32

# From the loosest binding to the tightest.
_ORDER = ("or", "and", "not", "comparison", "sum", "product", "sign", "power")
_OPERATORS = {
    "or": "or",
    "and": "and",
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">=", "in", "not"), "comparison"),
    **dict.fromkeys(("+", "-"), "sum"),
    **dict.fromkeys(("*", "/", "//", "%"), "product"),
    **dict.fromkeys(("**", "^"), "power"),
}
_CLOSING = {"(": ")", "[": "]"}
# Round brackets hold a list, and not an expression, if a comma follows the first number.
_LIST = re.compile(r"\[|\([-+.\deE ]+,")
# A model's formula takes NumPy's spellings too, so that one written for `pool` can be an analysis.
_MODEL_FUNCTIONS = (*FUNCTIONS, "log2", "log10", "log1p", "floor", "ceil", "where")
_LOGIC = {"&": "and", "|": "or", "~": "not"}
_FROM_NUMPY = {f"np.{name}": name for name in _MODEL_FUNCTIONS} | {
    "np.minimum": "min",
    "np.maximum": "max",
}


@dataclass(frozen=True)
class Tree:
    """``kind`` is a leaf's kind of token, a name in ``_ORDER``, "call", "in" or "not in".

    A run such as ``a + b - c`` is one tree, with ``operators`` between its ``parts``, so a long
    sum is not a deep one. ``text`` is a leaf's own, a sign, or the name of a function.

    A factor of a model's formula may also be a "term", such as ``bs(x, knots=[1, 2])``. Its parts
    may be "named", or a "list".
    """

    kind: str
    text: str
    place: int
    parts: tuple["Tree", ...] = ()
    operators: tuple[Token, ...] = ()
    height: int = 0

    def names(self) -> Iterator[str]:
        if self.kind in ("name", "backticked"):
            yield self.text
        for part in self.parts:
            yield from part.names()


def read(source: Source) -> Tree:
    if not isinstance(source.text, str):
        raise EhqlError(
            f'{source.subject} must be text, such as "age >= 18", not {type(source.text).__name__}.'
        )
    if not source.text.strip():
        raise EhqlError(f'{source.subject} is empty. Write something such as "age >= 18".')
    parser = _Parser(source)
    tree = parser.expression("or", 0)
    parser.expect("end", "an operator")
    return tree


def read_factor(source: Source) -> Tree:
    """One factor of a model's formula. It may also hold ``I``, ``Q`` and NumPy's names."""
    parser = _Parser(source, in_formula=True)
    whole = parser.ahead.text in TERM_FUNCTIONS and source.text.startswith(f"{parser.ahead.text}(")
    tree = parser.term(0) if whole else parser.expression("or", 0)
    parser.expect("end", "the end of the term" if whole else "an operator")
    return tree


def _in_words(token: Token) -> Token:
    return token._replace(kind=_LOGIC.get(token.kind, token.kind))


class _Parser:
    def __init__(self, source: Source, in_formula: bool = False) -> None:
        self.source, self.in_formula = source, in_formula
        self.rest = map(_in_words, tokens(source)) if in_formula else tokens(source)
        self.ahead = next(self.rest)

    def take(self) -> Token:
        token, self.ahead = self.ahead, next(self.rest, self.ahead)
        return token

    def expect(self, kind: str, wanted: str) -> None:
        if self.ahead.kind != kind:
            raise self.unexpected(wanted)
        self.take()

    def unexpected(self, wanted: str) -> EhqlError:
        kind, text, place = self.ahead
        if kind == "end":
            message = f"the text ends too soon. Add {wanted}."
        elif text in FOR_SYMBOL and kind not in ("text", "backticked"):
            message = f"{text!r} cannot be used here. {FOR_SYMBOL[text]}"
        else:
            message = f"expected {wanted}, but found {text[:40]!r}."
            if kind == "name" and text.startswith("."):
                message += " Attributes and methods are not available."
            elif kind in (")", "]"):
                message += " Check that the brackets pair up, with something inside."
            elif kind in KEYWORDS:
                message += f" If it is a column, write `{text}`, in backticks."
            else:
                message += " A column's name needs backticks if it has spaces or symbols."
        return self.source.error(place, message)

    def limit(self, depth: int, place: int) -> None:
        if depth > DEEPEST_NESTING:
            raise self.source.error(
                place,
                f"brackets and operators are nested more than {DEEPEST_NESTING} deep. "
                "Compute part of it as a column first.",
            )

    def tree(
        self, kind: str, text: str, place: int, parts: list[Tree], operators: tuple[Token, ...] = ()
    ) -> Tree:
        height = 1 + max((part.height for part in parts), default=0)
        self.limit(height, place)
        return Tree(kind, text, place, tuple(parts), operators, height)

    def expression(self, loosest: str, depth: int) -> Tree:
        """As much as can be read with operators that bind no looser than ``loosest``."""
        self.limit(depth, self.ahead.place)
        left = self.operand(loosest, depth + 1)
        while (kind := _OPERATORS.get(self.ahead.kind)) in _ORDER[_ORDER.index(loosest) :]:
            assert kind is not None
            if self.ahead.kind in ("in", "not"):
                left = self.membership(left, depth + 1)
                continue
            # Powers group from the right, and an exponent may have a sign.
            tighter = "sign" if kind == "power" else _ORDER[_ORDER.index(kind) + 1]
            parts, operators = [left], []
            while _OPERATORS.get(self.ahead.kind) == kind:
                if self.ahead.kind in ("in", "not"):
                    raise self.chained_membership()
                operators.append(self.take())
                parts.append(self.expression(tighter, depth + 1))
            left = self.tree(kind, "", left.place, parts, tuple(operators))
        return left

    def operand(self, loosest: str, depth: int) -> Tree:
        kind, text, place = self.ahead
        if kind == "not" and _ORDER.index(loosest) > _ORDER.index("not"):
            raise self.source.error(place, "'not' needs brackets here. Write (not ...).")
        if kind not in ("not", "+", "-", "(", "name", "backticked", "number", "text"):
            raise self.unexpected("a column, a number or a quoted level")
        self.take()
        if kind in ("not", "+", "-"):
            prefix = "not" if kind == "not" else "sign"
            return self.tree(prefix, text, place, [self.expression(prefix, depth)])
        if kind == "(":
            inner = self.expression("or", depth)
            self.expect(")", "a closing bracket")
            return inner
        if kind == "name" and self.ahead.kind == "(":
            return self.call(text, place, depth)
        return Tree(kind, text, place)

    def call(self, name: str, place: int, depth: int) -> Tree:
        if self.in_formula and name in ("I", "Q"):
            items = self.items(depth)
            if len(items) != 1 or (name == "Q" and items[0].kind != "text"):
                wanted = "one expression" if name == "I" else "a column's name in quotes"
                raise self.source.error(place, f"{name} takes {wanted}.")
            return items[0] if name == "I" else Tree("backticked", items[0].text, place)
        name = _FROM_NUMPY.get(name, name) if self.in_formula else name
        if name not in (_MODEL_FUNCTIONS if self.in_formula else FUNCTIONS):
            raise self.source.error(place, for_function(name, self.in_formula))
        return self.tree("call", name, place, self.items(depth))

    def term(self, depth: int) -> Tree:
        _, name, place = self.take()
        return self.tree("term", name, place, self.items(depth + 1, self.argument))

    def argument(self, depth: int) -> Tree:
        _, text, place = self.ahead
        self.limit(depth, place)
        if self.source.text.startswith("Treatment(", place):
            return self.term(depth)
        if _LIST.match(self.source.text, place):
            return self.tree("list", "", place, self.items(depth))
        tree = self.expression("or", depth)
        if tree.kind == "name" and self.ahead.kind == "=":
            self.take()
            return self.tree("named", text, place, [self.argument(depth + 1)])
        return tree

    def items(self, depth: int, item: Callable[[int], Tree] | None = None) -> list[Tree]:
        closing, items = _CLOSING[self.take().kind], []
        while self.ahead.kind not in (closing, "end"):
            items.append(item(depth) if item else self.expression("or", depth))
            if self.ahead.kind != closing:
                self.expect(",", f"a comma or {closing!r}")
        self.expect(closing, "a closing bracket")
        return items

    def membership(self, left: Tree, depth: int) -> Tree:
        kind = "in" if self.take().kind == "in" else "not in"
        if kind == "not in":
            self.expect("in", "'in' after 'not'")
        place = self.ahead.place
        items = self.items(depth) if self.ahead.kind in _CLOSING else []
        if not items:
            raise self.source.error(
                place, f"{kind!r} needs a list in plain brackets, such as ('a', 'b') or (1, 2)."
            )
        if _OPERATORS.get(self.ahead.kind) not in (None, "and", "or"):
            raise self.chained_membership()
        return self.tree(kind, "", left.place, [left, *items])

    def chained_membership(self) -> EhqlError:
        return self.source.error(
            self.ahead.place,
            "a test with 'in' cannot be chained. Put it in brackets, or join the tests with 'and'.",
        )
