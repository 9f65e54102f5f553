"""Assertions that say what went wrong, and still run under ``python -O``."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ehql._base.arrays import Floats

# A check makes up to a few thousand comparisons. Each wrongly fails about once in 2 million.
LIMIT = 5.0
LEVEL = 5e-7


def require(condition: object, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


@contextmanager
def checking(subject: str) -> Iterator[None]:
    """Name the subject in any failure, and turn an exception into a failure."""
    try:
        yield
    except AssertionError as error:
        raise AssertionError(f"{subject}: {error}").with_traceback(error.__traceback__) from None
    except Exception as error:
        raise AssertionError(f"{subject}: it raised {type(error).__name__}: {error}") from error


def require_close(what: str, found: ArrayLike, exact: ArrayLike, tolerance: ArrayLike = 0) -> None:
    found, exact = np.asarray(found), np.asarray(exact)
    require(found.shape == exact.shape, f"{what} has shape {found.shape}, not {exact.shape}.")
    wrong = np.argwhere(~np.isclose(found, exact, rtol=0, atol=np.asarray(tolerance)))
    if len(wrong):
        index = tuple(wrong[0].tolist())
        place = f" at {list(index)} ({len(wrong)} of {found.size} are wrong)" if index else ""
        raise AssertionError(f"{what} is {found[index]:.9g}, not {exact[index]:.9g}{place}.")


def normal_scores(levels: Floats) -> Floats:
    """Rounding can put a draw at the very end of its range, so the scores are clipped."""
    return stats.norm.ppf(np.clip(levels, 1e-5, 1 - 1e-5))


def require_uniform(what: str, levels: Floats) -> None:
    """``levels`` are independent draws put through their exact distribution function."""
    n, scores = len(levels), normal_scores(levels)
    distance = np.abs(np.sort(levels) - (np.arange(n) + 0.5) / n).max()
    mean, square = scores.mean(), np.mean(scores**2)
    require(
        stats.kstwobign.sf(distance * np.sqrt(n)) > LEVEL
        and abs(mean) * np.sqrt(n) < LIMIT
        and LEVEL < stats.chi2.cdf(n * square, n) < 1 - LEVEL,
        f"{what} do not have their exact distribution. Over {n} draws the distribution function "
        f"is off by {distance:.3g}, and the normal scores have mean {mean:.3g} and mean square "
        f"{square:.3g}, where 0 and 1 are right.",
    )


def require_independent(what: str, first: Floats, second: Floats) -> None:
    """Both are uniform levels."""
    r = np.mean(normal_scores(first) * normal_scores(second))
    require(abs(r) * np.sqrt(len(first)) < LIMIT, f"{what} have correlation {r:.3g}, not 0.")
