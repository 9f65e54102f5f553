"""The saved fit that a command works on."""

import argparse
import os
import zipfile

import ehql
from ehql._archive.container import LABEL
from ehql._base.errors import warn


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file from ehql impute --save")


def is_fit(path: str) -> bool:
    """By its suffix, or since --save takes any name, by its content. A pipe is left unread."""
    if path.lower().endswith(".ehql"):
        return True
    if not os.path.isfile(place := os.path.expanduser(path)):
        return False
    try:
        with zipfile.ZipFile(place) as archive:
            return LABEL in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def warn_unless_converged(fit: ehql.Imputation, path: str, results: str) -> None:
    if not fit.converged:
        warning = f"The run in {path} had not converged, so these {results} may be biased."
        warn(warning)
