"""List the installed priors, marginals, backends and writers.

It also tells why a backend cannot run here, which names are registered twice,
and which plugins failed to load.
"""

import argparse
import functools
import warnings
from collections import Counter

from ehql._base.errors import EhqlWarning
from ehql._base.text import aligned
from ehql._cli import console
from ehql._registry import KINDS, Entry, registry

NAME = "plugins"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """This command has no options."""


def run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings():  # Failures are listed below.
        warnings.simplefilter("ignore", EhqlWarning)
        found = registry()
    counts = Counter((entry.kind, entry.name) for entry in found.entries)
    sections = []
    for kind in KINDS:
        rows = []
        for entry in sorted(found.entries, key=lambda entry: entry.name):
            if entry.kind != kind:
                continue
            notes = [_description(entry), _unavailable(entry)]
            if counts[kind, entry.name] > 1:
                notes.append("registered more than once, so unusable: uninstall or rename one")
            rows.append((f"  {entry.name}", f"from {entry.source}"))
            rows += [("", " ".join(note.split())) for note in notes if note]
        sections.append(f"{kind}s\n{aligned(rows) or '  none'}")
    if found.failures:
        lines = (f"  {source}: {' '.join(why.split())}" for source, why in found.failures.items())
        sections.append("\n".join(["failed to load", *lines]))
    console.show("\n\n".join(sections))
    return 0


def _description(entry: Entry) -> str:
    factory = entry.factory
    while isinstance(factory, functools.partial):
        factory = factory.func
    return (factory.__doc__ or "").strip().partition("\n")[0].replace("`", "")


def _unavailable(entry: Entry) -> str:
    if entry.kind != "backend":
        return ""
    try:
        reason = entry.factory().unavailable()
    except Exception as error:  # One broken backend must not hide the others.
        reason = f"{type(error).__name__}: {error}"
    return f"unavailable: {reason}" if reason else ""
