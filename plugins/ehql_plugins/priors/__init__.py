"""The built-in priors on the latent correlation matrix."""

from collections.abc import Callable

from ehql import Prior, hookimpl
from ehql_plugins.priors.lkj import LKJ

__all__ = ["LKJ"]


@hookimpl
def ehql_priors() -> dict[str, Callable[..., Prior]]:
    return {"lkj": LKJ}
