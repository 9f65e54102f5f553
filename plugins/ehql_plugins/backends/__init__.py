"""The built-in backends. Each imports its library only when a chain is loaded."""

from collections.abc import Callable

from ehql import Backend, hookimpl
from ehql_plugins.backends.compiled import NumbaBackend
from ehql_plugins.backends.gpu import CupyBackend
from ehql_plugins.backends.reference import NumpyBackend

__all__ = ["CupyBackend", "NumbaBackend", "NumpyBackend"]


@hookimpl
def ehql_backends() -> dict[str, Callable[..., Backend]]:
    return {"numpy": NumpyBackend, "numba": NumbaBackend, "cupy": CupyBackend}
