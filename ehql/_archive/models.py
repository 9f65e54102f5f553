"""A chained fit's column models, as records of the keys below. `spec` says what each means.

A node is one of {"record": its name, ...its keys}, {"array"}, {"pairs"} of a mapping, {"items"} of
a tuple, {"set"} and {"value"}.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ehql._archive.container import Arrays
from ehql._archive.frames import Node
from ehql._archive.values import restore, store
from ehql._chained.design.coding import Coding
from ehql._chained.design.features import Feature
from ehql._chained.design.penalties import PenaltyGroups
from ehql._chained.design.relations import Relations
from ehql._chained.design.terms import Specification
from ehql._chained.selection.figures import Figure
from ehql._chained.spec import ColumnModel, TableModel
from ehql._chained.transform.transformation import Transformation
from ehql.interfaces import Terms
from ehql.interfaces.regressions import DUMMY, PRODUCT

_RECORDS: dict[str, tuple[type, str]] = {
    "table": (TableModel, "columns,weights,relations,features,outcome"),
    "column": (
        ColumnModel,
        "name,kind,transform,levels,bounds,constraints,figures,tilted,coding,linked,regressions",
    ),
    "transformation": (
        Transformation,
        "edges,atoms,first,last,scores,observed,low,high,bounds,decimals,whole,reached,censored",
    ),
    "figure": (Figure, "kind,number,goal,tied"),
    "coding": (Coding, "name,first,levels,values,scores,centre,spread,gated,tilted,means"),
    "feature": (Feature, "name,columns,row,centre,spread"),
    "regression": (Specification, "terms,groups"),
    "terms": (Terms, "kinds,first,second,points,centres,spread"),
    "penalties": (PenaltyGroups, "members,families,least,most,degrees,size,caps,settled,shrinkage"),
    "relations": (Relations, "names,terms,ties,slopes,curvatures"),
}
_NAMES = {kind: name for name, (kind, _) in _RECORDS.items()}


def store_model(part: Any, arrays: Arrays) -> Node:
    if name := _NAMES.get(type(part)):
        keys = _RECORDS[name][1].split(",")
        return {"record": name} | {key: store_model(getattr(part, key), arrays) for key in keys}
    if isinstance(part, np.ndarray):
        return {"array": arrays.put(part)}
    if isinstance(part, Mapping):
        return {"pairs": [[store_model(x, arrays) for x in pair] for pair in part.items()]}
    if isinstance(part, tuple):
        return {"items": [store_model(x, arrays) for x in part]}
    if isinstance(part, frozenset):
        return {"set": [store(x) for x in sorted(part, key=repr)]}
    return {"value": store(part)}


def restore_model(node: Node, arrays: Arrays) -> Any:
    match node:
        case {"record": name}:
            kind, keys = _RECORDS[name]
            record = kind(
                **{key: restore_model(node[key], arrays) for key in keys.split(",") if key in node}
            )
            if isinstance(record, TableModel) and not _in_range(record):
                raise ValueError("a column's model refers to what it lacks")
            return record
        case {"array": name}:
            return arrays.get(name)
        case {"pairs": pairs}:
            return {restore_model(k, arrays): restore_model(v, arrays) for k, v in pairs}
        case {"items": items}:
            return tuple(restore_model(x, arrays) for x in items)
        case {"set": items}:
            return frozenset(map(restore, items))
    return restore(node["value"])


def _in_range(model: TableModel) -> bool:
    """A compiled backend trusts these positions."""
    inputs, sound = len(model.labels), sorted(model.labels) == list(range(len(model.labels)))
    for column in filter(None, (*model.columns.values(), model.outcome)):
        if (own := column.transform) is not None:
            sound &= own.first >= 0 and own.last < len(own.edges) == len(own.scores) == len(own) + 1
        for each in column.specifications:
            terms, places = each.terms, np.arange(len(each.terms.kinds))
            table = np.array([terms.kinds, terms.first, terms.second, terms.points, terms.centres])
            firsts = np.where(terms.kinds <= DUMMY, inputs, places)
            sound &= bool(
                (table[:3] >= 0).all()
                and (
                    table[:3] <= [0 * places + PRODUCT, firsts - 1, np.maximum(places - 1, 0)]
                ).all()
                and np.isin(terms.spread, places).all()
                and len(each.groups.members) >= len(places) + len(terms.spread)
            )
    return sound
