"""Writes an argument of `impute` as the caller would type it: in Python, a shell or R."""

import math
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from ehql._base.declaration import ARGUMENTS

SYNTAXES = ("python", "shell", "r")
_syntax: ContextVar[str] = ContextVar("syntax", default="python")
# As an argument, where is that of sensitivity: --where is the field of Aux.
_FLAGS = {"shares": "--share", "where": "--vary-where"}
_FLAGS |= {name: argument.flag for name, argument in ARGUMENTS.items() if argument.flag}
_R_ESCAPES = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\t": "\\t"}


@contextmanager
def calling_from(syntax: str) -> Iterator[None]:
    """In this context, messages spell arguments for ``"python"``, the ``"shell"`` or ``"r"``."""
    if syntax not in SYNTAXES:
        raise ValueError(f"syntax must be one of {SYNTAXES}, not {syntax!r}")
    token = _syntax.set(syntax)
    try:
        yield
    finally:
        _syntax.reset(token)


def current_syntax() -> str:
    return _syntax.get()


def spell(argument: str, value: Any) -> str:
    """``value`` is as in Python: a name or number, a list of them, or a dict by column."""
    value = _plain(value)
    if _syntax.get() == "python":
        return f"{argument}={value!r}"
    if _syntax.get() == "r":
        return f"{argument} = {_in_r(value)}"
    flag = flag_of(argument)
    if value is True:
        return flag
    words = _codes(value) if argument == "na" else _words(value)
    return " ".join(f"{flag}{'=' if word[:1] == '-' else ' '}{_quoted(word)}" for word in words)


def flag_of(argument: str) -> str:
    return _FLAGS.get(argument, f"--{argument.replace('_', '-')}")


def shell_word(value: Any) -> str:
    """What follows the flag, for a value with one entry."""
    return _quoted(*_words(value))


def option(argument: str) -> str:
    """An argument without a value: ``header=``, ``--header`` or ``header =``."""
    return by_syntax(f"{argument}=", flag_of(argument), f"{argument} =")


def named(argument: str) -> str:
    """An argument as a noun in a sentence: ``draws``, or in a shell ``--draws``."""
    if _syntax.get() != "shell":
        return argument
    # There it comes from an aux file or from any of several flags.
    return "the outside information" if argument == "aux" else option(argument)


def by_syntax(python: str, shell: str, r: str) -> str:
    return {"python": python, "shell": shell, "r": r}[_syntax.get()]


def reader() -> str:
    return by_syntax("ehql.read_table", "ehql", "ehql_read()")


def true_or_false() -> str:
    return "TRUE or FALSE" if _syntax.get() == "r" else "True or False"


def place(position: int) -> str:
    """The number of a row or column, as the caller counts."""
    return by_syntax(f"{position} (from 0)", str(position + 1), str(position + 1))


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={_in_shell(entry)}" for name, entry in value.items()]
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _codes(value: Any) -> list[str]:
    """A word for each code. Backticks keep a name or code whole if it has a separator in it."""
    if isinstance(value, dict):
        names = {name: _whole(name, r"[=`]|^[<>]?$") for name in value}
        return [f"{names[name]}={code}" for name in value for code in _codes(value[name]) or [""]]
    if isinstance(value, list | tuple):
        return [word for entry in value for word in _codes(entry)]
    return [_whole(value, r"[=`]|\d\s*,|,\s*[-+.\d]")]


def _whole(text: Any, separators: str) -> str:
    return f"`{text}`" if re.search(separators, str(text)) else str(text)


def _plain(value: Any) -> Any:
    """NumPy's scalars and infinity print as names that the caller may not have imported."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(None if x in (math.inf, -math.inf) else x for x in map(_plain, value))
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _in_shell(entry: Any) -> str:
    return ":".join(map(_side, entry)) if isinstance(entry, tuple | list) else str(entry)


def _side(side: Any) -> str:
    """Backticks keep a name whole, and from being read as a number."""
    if not isinstance(side, str):
        return "" if side is None else str(side)
    try:
        float(side)
    except ValueError:
        if side == side.strip() and not set(side) & set(":`"):
            return side
    return f"`{side}`"


def _quoted(word: str) -> str:
    """Double quotes read better around a condition with quoted levels, where they are safe."""
    plain = "'" in word and not set(word) & set('"$`\\!')
    return f'"{word}"' if plain else shlex.quote(word)


def _in_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{_in_r(str(k))} = {_in_r(v)}' for k, v in value.items())})"
    if isinstance(value, tuple | list):
        # c() would drop a NULL, and turn numbers beside text into text.
        kinds = set(map(type, value))
        alike = isinstance(value, list) and len(kinds) < 2 and not kinds & {dict, type(None)}
        return f"{'c' if alike else 'list'}({', '.join(map(_in_r, value))})"
    if isinstance(value, str):
        return '"' + "".join(map(_r_character, value)) + '"'
    if isinstance(value, bool):
        return str(value).upper()
    return "NULL" if value is None else str(value).replace("inf", "Inf")


def _r_character(character: str) -> str:
    shown = character if character.isprintable() else f"\\U{{{ord(character):x}}}"
    return _R_ESCAPES.get(character, shown)
