"""Brings the document of an earlier format version up to the current one.

Version 1 holds only the copula, and has no model, structure, origin or call. Its runs waited for
every quantity. A file without ``made_by`` comes from 0.1.0.

Version 2 lacks a chained fit's column models, which `apply` and `checks` then choose again.
"""

import re
from contextlib import suppress

import numpy as np

from ehql._archive import frames
from ehql._archive.container import Arrays
from ehql._archive.frames import Node
from ehql._archive.values import restore, store
from ehql._outside.auxiliary import Aux


def migrate(version: int, document: Node, arrays: Arrays) -> tuple[Node, Arrays]:
    for step in STEPS[version - 1 :]:
        step(document, arrays)
    return document, arrays


def _from_version_1(document: Node, arrays: Arrays) -> None:
    """Version 1 kept some decisions only as text for display. Here alone are they read from it."""
    run, names = document["run"], frames.restore_frame(document["diagnostics"], arrays).index
    run.setdefault("made_by", "0.1.0")
    run["prior"] = _choice(run["prior"])
    run["until"], run["fixed_length"] = "correlations", run["ending"] == "length"
    document["awaited"] = arrays.put(np.ones(len(names), dtype=bool))
    kinds = {"corr": "correlation", "P": "cut", "mean": "mean"}
    document["kinds"] = [kinds[name.partition("(")[0]] for name in names]
    informed = [restore(aux["name"]) for aux in run["aux"] if _informative(aux)]
    for variable in document["variables"]:
        name, marginal = restore(variable["name"]), variable["marginal"]
        passed_over = f"The marginal {marginal!r} does not use what aux says of {name!r}, "
        by_paper = marginal == "paper" and variable["type"] != "binary" and name not in informed
        variable["aux_used"] = not any(text.startswith(passed_over) for text in run["warnings"])
        variable["empirical"] = by_paper or marginal.startswith("empirical")
        variable["marginal"] = _choice(marginal) if marginal else None
        variable["contrasts"], variable["near_copies"] = None, []


def _informative(aux: Node) -> bool:
    figures = Aux(quantiles=restore(aux["quantiles"]), cdf=restore(aux["cdf"]))
    return figures.informative or aux["distribution"] is not None


def _choice(text: str) -> Node:
    """From text such as ``wishart(df=9)``."""
    call = re.fullmatch(r"(.+?)\((\w+=.*)\)", text, flags=re.DOTALL)
    pairs = re.split(r", (?=\w+=)", call[2]) if call else []
    options = {key: _option(value) for key, _, value in (pair.partition("=") for pair in pairs)}
    return {"name": call[1] if call else text, "options": store(options)}


def _option(text: str) -> str | float | None:
    for number in (int, float):
        with suppress(ValueError):
            if str(number(text)) == text:
                return number(text)
    return {"...": None, "True": True, "False": False}.get(text, text)


def _from_version_2(document: Node, arrays: Arrays) -> None:
    document["draws"].setdefault("model", None)


STEPS = [_from_version_1, _from_version_2]
