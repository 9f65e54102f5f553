"""All printing: results go to standard output, and everything else to standard error."""

import io
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from ehql._base.errors import EhqlError, EhqlWarning

FAILURE, MISTAKE, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141

# A name in a data file must not be able to steer the terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# A faulty condition stands on a line of its own, above a mark at the fault.
_POINTER = re.compile(r"\n.*\n +\^$")
# A flag with its value, or quoted text, is the user's own and may look like a keyword.
_VERBATIM = (
    r"""(?<!\S)--[a-z-]+[ =](?:'[^']*'|"[^"]*"|\S)+"""
    r"""|(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`)"""
)
_KEYWORD = re.compile(
    r"(?<!\S)(?:(fill|exponentiate)=True|(na|encoding|delimiter|decimal|sheet|text|keep|header"
    r"|footer|prior|until|unordered|exclude|draws|warmup|chains|m|model|weights|cluster|strata|psu)"
    rf"=(?!=)(?=([\w'\"])?))|{_VERBATIM}"
)


@contextmanager
def tidy() -> Iterator[None]:
    """Show each warning once, on one line, and escape what the console cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {_in_flags(message)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EhqlWarning)
        warnings.showwarning = show_warning
        yield


def say(text: str = "") -> None:
    """Tell the user something. If nobody is listening, the work still goes on."""
    if sys.stderr is not None:
        try:
            print(_printable(text), file=sys.stderr, flush=True)
        except OSError:
            abandon(sys.stderr)


def complain(problem: object) -> None:
    say(f"error: {_in_flags(problem)}")


def show(text: str = "") -> None:
    """Print a result."""
    with standard_output() as stream:
        print(_printable(text), file=stream)


@contextmanager
def standard_output(data: bool = False) -> Iterator[TextIO]:
    """``data`` that goes to a file or a pipe is UTF-8, whatever the locale."""
    if sys.stdout is None:
        raise EhqlError("Standard output is closed. Name a file with -o.")
    try:
        if data and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
        yield sys.stdout
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        abandon(sys.stdout)
        raise EhqlError(f"Cannot write to standard output: {error.strerror or error}.") from None


def flush() -> None:
    """Meet a failure of standard output now, and not while Python exits."""
    if sys.stdout is not None:
        with standard_output() as stream:
            stream.flush()


def abandon(stream: TextIO) -> None:
    """Point a broken stream at nothing, or Python would try it again at exit."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nothing:
        os.dup2(nothing.fileno(), stream.fileno())


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _in_flags(message: object) -> str:
    """A message's prose on one line, with ``header=3`` spelt as ``--header 3``."""

    def flag(match: re.Match[str]) -> str:
        if not (name := match[1] or match[2]):
            return match[0]
        return ("-m" if name == "m" else f"--{name}") + (" " if match[3] else "")

    text = str(message).strip()
    end = pointer.start() if (pointer := _POINTER.search(text)) else len(text)
    return _KEYWORD.sub(flag, re.sub(r"\s*\n\s*", " ", text[:end])) + text[end:]
