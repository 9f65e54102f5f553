"""What to write in place of the habits of R, pandas, SQL and Stata."""

FUNCTIONS = ("log", "exp", "sqrt", "abs", "min", "max", "round")
# In a model's formula, each of these makes a whole factor.
TERM_FUNCTIONS = ("C", "Surv", "offset", "bs", "cr", "ns")

NO_TEST_FOR_MISSING = (
    "An expression cannot test for missing values. Add a column that marks those rows, and use it."
)
_CHOICE = "A condition counts as 1 or 0, so write (x > 0) * a + (x <= 0) * b."
_LIST = "Write x in ('a', 'b')."
_RANGE = "For a range, write 1 <= x <= 5."
_POWER = "Write x ** 2."


def _by_word(cures: dict[str, str]) -> dict[str, str]:
    return {word: cure for words, cure in cures.items() for word in words.split()}


FOR_SYMBOL = _by_word(
    {
        "& && AND": "Write 'and'.",
        "| || OR": "Write 'or'.",
        "! ~ NOT": "Write 'not', or != for unequal.",
        "=": "Write == to compare. A formula is its right side alone, with no named arguments.",
        "<> ≠": "Write !=.",
        "=< ≤": "Write <=.",
        "=> ≥": "Write >=.",
        "%in% IN": _LIST,
        "%%": "Write % for the remainder.",
        "%/%": "Write // to divide and round down.",
        ": between BETWEEN": _RANGE,
        "$ @ [": "Write a column's name alone, in backticks if it has spaces or symbols.",
        "‘ ’ “ ”": "Write straight quotes, as in 'yes'.",
        "−": "Write a plain hyphen for minus.",
        "×": "Write *.",
        "²": _POWER,
        "is": f"Write == to compare. {NO_TEST_FOR_MISSING}",
        "if": _CHOICE,
    }
)
_FOR_FUNCTION = _by_word(
    {
        "c isin inlist": _LIST,
        "na isna isnull isnan notna notnull missing": NO_TEST_FOR_MISSING,
        "ifelse if_else where": _CHOICE,
        "between inrange": _RANGE,
        "pow power": _POWER,
        "ln": "Write log(x).",
        "log10": "Write log(x) / log(10).",
        "log2": "Write log(x) / log(2).",
        "log1p": "Write log(1 + x).",
        "floor": "Write x // 1.",
        "pmin minimum": "Write min(x, y).",
        "pmax maximum": "Write max(x, y).",
        "i": "Write plain brackets.",
    }
) | {name: f"Write {name}(...)." for name in FUNCTIONS}


def for_function(name: str, in_formula: bool = False) -> str:
    if in_formula and name in TERM_FUNCTIONS:
        return f"{name}() cannot be part of an expression. Write it as a term of its own."
    # The last part is what tells, in np.log, x.isin and is.na alike.
    cure = _FOR_FUNCTION.get(name.rpartition(".")[2].lower())
    known = (*FUNCTIONS, "I", *TERM_FUNCTIONS) if in_formula else FUNCTIONS
    choices = f"The functions are {', '.join(known)}."
    return f"{name[:40]}() is not available. {cure or choices}"
