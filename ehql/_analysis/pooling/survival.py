"""Cox regression of one table, with Efron's rule for ties, as R's ``coxph``.

In a survey, a row's influence is its weighted score residual times the inverse of the
information (Binder, 1992), as in R's ``svycoxph``.
"""

from collections.abc import Hashable

import numpy as np

from ehql._analysis.pooling.cox import RiskSets
from ehql._analysis.pooling.design import Design
from ehql._analysis.pooling.survey import Sample
from ehql._base.errors import EhqlError, listing

# At a finite mode, Newton's next step is far shorter than this, in SDs of a term.
DRIFT = 1e-3


def read_event(design: Design) -> tuple[np.ndarray, Hashable]:
    """Whether each row has the event, and the value that means so: the second, or the larger."""
    name, values = design.response_name, design.outcomes
    codes = design.response.argmax(axis=1) if values else design.response[:, 0]
    if not values:
        seen = np.unique(codes)
        points = np.array([0.0, 1.0]) if set(seen) <= {0, 1} else seen
        values, codes = tuple(x if x % 1 else int(x) for x in points.tolist()), codes == points[-1]
    if len(values) != 2:
        raise EhqlError(
            f"The event {name!r} must have two values, and it has {listing(values)}. Say which is "
            f"the event with a condition, as in Surv(time, {name} == {values[-1]!r})."
        )
    if not codes.any():
        raise EhqlError(
            f"There are no events: {name!r} is {values[0]!r} in every row analysed. Check how the "
            "event is coded, or analyse more rows."
        )
    return codes.astype(float), values[1]


def cox_regression(
    design: Design, event: np.ndarray, sample: Sample | None
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The coefficients of the terms after the intercept, their covariance, and any warnings."""
    assert design.time is not None
    terms, scales = design.terms[1:], design.matrix[:, 1:].std(axis=0)
    if not terms:
        raise EhqlError("A Cox model has no intercept, so this one has nothing to estimate.")
    x = design.matrix[:, 1:] / scales
    sets = RiskSets(design.time, event, None if sample is None else sample.weights)
    try:
        at_risk = x[design.time >= sets.times[0]]
        if np.linalg.matrix_rank(at_risk - at_risk[0], tol=1e-7) < len(terms):
            raise np.linalg.LinAlgError
        mode = sets.maximise(x, offset=design.offset)
        covariance = np.linalg.inv(mode.likelihood.information)
    except np.linalg.LinAlgError:
        raise EhqlError(
            f"The {event.sum():,.0f} events cannot tell the terms apart: some term is constant "
            "among the rows at risk, or puts the events in exact order. Drop a term, or merge rare "
            "levels."
        ) from None
    messages = []
    if infinite := [terms[j] for j in np.flatnonzero(np.abs(mode.step) > DRIFT)]:
        messages.append(
            f"The hazard ratio may be zero or infinite for {listing(infinite)}, as when a level "
            "has no events. Such an estimate means nothing: merge rare levels, or drop the term."
        )
    elif not mode.converged:
        messages.append("The Cox model did not converge. Try fewer terms.")
    if sample is not None:
        scores = sets.row_scores(x, mode.coefficients, design.offset)
        covariance = sample.covariance(scores @ covariance)
    return mode.coefficients / scales, covariance / np.outer(scales, scales), tuple(messages)
