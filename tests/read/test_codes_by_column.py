import shlex

import pandas as pd
import pyreadstat
import pytest

from ehql import EhqlError, EhqlWarning, read_table
from ehql._base.spelling import calling_from, spell
from ehql._cli import reading
from ehql._cli.parser import Parser

TABLE = pd.DataFrame(
    {"age": [9, 30, 41, -1], "smoker": [1, 9, 2, -1], "town": ["Ely", "?", "Rye", "Ely"]}
)
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "txt": lambda path: TABLE.to_csv(path, index=False, lineterminator="\r"),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "parquet": TABLE.to_parquet,
    "dta": lambda path: TABLE.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    path = tmp_path / f"data.{request.param}"
    WRITERS[request.param](path)
    return path


@pytest.fixture
def shell(tmp_path):
    def shell(content, flags):
        (tmp_path / "data.csv").write_text(content, encoding="utf-8")
        parser = Parser()
        parser.add_argument("file")
        reading.add_arguments(parser)
        with calling_from("shell"):
            return reading.read(
                parser.parse_args([str(tmp_path / "data.csv"), *shlex.split(flags)])
            )

    return shell


def missing_rows(frame):
    return {name: frame.index[frame[name].isna()].tolist() for name in frame}


def test_codes_by_column_and_for_all(path):
    alone = read_table(path, na={"smoker": [9], "town": "?"})
    assert missing_rows(alone) == {"age": [], "smoker": [1], "town": [1]}
    mixed = read_table(path, na=[-1, {"smoker": "9.0"}, {"town": ["?"]}])
    assert missing_rows(mixed) == {"age": [3], "smoker": [1, 3], "town": [1]}


def test_unknown_column(path):
    with pytest.raises(EhqlError, match=r"na= names 'smokr'.*Did you mean 'smoker'"):
        read_table(path, na={"smokr": [9]})


def test_a_code_that_matches_nothing_is_named(path):
    with pytest.warns(EhqlWarning, match="'smoker' has no entry '30', which na= lists"):
        read_table(path, na={"smoker": [9, 30], "town": "?"})
    with pytest.warns(EhqlWarning, match="'town' has no entry 'rye'.*Did you mean 'Rye'"):
        read_table(path, na={"town": ["?", "rye"]})


def test_a_labelled_code_matches_by_number_and_by_label(tmp_path):
    path, labels = tmp_path / "data.sav", {"smoker": {1: "Yes", 2: "No", 9: "Refused", -1: "Lost"}}
    pyreadstat.write_sav(TABLE[["smoker"]], path, variable_value_labels=labels)
    assert missing_rows(read_table(path, na={"smoker": [9, "Lost"]})) == {"smoker": [1, 3]}


def test_codes_left_as_values_draw_a_warning_whose_cures_work(read):
    content = "smoker\n" + "Yes\nNo\n" * 10 + "Refused\n" * 3
    with pytest.warns(EhqlWarning, match=r"na=\{'smoker': \['Refused'\]\}"):
        read(content)
    assert read(content, na={"smoker": ["Refused"]})["smoker"].isna().sum() == 3
    assert read(content, na={"smoker": []})["smoker"].notna().all()


@pytest.mark.parametrize("name", ["smoker", "a=b", "-x", "<", "two words", "`q`"])
@pytest.mark.parametrize("code", ["Don't know", -9, "9=Refused", "1, never", "<=5", "`", "77,99"])
def test_the_spelt_flags_work(shell, name, code):
    cells = ["yes", "no", str(code), "zz"]
    content = pd.DataFrame({name: cells, "other": cells}).to_csv(index=False)
    with calling_from("shell"):
        flags = spell("na", {name: [code, "zz"], "other": []})
    assert missing_rows(shell(content, flags)) == {name: [2, 3], "other": []}


def test_a_flag_with_an_equals_sign_may_still_be_a_code(shell):
    content = "x,y\n1,1\n2,<=5\n9=Refused,3\n4,4\n"
    assert missing_rows(shell(content, "--na 9=Refused --na '<=5'")) == {"x": [2], "y": [1]}
    with pytest.raises(EhqlError, match="--na names 'z', which is no column"):
        shell("x,y\n1,1\n9=Refused,9\n", "--na 9=Refused --na z=9")
    with pytest.raises(EhqlError, match="Write --na x=1 --na x=2"):
        shell(content, "--na x=1,2")


def test_lines_to_skip_in_the_shell(shell):
    content = "x,y\nHow old?,How tall?\nyears,cm\n" + "30,170\n" * 9
    with pytest.raises(EhqlError, match="Pass --skip-lines 2 --skip-lines 3 to"):
        shell(content, "")
    assert len(shell(content, "--skip-lines 2 --skip-lines 3")) == 9
    assert len(shell(content, "--skip-lines 2,3")) == 9


@pytest.mark.parametrize(
    ("syntax", "spelt"),
    [("shell", "--na x=ND.*--text x"), ("r", r'na = list\("x" = c\("ND"\)\).*text = "x"')],
)
def test_messages_are_spelt_for_the_caller(read, syntax, spelt):
    with calling_from(syntax), pytest.raises(EhqlError, match=spelt):
        read("x\n1\n2\nND\n")
