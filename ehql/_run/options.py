"""The arguments of `impute` that shape any model's run."""

import secrets
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from ehql._base.arguments import check_executor, whole_number
from ehql._base.errors import EhqlError
from ehql._base.machine import available_cores
from ehql._base.spelling import named


@dataclass(frozen=True)
class Options:
    """The arguments of `impute` that shape the run. ``None`` leaves a length to the run."""

    m: int
    seed: int
    chains: int
    warmup: int | None
    draws: int | None
    threads: int
    executor: Executor | None


def make_options(
    m: Any, seed: Any, chains: Any, warmup: Any, draws: Any, threads: Any, executor: Any
) -> Options:
    check_executor(executor)
    options = Options(
        m=whole_number("m", m, 1),
        seed=secrets.randbits(31) if seed is None else whole_number("seed", seed, 0),
        chains=2 if chains is None else whole_number("chains", chains, 1),
        warmup=None if warmup is None else whole_number("warmup", warmup, 0),
        draws=None if draws is None else whole_number("draws", draws, 1),
        threads=available_cores() if threads is None else whole_number("threads", threads, 1),
        executor=executor,
    )
    if options.draws is not None and options.chains * options.draws < options.m:
        raise EhqlError(
            f"{options.chains} chains of {options.draws} draws cannot give {options.m} "
            f"imputations. Raise {named('draws')}, or lower {named('m')}."
        )
    return options
