"""What a plugin is handed of a run and of its result."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Protocol

import pandas as pd


@dataclass(frozen=True)
class Progress:
    """Sweeps ``done`` over all chains, of an ``expected`` number that grows if need be."""

    stage: str
    done: int
    expected: int


class Imputed(Protocol):
    """Completed tables. `ehql.Imputation` is one, and describes these members."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[pd.DataFrame]: ...
    def complete(self, i: int = 0) -> pd.DataFrame: ...
    def imputed(self, column: Hashable) -> pd.DataFrame: ...
    def long(self) -> pd.DataFrame: ...

    @property
    def data(self) -> pd.DataFrame: ...
    @property
    def types(self) -> dict[Hashable, str]: ...
    @property
    def converged(self) -> bool: ...
    @property
    def seed(self) -> int: ...
