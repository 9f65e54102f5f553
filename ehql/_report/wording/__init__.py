"""What the summary and the report say of each model."""

from collections.abc import Hashable
from typing import Any, Protocol

from ehql._fit import Fit
from ehql._models import model_name
from ehql._report.wording import chained, copula


class Wording(Protocol):
    """A module of this package. A ``variable`` is one of the fit's own."""

    # Its short name, and the one for a methods section.
    TITLE: str
    DESCRIPTION: str
    # What it assumes of the rows, and of how missingness depends on the values.
    RELATIONS: str
    SELECTION: str
    # How it treats a nonignorable column, and any sentences on that method and on its traces.
    HANDLING: str
    SELECTION_SOURCES: tuple[str, ...]
    SELECTION_TRACES: tuple[str, ...]
    # What `Imputation.mechanism` estimates.
    COEFFICIENT: str
    COEFFICIENT_MEANING: str
    # Beside the paper that every fit cites.
    REFERENCES: tuple[str, ...]

    def settings(self, fit: Fit) -> list[str]:
        """For the summary's heading."""

    def choices(self, fit: Fit) -> list[str]:
        """Sentences for a methods section."""

    def treatment(self, fit: Fit, variable: Any) -> list[str]:
        """Phrases for a column's row in the summary."""

    def regressions(self, fit: Fit) -> list[str]:
        """A line on what predicted each incomplete column, unless all the others did alike."""

    def dependence(self, fit: Fit, variable: Any) -> list[str]:
        """Lines on how a nonignorable column's missingness goes with its value."""

    def empirical(self, fit: Fit) -> list[Hashable]:
        """The incomplete columns whose margins are fixed at their observed quantiles."""

    def awaited_only_imputations(self, fit: Fit) -> bool:
        """Whether the run waited for no more than the completed tables need."""

    def cure(self) -> str:
        """What to try when the checks flag a relation."""


_WORDINGS: dict[str, Wording] = {"copula": copula, "chained": chained}


def wording_of(fit: Fit) -> Wording:
    return _WORDINGS[model_name(fit)]
