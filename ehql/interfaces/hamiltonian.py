"""What Hamiltonian moves share: step sizes, and the leapfrog step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ehql._base.arrays import Floats


class Position(Protocol):
    @property
    def theta(self) -> Floats: ...
    @property
    def log_density(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...


P = TypeVar("P", bound=Position)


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


def leapfrog_lengths(length: float) -> tuple[float, float]:
    """The half kick and the drift of a leapfrog step, in place of ``length/2`` and ``length``.

    These make the step an exact rotation on a standard normal, wherever its centre is. Any two
    constants keep volume and reversibility, and plain leapfrog's error grows with dimension.
    """
    return math.tan(length / 2), math.sin(length)


def trajectory(
    at: Callable[[Floats], P | None],
    start: P,
    spread: Floats,
    steps: int,
    length: float,
    rng: np.random.Generator,
) -> tuple[P | None, float]:
    """A proposal and its log acceptance ratio. The mass matrix is ``(spread spread')⁻¹``."""
    kick, drift = leapfrog_lengths(length)
    point, momentum = start, rng.standard_normal(len(start.theta))
    log_ratio = momentum @ momentum / 2 - start.log_density
    for _ in range(steps):
        momentum += kick * point.gradient @ spread
        reached = at(point.theta + drift * (spread @ momentum))
        if reached is None:
            return None, -math.inf
        point = reached
        momentum += kick * point.gradient @ spread
    return point, float(log_ratio + point.log_density - momentum @ momentum / 2)
