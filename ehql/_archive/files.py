"""Saving a fit and loading it again."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from ehql._archive import container
from ehql._archive.fits import Reader, Writer
from ehql._archive.migrations import migrate
from ehql._archive.values import Unstorable
from ehql._base.errors import EhqlError, warn
from ehql._base.files import replacing
from ehql._fit import Fit


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit to a file that `read_fit` reads, by custom with the suffix ``.ehql``.

    The file holds the original table too. It replaces an earlier one only once it is complete.
    """
    _check_path(path, "save")
    writer = Writer()
    try:
        document = writer.document(fit)
    except Unstorable as error:
        raise EhqlError(
            f"Cannot save {os.fspath(path)}: {error}, which the file has no place for. "
            "Convert it to text or numbers, or drop it, before imputing."
        ) from None
    # What would fail to load must fail now, while the user still has the fit.
    with _explained(f"Cannot save {os.fspath(path)}", "It would not load again ({})."):
        Reader(document, writer.arrays).fit()
    with replacing(path) as temporary:
        container.write(temporary, document, writer.arrays)
    for warning in writer.warnings:
        warn(warning)


def read_fit(path: str | os.PathLike[str]) -> Fit:
    _check_path(path, "load")
    subject = f"Cannot load {os.fspath(path)}"
    damaged = "It is damaged or cut short ({}). Copy it again, or save the fit again."
    try:
        with open(os.path.expanduser(path), "rb") as stream, _explained(subject, damaged):
            return Reader(*migrate(*container.read(stream))).fit()
    except OSError as error:
        raise EhqlError(f"{subject}: {error.strerror or error}. Check the path.") from None


def _check_path(path: object, action: str) -> None:
    if not isinstance(path, str | os.PathLike):
        raise EhqlError(f"{action} needs the path of a file, not a {type(path).__name__}.")


@contextmanager
def _explained(subject: str, fault: str) -> Iterator[None]:
    """Damage can surface as nearly any error of zipfile, zlib, json, NumPy or pandas."""
    try:
        yield
    except EhqlError as error:
        raise EhqlError(f"{subject}: {error}") from None
    except MemoryError:
        raise EhqlError(f"{subject}: There is not enough memory for it.") from None
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"[:200]
        raise EhqlError(f"{subject}: {fault.format(detail)}") from error
