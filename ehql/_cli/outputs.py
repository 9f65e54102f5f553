"""Where results go. All is checked before the work, and one failure costs no other output."""

import os
import stat
import sys
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, optional
from ehql._base.files import replacing
from ehql._cli import console
from ehql._export.csv import write_csv
from ehql._export.files import names_csv

STANDARD_OUTPUT = "-"


@dataclass(frozen=True)
class Output:
    """A path as the user gave it, and the function that writes a result there.

    If that gives text, it is the command that imports the file. ``check_table`` may refuse the
    input, before the work.
    """

    flag: str
    path: str
    write: Callable[[Any], object]
    check_table: Callable[[pd.DataFrame], object] = lambda table: None


def is_table(path: str) -> bool:
    """Whether the path takes CSV: by its suffix, or as standard output, a pipe or a device."""
    return path == STANDARD_OUTPUT or names_csv(path)


def table_output(path: str, frames: Callable[[Any], Iterable[pd.DataFrame]]) -> Output:
    if not is_table(path):
        raise EhqlError(f"-o {path} must end in .csv, .tsv or .csv.gz, or be - for the console.")

    def write(result: Any) -> None:
        if path != STANDARD_OUTPUT:
            return write_csv(frames(result), path)
        with console.standard_output(data=True) as stream:
            return write_csv(frames(result), stream)

    return Output("-o", path, write)


def file_output(flag: str, path: str, write: Callable[[Any, Path], object]) -> Output:
    if path in (STANDARD_OUTPUT, ""):
        raise EhqlError(f"{flag} needs the name of a file.")

    def to_file(result: Any) -> None:
        write(result, Path(os.path.expanduser(path)))

    return Output(flag, path, to_file)


def report_output(path: str, write: Callable[[Any, Path], object]) -> Output:
    optional("matplotlib", "plot", "The report")
    return file_output("--report", path, write)


def check(outputs: Sequence[Output], inputs: Mapping[str, str | None]) -> None:
    """Refuse an output that cannot be written, or that is an input or another output."""
    taken = {_identity(path): f"{role}, {path}" for role, path in inputs.items() if path}
    for output in outputs:
        to_console = output.path == STANDARD_OUTPUT
        name = "standard output" if to_console else f"{output.flag} {output.path}"
        identity = _console_identity() if to_console else _identity(output.path)
        if identity is not None and identity in taken:
            raise EhqlError(
                f"The same file is both {name} and {taken[identity]}. Choose another name."
            )
        taken[identity] = name
        if not to_console:
            with suppress(_TrialOver), replacing(output.path):
                raise _TrialOver


def write(outputs: Sequence[Output], result: Any, quiet: bool) -> int:
    """Write all that can be written, files first, and return the exit status."""
    status = 0
    for output in sorted(outputs, key=lambda output: output.path == STANDARD_OUTPUT):
        try:
            command = output.write(result)
        except BrokenPipeError:
            if output.path == STANDARD_OUTPUT:
                console.abandon(sys.stdout)
            status = status or console.BROKEN_PIPE
        except EhqlError as error:
            console.complain(error)
            status = console.MISTAKE
        except Exception as error:  # A plugin's writer may fail in any way.
            console.complain(f"Cannot write {output.path}: {type(error).__name__}: {error}")
            status = console.FAILURE
        else:
            if not quiet and output.path != STANDARD_OUTPUT:
                console.say(f"Wrote {output.path}")
                if isinstance(command, str):
                    console.say(f"Import it with:\n{textwrap.indent(command, '  ')}")
    return status


class _TrialOver(Exception):
    """Leaves `replacing` once it has made its temporary file, so that nothing is replaced."""


def _identity(path: str) -> Hashable:
    """What links and spellings of one file share. A device has none: it takes any number."""
    place = os.path.expanduser(path)
    try:
        status = os.stat(place)
    except OSError:
        return os.path.normcase(os.path.realpath(place))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _console_identity() -> Hashable:
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdout.fileno())
        if stat.S_ISREG(status.st_mode):
            return status.st_dev, status.st_ino
    return STANDARD_OUTPUT
