"""The results of `pool` and `test`, which print what they were computed from."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ehql._analysis.pooling.estimates import Estimates
from ehql._analysis.pooling.footers import AnyFrame, Footed, footer, p_text
from ehql._analysis.pooling.survey import Survey


class Pooled(Footed, metaclass=AnyFrame):
    """A data frame of estimates, with a footer made from its ``attrs``.

    ``rows`` is the number of rows used, or its mean where the tables differ, and ``rows_range``
    has the least and the most. ``rows_exact`` is false for a function that does not say what it
    used: the count is then of the rows that it was given. ``event`` is the level of ``response``
    whose probability or hazard is modelled, and otherwise None. ``exponentiated`` marks ratios.
    Any ``subset``, ``weights``, ``strata`` and ``psu`` are there as text.
    """

    @property
    def _constructor(self) -> Any:
        # Tables are mostly printed after rounding or choosing columns, which must keep the footer.
        return Pooled


class _AnySeries(type):
    """As `AnyFrame`."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.Series)


class Tested(pd.Series, metaclass=_AnySeries):
    """A Wald test, with the ``attrs`` of `Pooled`. Whatever is computed from it is plain."""

    def __repr__(self) -> str:
        if list(self.index) != ["statistic", "df1", "df2", "p_value"]:
            return super().__repr__()
        texts = {name: f"{value:.5g}" for name, value in self.items()}
        shown = pd.Series(texts | {"p_value": p_text(self["p_value"])})
        return "\n".join([shown.to_string(), *footer(self.attrs)])


def facts(fits: Sequence[Estimates], survey: Survey, exponentiated: bool) -> dict[Hashable, Any]:
    """The ``attrs`` of the table that pools these fits."""
    counts = [fit.rows for fit in fits if fit.rows is not None]
    rows: float | None = None
    if counts:
        rows = counts[0] if len(set(counts)) == 1 else sum(counts) / len(counts)
    # pandas writes attrs to a Parquet file as JSON, which takes only plain values.
    event: Any = fits[0].event
    if isinstance(event, np.generic):
        event = event.item()
    return {
        "rows": rows,
        "rows_range": (min(counts), max(counts)) if counts else None,
        "rows_exact": all(fit.rows_exact for fit in fits),
        "response": fits[0].response,
        "event": event if isinstance(event, str | int | float | None) else str(event),
        "exponentiated": exponentiated,
        **{role: text for role, text in survey.facts().items() if text is not None},
    }
