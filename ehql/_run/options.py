"""The arguments of `impute` that shape any model's run."""

import secrets
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from ehql._base.arguments import check_executor, whole_number
from ehql._base.declaration import RUN, Form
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


def make_options(executor: Any = None, **given: Any) -> Options:
    check_executor(executor)
    unset = {"seed": secrets.randbits(31), "chains": 2, "threads": available_cores()}
    counts: dict[str, Any] = {
        name: unset.get(name)
        if given.get(name) is None and argument.default is None
        else whole_number(name, given.get(name), argument.least)
        for name, argument in RUN.items()
        if argument.form is Form.COUNT
    }
    options = Options(**counts, executor=executor)
    if options.draws is not None and options.chains * options.draws < options.m:
        raise EhqlError(
            f"{options.chains} chains of {options.draws} draws cannot give {options.m} "
            f"imputations. Raise {named('draws')}, or lower {named('m')}."
        )
    return options
