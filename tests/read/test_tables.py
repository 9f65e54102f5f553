import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ehql import EhqlError, EhqlWarning
from ehql._read.tables import read_table

CLEAN = """\
id,lead,age,smoker,town
007,0.95,12,TRUE,None
008,,13,FALSE,Genève
009,1250.5,,,Le Mans
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "008", "009"],
        "lead": [0.95, np.nan, 1250.5],
        "age": pd.array([12, 13, None], dtype="Int64"),
        "smoker": pd.array([True, False, None], dtype="boolean"),
        "town": ["None", "Genève", "Le Mans"],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]},
    "utf-32": CLEAN.encode("utf-32"),
    **{module.__name__: module.compress(CLEAN.encode()) for module in [gzip, bz2, lzma]},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "decomposed accent": CLEAN.replace("è", "e\u0300"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "grouped by points": GERMAN.replace("1250", "1.250"),
    "grouped by spaces": GERMAN.replace("1250", "1\u202f250"),
    "grouped by commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Lead study\n\n" + CLEAN,
    "padded title": "Lead study,,,,\n,,,,\n" + CLEAN,
    "comments": "# Lead study\n# second wave\n" + GERMAN,
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "spaces": CLEAN.replace(",", "\xa0 , "),
    "spaces around quotes": CLEAN.replace("None", ' "None" '),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in data": CLEAN.replace("\n", ",\n").replace("town,", "town"),
    "padding": CLEAN + ",,,,\n,,,,\n",
    "margin": "".join("," + line for line in CLEAN.splitlines(keepends=True)),
    **{
        f"marker {marker}": CLEAN.replace(",,13", f",{marker},13")
        for marker in ["NA", "N/A", ".", "#N/A", "NULL", "nan", ".a"]
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(read, way):
    assert_frame_equal(read(SAVED[way]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning", "option"),
    [
        (CLEAN.encode("cp1252"), "line 3 has .*Genève", {"encoding": "cp1252"}),
        ("Exported,2024-01-31\n" + CLEAN, "taken from line 2", {"header": 2}),
        ("Child,Blood,,Home,\n" + CLEAN, "taken from line 2", {"header": 2}),
        (CLEAN + "\nSource: a survey, 2020\n", "end before line 6", {"footer": 1}),
        (CLEAN + ",,,,\nMeasured in spring,,,,\n", "end before line 6", {"footer": 1}),
        (CLEAN + "Total,1251.45,25,,\n", "end before line 5", {"footer": 1}),
    ],
)
def test_a_guess_warns_until_it_is_confirmed(read, content, warning, option):
    with pytest.warns(EhqlWarning, match=f"{warning}.*{next(iter(option))}="):
        assert_frame_equal(read(content), EXPECTED)
    assert_frame_equal(read(content, **option), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "data.csv: It is empty"),
        ("a,b\n", {}, "no rows of data"),
        ("\u200b\nx\n", {}, "no names on line 1"),
        ('{"a": [1, 2]}', {}, "JSON"),
        (bytes(range(256)), {}, "neither text nor"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-10], {}, "cut short"),
        (CLEAN.encode("utf-16")[:-1], {}, "Line 4 is not valid utf-16"),
        ("a\né\né\n".encode() + b"\xe9\n", {}, "Line 4 is not valid utf-8"),
        (CLEAN + '010,1,2,TRUE,"Le', {}, "Line 5 has a quotation mark"),
        (CLEAN, {"encoding": "ansi-ish"}, "is unknown"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"delimiter": ";;"}, "one character"),
        (CLEAN, {"header": -1}, "whole number"),
        (CLEAN, {"header": 9}, "no names on line 9"),
        (CLEAN, {"sheet": 1}, "sheet= does not apply"),
        (CLEAN, {"text": ["leed"]}, "Did you mean 'lead'"),
    ],
)
def test_mistakes_are_named(read, content, options, message):
    with pytest.raises(EhqlError, match=message):
        read(content, **options)


def test_absent_file(tmp_path):
    with pytest.raises(EhqlError, match=r"absent\.csv: No such file"):
        read_table(tmp_path / "absent.csv")
