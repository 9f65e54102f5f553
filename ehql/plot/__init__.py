"""Pictures of a fit. Each function returns a matplotlib figure, which a notebook shows.

The figures stay outside pyplot, so they need no screen. Keep one with ``figure.savefig(path)``.
"""

from ehql._base.errors import optional

optional("matplotlib", "plot", "ehql.plot")

from ehql.plot._dependence import correlation, missingness  # noqa: E402
from ehql.plot._diagnostics import checks, traces  # noqa: E402
from ehql.plot._margins import cdf, imputed  # noqa: E402
from ehql.plot._sensitivity import sensitivity  # noqa: E402

__all__ = ["cdf", "checks", "correlation", "imputed", "missingness", "sensitivity", "traces"]
