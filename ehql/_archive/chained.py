"""The chained model's own parts of a saved fit.

Its draws are ``sweeps``, and ``traces`` as (chain, draw, row of the diagnostics). Each of the
``selections`` has its segments' ``edges``, and their ``shares`` as (chain, draw, segment). The
``model`` is that of `models`.
"""

from dataclasses import replace

from ehql._archive.container import Arrays
from ehql._archive.frames import Node
from ehql._archive.models import restore_model, store_model
from ehql._archive.values import restore, store
from ehql._chained.posterior import ChainedPosterior, Selection
from ehql._table.variable import Variable


def store_variable(variable: Variable, *_: object) -> Node:
    return {"nonignorable": bool(variable.nonignorable)}


def restore_variable(variable: Variable, node: Node, *_: object) -> Variable:
    return replace(variable, nonignorable=node["nonignorable"])


def store_posterior(posterior: ChainedPosterior, arrays: Arrays) -> tuple[Node, Node]:
    """The document's ``draws``, and further keys of its ``run``."""
    selections = [
        {
            "name": store(name),
            "terms": list(selection.terms),
            "edges": arrays.put(selection.edges),
            "shares": arrays.put(selection.shares),
        }
        for name, selection in posterior.selections.items()
    ]
    draws = {"sweeps": arrays.put(posterior.sweeps), "traces": arrays.put(posterior.traces)}
    model = posterior.model and store_model(posterior.model, arrays)
    return draws | {"selections": selections, "model": model}, {
        "by_cluster": store(posterior.by_cluster)
    }


def restore_posterior(document: Node, arrays: Arrays) -> ChainedPosterior:
    draws = document["draws"]
    sweeps, traces = arrays.get(draws["sweeps"]), arrays.get(draws["traces"])
    if traces.shape[1:] != (len(sweeps), len(document["kinds"])):
        raise ValueError("its draws differ in shape")
    selections = {
        restore(node["name"]): Selection(
            terms=tuple(node["terms"]),
            edges=arrays.get(node["edges"]),
            shares=arrays.get(node["shares"]),
        )
        for node in draws["selections"]
    }
    model = draws["model"] and restore_model(draws["model"], arrays)
    by_cluster = restore(document["run"]["by_cluster"])
    return ChainedPosterior(sweeps, traces, selections, by_cluster, model)
