"""Run a backend's conformance checks, then time it against numba.

Both backends fit the same simulated study of blood lead: 14 columns, two chains,
100 sweeps of warm-up, and all cores. A failed check exits with status 1.
"""

import argparse
import time
import warnings
from typing import TYPE_CHECKING

import ehql
from ehql._base.errors import EhqlError, EhqlWarning
from ehql._base.text import aligned
from ehql._cli import console
from ehql._cli.parser import whole
from ehql._fit import record_of
from ehql._registry import DEFAULT_BACKEND, build, require_available
from ehql.interfaces import Progress

if TYPE_CHECKING:
    from ehql.simulate import Study

NAME = "check-backend"
CHAINS, WARMUP, FEWEST_ROWS = 2, 100, 500
SELECTION = "lead", "missing(lead)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backend", metavar="NAME", help="such as cupy; see ehql plugins")
    parser.add_argument(
        "--rows", type=whole, default=170_000, metavar="N", help="of the study (default 170000)"
    )
    parser.add_argument(
        "--draws", type=whole, default=200, metavar="N", help="sweeps after warm-up (default 200)"
    )


def run(args: argparse.Namespace) -> int:
    from ehql._conformance.backend import check_backend
    from ehql.simulate import lead_study

    for flag, value, least in (("--rows", args.rows, FEWEST_ROWS), ("--draws", args.draws, 10)):
        if value < least:
            raise EhqlError(f"{flag} must be at least {least}, not {value}.")
    name = DEFAULT_BACKEND if args.backend == "auto" else args.backend
    require_available(build("backend", name), name)
    console.say(f"Checking {name}.")
    try:
        check_backend(name)
    except AssertionError as error:
        console.complain(error)
        return console.FAILURE
    console.show(f"The backend {name!r} passes the conformance checks.")

    study, small = lead_study(args.rows, seed=1), lead_study(FEWEST_ROWS, seed=1)
    assert study.correlation is not None
    table = [("backend", "whole fit, s", "a sweep, ms", "corr(lead, missing(lead))")]
    for backend in dict.fromkeys([name, DEFAULT_BACKEND]):
        console.say(f"Timing {backend}.")
        _measure(small, backend, 10)  # Compiling is not timed.
        seconds, sweep, estimate = _measure(study, backend, args.draws)
        table.append((backend, f"{seconds:.1f}", f"{1000 * sweep:.2f}", f"{estimate:.3f}"))
    table.append(("truth", "", "", f"{study.correlation.loc[SELECTION]:.3f}"))
    console.show(f"\n{args.rows:,} rows, {CHAINS} chains of {WARMUP} + {args.draws} sweeps:\n")
    console.show(aligned(table))
    return 0


def _measure(study: "Study", backend: str, draws: int) -> tuple[float, float, float]:
    """The seconds of a fit, those in which all chains take a sweep, and its estimate."""
    started = time.perf_counter()
    marks = [(0, started)]

    def mark(progress: Progress) -> None:
        marks.append((progress.done, time.perf_counter()))

    with warnings.catch_warnings():  # So short a run need not converge.
        warnings.simplefilter("ignore", EhqlWarning)
        fit = ehql.impute(
            study.data,
            study.aux,
            seed=1,
            backend=backend,
            chains=CHAINS,
            warmup=WARMUP,
            draws=draws,
            progress=mark,
        )
        estimate = fit.correlation().loc[SELECTION]
    seconds = time.perf_counter() - started
    if record_of(fit).interrupted:
        raise KeyboardInterrupt
    before, since = max(m for m in marks if m[0] <= CHAINS * WARMUP)
    after, until = marks[-1]
    return seconds, CHAINS * (until - since) / (after - before), estimate
