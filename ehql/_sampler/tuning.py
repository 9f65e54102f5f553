"""Step sizes for Hamiltonian moves."""

import math
from dataclasses import dataclass


@dataclass
class StepSize:
    """A step size that warm-up steers toward an acceptance rate."""

    value: float
    largest: float
    acceptance: float = 0.8
    updates: int = 0

    def learn(self, log_ratio: float) -> None:
        """Take in one proposal's log acceptance ratio."""
        self.updates += 1
        error = math.exp(min(log_ratio, 0.0)) - self.acceptance
        self.value *= math.exp(error * 3 / (self.updates + 5) ** 0.6)
        self.value = min(max(self.value, 1e-6), self.largest)

    def divide(self, duration: float, most: int) -> tuple[int, float]:
        """The number and length of the steps that cover ``duration``, or ``most`` of them."""
        steps = math.ceil(duration / self.value)
        return (steps, duration / steps) if steps <= most else (most, self.value)


def shears(length: float) -> tuple[float, float]:
    """The half kick and the drift of a leapfrog step, in place of ``length/2`` and ``length``.

    These make the step an exact rotation on a standard normal, wherever its centre is. Any two
    constants keep volume and reversibility, and plain leapfrog's error grows with dimension.
    """
    return math.tan(length / 2), math.sin(length)
