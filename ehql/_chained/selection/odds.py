"""The shape ``s(y)`` of a smooth tilt: how the log odds of being missing change with the value.

One figure cannot tell selection on a value from selection on its rank, and the two give different
slopes in an analysis. So ``s`` rests on a mix of the two scales. Its log odds are a probit's, which
steepen toward both ends. Straight log odds leave too few values in the far tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from ehql._base.arrays import Floats

# A value counts as at most so many standard deviations beyond its normal score. Without this, a
# tilt toward a long tail would meet a median by imputing outliers.
VALUE_LEAD = 0.25
# Scores stop at this share from either end.
RAREST = 1e-3
# A logit's slope for a probit's of 1; the probit beyond which the log odds go on straight, at what
# slope; and the limits of the probit slope that shapes them.
LOGIT, STRAIGHT_FROM, LAST_SLOPE, GENTLEST, STEEPEST = 1.7, 2.5, 2.8, 0.05, 2.0


@dataclass(frozen=True, eq=False)
class Scales:
    """Each segment's normal score and value in a population, and the share that is missing."""

    scores: Floats
    values: Floats
    missing: float

    @classmethod
    def of(cls, shares: Floats, values: Floats | None, missing: float) -> "Scales":
        """The value's unit is half the central 68%, which no outlier moves. Levels have none."""
        scores = ndtri((np.cumsum(shares) - shares / 2).clip(RAREST, 1 - RAREST))
        if values is None:
            return cls(scores, scores, missing)
        low, middle, high = np.interp([-1, 0, 1], scores, values)
        if not high > low:
            return cls(scores, scores, missing)
        values = 2 * (values - middle) / (high - low)
        ends = np.minimum(scores, 0) - VALUE_LEAD, np.maximum(scores, 0) + VALUE_LEAD
        return cls(scores, values.clip(*ends), missing)

    def shape(self, mix: float, slope: float) -> Floats:
        """For a tilt whose coefficient is about ``slope``. Two segments have only 0 and 1."""
        if len(self.scores) == 2:
            return np.array([0.0, 1.0])
        steepness = np.copysign(min(max(abs(slope) / LOGIT, GENTLEST), STEEPEST), slope)
        intercept = ndtri(min(max(self.missing, RAREST), 1 - RAREST)) * np.hypot(1, steepness)
        probits = intercept + steepness * (self.scores + mix * (self.values - self.scores))
        near = probits.clip(-STRAIGHT_FROM, STRAIGHT_FROM)
        return (log_ndtr(near) - log_ndtr(-near) + LAST_SLOPE * (probits - near)) / (
            LOGIT * steepness
        )

    def per_deviation(self, logs: Floats) -> float:
        """A log tilt's change for a standard deviation across the median, or between two levels."""
        if len(logs) == 2:
            return float(logs[1] - logs[0])
        ends = np.clip([-1, 1], self.scores[0], self.scores[-1])
        return float(np.diff(np.interp(ends, self.scores, logs))[0] / max(ends[1] - ends[0], 1e-9))
