"""A .dta file for ``mi import flong``: the original as imputation 0, and then the others."""

import re
import string
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ehql._base.arrays import Flags
from ehql._export.programs.names import Naming
from ehql._export.programs.readstat import full_name, write_variables
from ehql._export.programs.stack import Column, Notes, Stack
from ehql._export.programs.variables import Limits, Variable, is_labellable, variable

LIMITS = Limits(
    "Stata",
    largest=8.988e307,
    text=2_000_000_000,
    label=(80, 320),
    value_label=32_000,
    displays={"date": "%td", "moment": "%tc", "duration": "%tcHH:MM:SS"},
)
NAMING = Naming(
    forbidden=r"[\W²³¹¼½¾]",
    start=r"[^\W\d]",
    reserved=r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip"
    r"|str\d+|strL|using|with|_mi_(m|id|miss)|_r_(b|ci|cri|crlb|crub|df|lb|p|se|ub|z|z_abs)",
    characters=32,
    size=128,
    fold=str,
)
# Format 118, which Stata 14 and later read, is the first with Unicode.
_VERSION, _NAME_BYTES = 14, 129
# The bytes of strL, double and long. The code of any other text is its length.
_WIDTHS = {32_768: 8, 65_526: 8, 65_528: 4}
# The bits of a double's full stop. Each further letter is 2**40 higher.
_MISSING = 0x7FE0_0000_0000_0000


def lay_out(stack: Stack, notes: Notes) -> dict[str, Variable]:
    columns = stack.with_index()
    names = notes.names(NAMING, columns, added=())
    # The command names these two, so it is they that give way to a column of the table.
    number, row = (NAMING.free(name, set(names)) for name in ("imp", "imp_id"))
    return {
        number: Variable(stack.imputations.astype(np.int32), "Imputation (0 is the original)"),
        row: Variable(stack.rows.astype(np.int32), "Row of the original"),
    } | {name: _variable(c, name, notes) for name, c in zip(names, columns, strict=True)}


def write(stack: Stack, path: Path, notes: Notes) -> str:
    variables = lay_out(stack, notes)
    number, row, *names = variables
    # pyreadstat names each set of labels by its variable and a count, which can be too long or
    # clash. So the variables go in under names that cannot, and get their own afterwards.
    interim = {f"l{k}_{name[:18]}_": each for k, (name, each) in enumerate(variables.items())}
    write_variables(
        "write_dta",
        interim,
        path,
        lambda temporary: _finish(temporary, variables),
        version=_VERSION,
        variable_value_labels={name: each.values for name, each in interim.items()},
        missing_user_values={name: list(each.letters) for name, each in interim.items()},
    )
    # A derived column is listed too. As passive, it would lose its values in complete rows.
    imputed = [name for name, c in zip(names, stack.columns, strict=False) if c.imputed]
    registered = f" imputed({' '.join(imputed)})" * bool(imputed)
    return f"use {_literal(path)}, clear\nmi import flong, m({number}) id({row}){registered} clear"


def _variable(column: Column, name: str, notes: Notes) -> Variable:
    plain = variable(column, name, LIMITS, notes)
    values: dict[int | str, str] = {
        int(code): text for code, text in plain.values.items() if is_labellable(code)
    }
    if len(values) < len(plain.values):
        notes.add(column.name, "Stata labels only whole numbers, so {} lost some value labels.")
    if plain.is_text:
        return plain
    # To mi, a full stop awaits imputation, and .a to .z are not to be imputed.
    known = {str(code).lower() for code in (*column.entry.values, *column.skipped)}
    spare = (letter for letter in string.ascii_lowercase if f".{letter}" not in known)
    letters: dict[str, Flags] = {}
    for code, rows in column.skipped.items():
        own = re.fullmatch(r"\.([a-z])", str(code).lower())
        letter = own[1] if own else next(spare, "z")
        letters[letter] = rows | letters.get(letter, False)
        values[letter] = column.entry.values.get(code, "Does not apply")
    return replace(plain, values=values, letters=letters)


def _finish(path: Path, variables: Mapping[str, Variable]) -> bool:
    """Put in the variables' own names, and their extended missing values."""
    content = bytearray(path.read_bytes())
    if not content.endswith(b"</stata_dta>"):
        return False
    sections = np.frombuffer(content, np.uint64, 14, content.find(b"<map>") + len("<map>")).tolist()
    if sections[-1] != len(content):
        return False
    names = b"".join(name.encode().ljust(_NAME_BYTES, b"\0") for name in variables)
    start = sections[3] + len("<varnames>")
    content[start : start + len(names)] = names
    types = np.frombuffer(content, np.uint16, len(variables), sections[2] + len("<variable_types>"))
    widths = [_WIDTHS.get(code, code) for code in types.tolist()]
    for position, each in enumerate(variables.values()):
        start = sections[9] + len("<data>") + sum(widths[:position])
        for letter, rows in each.letters.items():
            cells = np.ndarray(len(rows), np.uint64, content, start, (sum(widths),))
            cells[rows] = _MISSING + (string.ascii_lowercase.index(letter) + 1) * 2**40
    path.write_bytes(content)
    return True


def _literal(path: Path) -> str:
    """Stata expands macros inside quotes."""
    text = re.sub(r"([$`])", r"\\\1", " ".join(full_name(path).splitlines()))
    return f'`"{text}"\'' if '"' in text else f'"{text}"'
