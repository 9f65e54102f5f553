"""What the writers for Stata, SPSS and SAS share."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, optional
from ehql._base.files import replacing
from ehql._export.programs.variables import Variable


def library() -> ModuleType:
    return optional("pyreadstat", "files", "Writing for Stata, SPSS or SAS")


def write_variables(
    writer: str,
    variables: Mapping[str, Variable],
    path: Path,
    finish: Callable[[Path], bool],
    **options: Any,
) -> None:
    """``finish`` may amend the new file before it replaces an earlier one, and says if it is whole.

    It must look, because ReadStat takes a write that a full disk refuses outright for a success.
    """
    readstat = library()
    frame = pd.DataFrame(
        {name: pd.Series(each.cells, dtype=each.cells.dtype) for name, each in variables.items()}
    )
    with replacing(path) as temporary:
        try:
            getattr(readstat, writer)(
                frame,
                str(temporary),
                column_labels=[each.label for each in variables.values()],
                variable_format={n: each.display for n, each in variables.items() if each.display},
                **options,
            )
            fault = None if finish(temporary) else "only part of it was written"
        except (readstat.ReadstatError, readstat.PyreadstatError) as error:
            fault = str(error)
        if fault:
            raise EhqlError(
                f"Cannot write {path}: {fault}. Check that the disk has room, or write another "
                "format."
            )


def full_name(path: Path) -> str:
    """The program that runs a command has a working folder of its own."""
    return Path(os.path.abspath(path)).as_posix()


def in_quotes(text: str) -> str:
    """A literal of SPSS or SAS. Between single quotes, SAS does not look for macros."""
    return "'" + " ".join(text.splitlines()).replace("'", "''") + "'"
