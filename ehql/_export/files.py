"""Writes the completed tables, in the format that a path names."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from ehql._base.errors import EhqlError, listing
from ehql._export.csv import write_csv
from ehql._export.programs import parquet, readstat, sas, spss, stata
from ehql._export.programs.stack import Notes, Stack
from ehql._export.tables import LONG_COLUMNS, long_parts
from ehql._fit import record_of
from ehql._registry import Registry, registry

SAVED_SUFFIX = ".ehql"
_PROGRAMS = {
    ".dta": ("Stata", stata),
    ".sav": ("SPSS", spss),
    ".xpt": ("SAS", sas),
    ".parquet": ("Parquet", parquet),
}


@dataclass(frozen=True)
class Writer:
    """``write`` takes an `Imputation`, and gives the command that imports the file, or None.

    ``check`` takes the table before it is imputed, and refuses what ``write`` would.
    """

    write: Callable[[Any], str | None]
    check: Callable[[pd.DataFrame], object] = lambda table: None


def write(fit: Any, path: str | os.PathLike[str]) -> str | None:
    """``fit`` is an `Imputation`, which is what a plugin's writer takes."""
    if not isinstance(path, str | os.PathLike):
        raise EhqlError(f"write needs the path of a file, not a {type(path).__name__}.")
    return writer_for(os.fspath(path), registry()).write(fit)


def names_csv(path: str) -> bool:
    """Whether the path takes CSV: by its suffix, or as a pipe or a device."""
    place = Path(os.path.expanduser(path))
    if not place.suffix and os.path.exists(place):
        return not os.path.isfile(place)
    if place.suffix.lower() == ".gz":
        return Path(place.stem).suffix.lower() in ("", ".csv", ".tsv")
    return place.suffix.lower() in (".csv", ".tsv")


def check_long_form(table: pd.DataFrame) -> None:
    if taken := [name for name in LONG_COLUMNS if name in list(table.columns)]:
        raise EhqlError(
            f"The table already has {listing(taken)}, which the long form adds. Is it the output "
            "of an earlier run? If not, rename them, or write another format."
        )


def writer_for(path: str, plugins: Registry) -> Writer:
    place = Path(os.path.expanduser(path))
    suffix = place.suffix.lower()
    if names_csv(path):
        return Writer(lambda fit: write_csv(long_parts(record_of(fit)), path), check_long_form)
    if suffix == SAVED_SUFFIX:
        return Writer(lambda fit: fit.save(place))
    # A plugin that wrote one of the programs' formats before ehql did goes on doing so.
    if suffix in plugins.names("writer"):
        return _of_plugin(plugins.factory("writer", suffix), place)
    if suffix in _PROGRAMS:
        return _of_program(*_PROGRAMS[suffix], place)
    known = [".csv", ".tsv", ".csv.gz", *_PROGRAMS, SAVED_SUFFIX, *plugins.names("writer")]
    raise EhqlError(
        f"The suffix of {path} names no format. Use one of {', '.join(dict.fromkeys(known))}."
    )


def _of_plugin(function: Callable[[Any, Path], object], path: Path) -> Writer:
    def write(fit: Any) -> None:
        function(fit, path)

    return Writer(write)


def _of_program(program: str, module: ModuleType, path: Path) -> Writer:
    if module is parquet:
        parquet.library()
    else:
        readstat.library()
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise EhqlError(f"A {program} file cannot go to a pipe or a device, as {path} is.")

    def write(fit: Any) -> str | None:
        record, notes = record_of(fit), Notes()
        command: str | None = module.write(Stack.of(record.data, record, notes), path, notes)
        notes.warn(program)
        return command

    return Writer(write, lambda table: module.lay_out(Stack.of(table, None, Notes()), Notes()))
