"""Reads what R's ``serialize(x, NULL, version = 2, refhook = function(e) "")`` writes.

The hook stands in for environments and pointers. They, like calls, are read as ``None``.
"""

from typing import Any

from ehql import EhqlError
from ehql.interfaces import r_objects
from ehql_r._objects import STORAGE, RObject, Type

_FUNCTIONS = 3, 7, 8


def unserialize(message: bytes, native: dict[str, bytes] | None = None) -> Any:
    """``native`` collects the bytes of text that R has not marked with an encoding.

    `serialize` needs them, since R may not match such text with a marked copy.
    """
    contents = r_objects.unserialize(message)
    if native is not None:
        native |= contents.unmarked
    return _as_data(contents.value)


def _as_data(item: r_objects.RObject | None) -> RObject | None:
    if item and item.type in _FUNCTIONS:
        raise EhqlError(
            "The data or the arguments hold an R function, or something else that is not "
            "data. Name a distribution as list(name = ...), and drop any such attribute."
        )
    if not item or item.type not in (Type.SYMBOL, Type.CHARACTER, Type.LIST, *STORAGE):
        return None
    values = item.values
    if item.type == Type.LIST:
        values = list(map(_as_data, values))
    elif item.type in STORAGE:
        values = values.astype(values.dtype.newbyteorder("="))
    attributes = {name: _as_data(value) for name, value in item.attributes.items()}
    return RObject(Type(item.type), values, {k: v for k, v in attributes.items() if v})
