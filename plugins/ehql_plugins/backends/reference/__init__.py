"""The NumPy backend: plain, in double precision, and the statement of what the others compute."""

from ehql import Backend
from ehql.interfaces import Floats, Layout, Rows
from ehql_plugins.backends.reference.rows import NumpyRows


class NumpyBackend(Backend):
    """The reference. It runs on one thread a chain."""

    def load(self, layout: Layout, latents: Floats, threads: int = 1) -> Rows:
        return NumpyRows(layout, latents.astype(float))
