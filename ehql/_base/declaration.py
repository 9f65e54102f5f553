"""Each argument of `impute`, declared once.

The checks, the flags, the keys of an aux file, the reading of R's values and what a fit keeps all
follow from this. docs/architecture.md says how to add one.
"""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field, fields
from enum import Enum
from typing import Any


class Form(Enum):
    """The kind of value, which settles how it is checked, and how each front end writes it."""

    NAME = "one of a few names", "NAME"
    PLUGIN = "a name, a name with options, or an object", "NAME"
    COUNT = "a whole number", "N"
    COLUMN = "a column", "COL"
    COLUMNS = "one or more columns", "COL", True
    TEXT = "a condition, expression or formula", "TEXT"
    TEXTS = "one or more comparisons", "TEXT", True
    TEXT_BY_COLUMN = "text for each of some columns", "COL=TEXT", True
    LIMITS_BY_COLUMN = "two limits for each of some columns", "COL=LOW:HIGH", True
    OWN = "like no other, so each front end has code for it", "", True

    def __init__(self, meaning: str, metavar: str, repeatable: bool = False) -> None:
        self.metavar, self.repeatable = metavar, repeatable


@dataclass(frozen=True)
class Argument:
    """An argument's form, and where it may be given.

    about, metavar, example
        The help of its flag. Without ``about``, any flags are made by hand. ``example`` is a value.
    flag
        Its flag, if that is not its name.
    least
        The lowest that a count may be.
    filed
        Whether an aux file may give it.
    kept
        Whether a fit keeps it in its `Call`. The structure, aux and seed have fields of their own.
    """

    form: Form
    about: str = ""
    metavar: str = ""
    _: KW_ONLY
    default: Any = None
    example: Any = None
    flag: str = ""
    least: int = 0
    copula_only: bool = False
    filed: bool = False
    kept: bool = True

    @property
    def by_column(self) -> bool:
        return self.form in (Form.TEXT_BY_COLUMN, Form.LIMITS_BY_COLUMN)


def _declare(form: Form, about: str, metavar: str = "", **rest: Any) -> Any:
    argument = Argument(form, about, metavar, filed=True, kept=False, **rest)
    empty = dict if argument.by_column else tuple if form is Form.TEXTS else lambda: None
    return field(default_factory=empty, metadata={"argument": argument})


@dataclass(frozen=True)
class StructureFields:
    """How a study is built. Only the chained model takes these, and a fit keeps them as checked."""

    weights: Hashable = _declare(Form.COLUMN, "a column of survey weights")
    cluster: Hashable = _declare(Form.COLUMN, "a column that groups the rows")
    applies: dict[Hashable, str] = _declare(
        Form.TEXT_BY_COLUMN,
        "where a column has a value",
        "COL=CONDITION",
        example={"packs": "smoker == 'yes'"},
    )
    derived: dict[Hashable, str] = _declare(
        Form.TEXT_BY_COLUMN,
        "a column computed from others",
        "COL=EXPRESSION",
        example={"ratio": "waist / hip"},
    )
    censored: dict[Hashable, tuple[Any, Any]] = _declare(
        Form.LIMITS_BY_COLUMN,
        "the limits of a column's missing values, each a number, a column, a level or left out",
        example={"lead": (0, "limit")},
    )
    rules: tuple[str, ...] = _declare(
        Form.TEXTS, "a comparison that every row obeys", example="onset <= age", flag="--rule"
    )
    analysis: str | None = _declare(
        Form.TEXT,
        "the regression that you will fit, with which the imputations are made compatible",
        "FORMULA",
        example="y ~ arm * x",
    )
    predictors: dict[Hashable, str] = _declare(
        Form.TEXT_BY_COLUMN,
        "the terms that predict a column; a dot stands for all the rest",
        "COL=TERMS",
        example={"bmi": ". - year"},
    )


STRUCTURE: dict[str, Argument] = {x.name: x.metadata["argument"] for x in fields(StructureFields)}
MODEL = {
    "aux": Argument(Form.OWN, filed=True, kept=False),
    "na": Argument(Form.OWN),
    "model": Argument(
        Form.NAME,
        "copula or chained; by default, the copula unless another flag needs the chained",
        default="auto",
        filed=True,
    ),
    "mnar": Argument(
        Form.COLUMNS, "a column missing not at random; by default, each with known values"
    ),
    "types": Argument(
        Form.OWN,
        "continuous, integer, binary, ordinal or categorical",
        "COL=KIND",
        flag="--type",
        filed=True,
    ),
    "exclude": Argument(Form.COLUMNS, "a column to leave out of the model, and unchanged"),
    "prior": Argument(
        Form.PLUGIN, "the copula's prior (default wishart)", copula_only=True, filed=True
    ),
    "marginal": Argument(
        Form.OWN,
        "a column's marginal estimator, or that of all the others",
        "[COL=]NAME",
        default="ehql",
        copula_only=True,
        filed=True,
    ),
    "unordered": Argument(
        Form.NAME,
        "unordered factors: auto (default), nested, contrasts or orthant",
        "HOW",
        default="auto",
        copula_only=True,
    ),
}
RUN = {
    "m": Argument(
        Form.COUNT, "the number of imputations (default 20)", default=20, flag="-m", least=1
    ),
    "seed": Argument(Form.COUNT, "by default, one is drawn and shown", kept=False),
    "chains": Argument(Form.COUNT, "the number of chains (default 2)", least=1),
    "warmup": Argument(Form.COUNT, "the sweeps that each chain discards"),
    "draws": Argument(
        Form.COUNT, "the sweeps that each chain keeps; by default, until converged", least=1
    ),
    "threads": Argument(
        Form.COUNT,
        "the cores to use (default all); the result does not depend on it",
        least=1,
        kept=False,
    ),
    "until": Argument(
        Form.NAME,
        "what must converge: imputations (default) or correlations",
        "WHAT",
        default="imputations",
        copula_only=True,
        filed=True,
    ),
    "backend": Argument(Form.PLUGIN, "see ehql plugins (default numba)", default="auto"),
    "executor": Argument(Form.OWN, kept=False),
    "progress": Argument(Form.OWN, kept=False),
}
ARGUMENTS = STRUCTURE | MODEL | RUN
DEFAULTS = {name: argument.default for name, argument in ARGUMENTS.items()}
