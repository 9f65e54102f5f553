"""The Numba backend: single-precision latents, vectorised kernels, counter-based draws."""

from ehql import Backend
from ehql._arrays import Floats
from ehql.interfaces import Layout, Rows


class NumbaBackend(Backend):
    """The default. Its kernels are compiled on first use, and cached."""

    def unavailable(self) -> str | None:
        try:
            import numba  # noqa: F401
        except ImportError as error:
            return f"numba did not import ({error}). Reinstall it, or use the backend 'numpy'."
        return None

    def load(self, layout: Layout, latents: Floats, threads: int = 1) -> Rows:
        from ehql_plugins.backends.compiled.rows import NumbaRows

        return NumbaRows(layout, latents, threads)
