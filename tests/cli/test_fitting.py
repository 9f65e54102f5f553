import inspect
from pathlib import Path

import pandas as pd
import pytest

import ehql
from ehql import Aux
from ehql._cli import build_parser, fitting, reading

AUX = """
[lead]
quantiles = {"0.5" = 0.9, "0.9" = 2}
cdf = {"3" = 0.95}
bounds = [0, 50]
marginal = "eql"
[score]
type = "continuous"
[prior]
name = "lkj"
eta = 3
"""
pytestmark = pytest.mark.usefixtures("study")


def prepared(*words, file="study.csv"):
    return fitting.prepare(build_parser().parse_args(["impute", file, *words]))


def options(line):
    return prepared(*line.split())[1]


def test_unset_flags_leave_the_defaults_to_the_library():
    assert options("") == {"aux": {}, "types": {}, "progress": None}


def test_flags_become_arguments():
    found = options(
        "--quantile lead:0.5=0.95 --quantile lead:.9=2 --cdf lead:3=0.97 --bounds lead=0: "
        "--sample-size lead=500 --bounds score=-9:inf --cdf health:fair=0.5 --mnar lead,score "
        "--type health=ordinal --exclude score -m 5 --seed 0 --prior wishart --prior-option a=2.5 "
        "--prior-option b=[1,2] --prior-option c=text --prior-option d=False --marginal eql "
        "--unordered orthant --backend numpy --chains 3 --warmup 0 --draws 9 --threads 1 "
        "--progress --until correlations"
    )
    assert found == {
        "aux": {
            "lead": Aux({0.5: 0.95, 0.9: 2}, {3: 0.97}, bounds=(0, None), sample_size=500),
            "health": Aux(cdf={"fair": 0.5}),
            "score": Aux(bounds=(-9, float("inf"))),
        },
        "mnar": ["lead", "score"],
        "types": {"health": "ordinal"},
        "exclude": ["score"],
        "prior": {"name": "wishart", "a": 2.5, "b": [1, 2], "c": "text", "d": False},
        "marginal": "eql",
        "unordered": "orthant",
        "backend": "numpy",
        "until": "correlations",
        **{"m": 5, "seed": 0, "chains": 3, "warmup": 0, "draws": 9, "threads": 1, "progress": True},
    }
    assert options("--quiet")["progress"] is options("--no-progress")["progress"] is False


def test_flags_add_to_an_aux_file_or_override_it():
    Path("aux.toml").write_text(AUX)
    found = options(
        "--aux aux.toml --quantile lead:0.50=1 --quantile lead:0.1=0.4 --cdf lead:3.0=0.99 "
        "--type health=ordinal --prior-option other=1 --marginal rank"
    )
    assert found["aux"] == {"lead": Aux({0.1: 0.4, 0.5: 1, 0.9: 2}, {3: 0.99}, bounds=(0, 50))}
    assert found["types"] == {"score": "continuous", "health": "ordinal"}
    assert found["prior"] == {"name": "lkj", "eta": 3, "other": 1}
    assert found["marginal"] == {"lead": "eql", "score": "rank", "health": "rank"}
    found = options("--aux aux.toml --prior wishart --marginal lead=ehql")
    assert (found["prior"], found["marginal"]) == ({"name": "wishart"}, {"lead": "ehql"})


def test_eta_with_no_name_means_lkj_and_df_wishart():
    Path("aux.toml").write_text('until = "correlations"\n[prior]\neta = 2')
    lkj = {"name": "lkj", "eta": 2}
    assert options("--prior-option eta=2")["prior"] == options("--aux aux.toml")["prior"] == lkj
    assert options("--prior-option df=9")["prior"] == {"name": "wishart", "df": 9}
    assert options("--aux aux.toml")["until"] == "correlations"
    assert options("--aux aux.toml --until imputations")["until"] == "imputations"


@pytest.mark.parametrize("name", ["a:b", "a=b", "lead (µg/dL)", "t:0.5=1", "a,b", "-x", "a=0:"])
def test_names_may_hold_any_punctuation(name):
    table = pd.DataFrame({"a": [1, 2], "t": [1, 2], name: [1.5, 2.5], "band": ["<=5", "6:00"]})
    table.to_parquet("odd.parquet")
    _, found = prepared(
        *("--quantile", f"{name}:0.5=2", "--cdf", f"{name}:-1=0.1", "--bounds", f"{name}=-2:9"),
        *("--sample-size", f"{name}=50", "--type", f"{name}=continuous", "--mnar", name),
        *("--marginal", f"{name}=eql", "--cdf", "band:<=5=0.4", "--quantile", "band:0.9=6:00"),
        file="odd.parquet",
    )
    assert found["aux"] == {
        name: Aux({0.5: 2}, {-1: 0.1}, bounds=(-2, 9), sample_size=50),
        "band": Aux({0.9: "6:00"}, {"<=5": 0.4}),
    }
    assert (found["types"], found["mnar"]) == ({name: "continuous"}, [name])
    assert found["marginal"] == {name: "eql"}


def test_every_keyword_of_read_table_has_a_flag():
    assert set(inspect.signature(ehql.read_table).parameters) == {"path", *reading.KEYWORDS}
    Path("odd.txt").write_bytes(
        "note\nid|x|land\n7|1,5|NA\n8|-99|Łódź\n9|2\nend\n".encode("cp1250")
    )
    flags = "--encoding cp1250 --delimiter | --decimal , --header 2 --footer 1 --fill"
    table, _ = prepared(*f"{flags} --na -99 --text id --keep NA".split(), file="odd.txt")
    assert table.fillna({"x": 0, "land": ""}).to_dict("list") == {
        "id": ["7", "8", "9"],
        "x": [1.5, 0, 2],
        "land": ["NA", "Łódź", ""],
    }


@pytest.mark.parametrize(
    ("flags", "codes"),
    [
        ("--na -9e9", ["-9e9"]),
        ("--na - --na --", ["-", "--"]),
        ("--na=--", ["--"]),
        ("--na -99,-98", ["-99", "-98"]),
        ("--na -99,0", ["-99"]),
    ],
)
def test_codes_may_start_with_a_minus(flags, codes):
    Path("codes.csv").write_text("x,y\n1,1\n0,2\n" + "".join(f"{code},3\n" for code in codes))
    table, _ = prepared(*flags.split(), file="codes.csv")
    assert table["x"].isna().tolist() == [False, False] + [True] * len(codes)
