"""The built-in priors on the latent correlation matrix."""

from collections.abc import Callable

from ehql import Prior, hookimpl
from ehql_plugins.priors.factor import Factor
from ehql_plugins.priors.lkj import LKJ
from ehql_plugins.priors.wishart import Wishart

__all__ = ["LKJ", "Factor", "Wishart"]


@hookimpl
def ehql_priors() -> dict[str, Callable[..., Prior]]:
    return {"lkj": LKJ, "wishart": Wishart, "factor": Factor}
