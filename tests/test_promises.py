"""What docs/architecture.md promises: released names keep working, and saved fits keep opening.

A list in ``released`` is what this file prints when it is run as a script in that release's own
tree. It is never edited or made again.
"""

import contextlib
import dataclasses
import html
import importlib
import inspect
import io
import json
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import ehql
import ehql_r

TESTS = Path(__file__).parent
RELEASES = sorted((TESTS / "released").glob("*.json"))
MODULES = [
    "ehql",
    "ehql.datasets",
    "ehql.interfaces",
    "ehql.plot",
    "ehql.simulate",
    "ehql.testing",
    "ehql_r",
    "ehql_plugins.backends",
    "ehql_plugins.marginals",
    "ehql_plugins.priors",
]
# For each key of an aux file: a file that uses it, and what the fit's summary must then say.
AUX_FILES = {
    "quantiles": ('[y]\nquantiles = {"0.5" = 15}', "0.5 quantile 15"),
    "cdf": ("[y]\ncdf = {15 = 0.5}", "P(y <= 15"),
    "distribution": ('[y]\ndistribution = {name = "gamma", a = 4, scale = 4}', "gamma distrib"),
    "bounds": ("[y]\ncdf = {15 = 0.5}\nbounds = [0, 99]", "at least 0, at most 99"),
    "sample_size": ("[y]\ncdf = {15 = 0.5}\nsample_size = 70", "from a sample of 70"),
    "type": ('[x]\ntype = "ordinal"', "ordinal"),
    "marginal": ('[y]\nmarginal = "rank"', "rank marginal"),
    "prior": ('[prior]\nname = "factor"', "prior factor"),
    "aux": ("[aux.y]\ncdf = {15 = 0.5}", "P(y <= 15"),
}


def arguments(function):
    """As a signature is written, with "=" in place of each default: ``a, b=, *, c=``."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=")[1:-1]


def class_names(name, cls):
    foreign = [c for c in cls.__mro__ if c.__module__.split(".")[0] in ("builtins", "pandas")]
    members = {*dir(cls)} - {member for base in foreign for member in dir(base)}
    if dataclasses.is_dataclass(cls):
        members |= {field.name for field in dataclasses.fields(cls)}
    for member in sorted(members):
        if not member.startswith("_") or member in ("__iter__", "__len__"):
            value = getattr(cls, member, None)
            yield f"{name}.{member}", arguments(value) if callable(value) else None


def python_names():
    """Each public name, with its arguments if it takes any. Also each interface's duties."""
    names, abstract = {"ehql.__version__": None} if ehql.__version__ else {}, {}
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            names[name] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                names |= class_names(name, value)
                abstract[name] = sorted(getattr(value, "__abstractmethods__", ()))
                # Only ehql makes an Imputation, from private records.
                if value is not ehql.Imputation and not issubclass(value, Exception):
                    names[name] = arguments(value)
    result = inspect.signature(ehql.sensitivity, eval_str=True).return_annotation
    names |= class_names("ehql.sensitivity()", result)
    for name, hook in vars(importlib.import_module("ehql.interfaces.hooks")).items():
        if name.startswith("ehql_"):
            names[f"ehql.interfaces.hooks.{name}"] = arguments(hook)
    for kind in ("priors", "marginals", "backends"):
        offered = getattr(importlib.import_module(f"ehql_plugins.{kind}"), f"ehql_{kind}")()
        names |= {f"{kind}: {name}": arguments(factory) for name, factory in offered.items()}
    return names, abstract


def command_line(*words):
    """All that ``python -m ehql`` prints."""
    with (
        mock.patch.object(sys, "argv", ["ehql", *map(str, words)]),
        contextlib.redirect_stdout(io.StringIO()) as shown,
        contextlib.redirect_stderr(shown),
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("ehql", run_name="__main__")
    return shown.getvalue()


def commands_and_flags():
    commands = re.findall(r"^    ([a-z][\w-]*)", command_line("--help"), re.M)
    for words in ([], *([command] for command in commands)):
        yield " ".join(["$ ehql", *words])
        for entry in re.findall(r"^  (-.*?)(?:  |$)", command_line(*words, "--help"), re.M):
            for flag in re.findall(r"(?:^|, )(-[\w-]+)", entry):
                yield " ".join(["$ ehql", *words, flag])


def aux_keys():
    """The keys that take effect."""
    rows = np.arange(30)
    table = pd.DataFrame({"y": np.where(rows % 4, rows + 0.5, np.nan), "x": rows * 7 % 5})
    short = ["-m", 2, "--seed", 1, "--warmup", 1, "--draws", 4, "--backend", "numpy"]
    with tempfile.TemporaryDirectory() as folder:
        data, aux = Path(folder, "data.csv"), Path(folder, "aux.toml")
        table.to_csv(data, index=False)
        for key, (text, effect) in AUX_FILES.items():
            aux.write_text(text)
            saved = Path(folder, f"{key}.ehql")
            command_line("impute", data, "--aux", aux, "--save", saved, *short)
            if saved.exists() and effect in ehql.load(saved).summary():
                yield f"aux file: {key}"


def r_names(package):
    source = "\n".join(path.read_text("utf-8") for path in (package / "R").glob("*.R"))
    namespace = (package / "NAMESPACE").read_text("utf-8")
    for export in re.findall(r"^(?:export|S3method)\((.*)\)", namespace, re.M):
        name = export.replace(", ", ".").replace('"', "")
        rest = re.split(rf"(?m)^`?{re.escape(name)}`? <- function\(", source)[1]
        # A default may hold strings and calls, with commas and brackets of their own.
        rest = re.sub(r'"[^"]*"', "", rest)
        while "(" in (formals := rest.partition(")")[0]):
            rest = re.sub(r"\([^()]*\)", "", rest, count=1)
        formals = re.sub(r"\s*=[^,]*", "=", formals).replace("...", "*dots")
        yield f"R: {name}", " ".join(formals.split())


def survey(root):
    names, abstract = python_names()
    names |= dict.fromkeys([*commands_and_flags(), *aux_keys()])
    names |= r_names(root / "r_bridge" / "ehql")
    return {"names": names, "abstract": abstract}


def parameters_of(written):
    """In R one with no default may follow one that has, so all get one until they are parsed."""
    written = written.replace("`", "")
    optional = re.findall(r"(\w+)=", written)
    every = re.sub(r"(?<![*\w])(\w+)=?", r"\1=None", written)
    return {
        name: each if name in optional else each.replace(default=each.empty)
        for name, each in inspect.signature(eval(f"lambda {every}: None")).parameters.items()
    }


def broken_arguments(old, new):
    """How a call that suited the ``old`` arguments could fail with the ``new`` ones."""
    old, new = parameters_of(old), parameters_of(new)
    for place, (name, was) in enumerate(old.items()):
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        if now.kind != was.kind and (was.kind, now.kind) != (
            was.KEYWORD_ONLY,
            now.POSITIONAL_OR_KEYWORD,
        ):
            yield f"{name} is now {now.kind.description}"
        elif was.kind <= was.VAR_POSITIONAL and list(new).index(name) != place:
            yield f"{name} has moved"
        if was.default is not was.empty and now.default is now.empty:
            yield f"{name} has lost its default"
    for name, now in new.items():
        gathers = now.kind in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        if name not in old and now.default is now.empty and not gathers:
            yield f"{name} is new and has no default"


def broken(released, present):
    found = []
    for name, old in released["names"].items():
        if name not in present["names"]:
            found.append(f"{name} is gone")
        elif old is not None and present["names"][name] is None:
            found.append(f"{name} cannot be called")
        elif old is not None:
            found += [f"{name}: {how}" for how in broken_arguments(old, present["names"][name])]
    for name, old in released["abstract"].items():
        new = present["abstract"].get(name, [])
        found += [f"{name}.{method} is newly abstract" for method in new if method not in old]
    return found


@pytest.fixture(scope="module")
def released():
    return json.loads((TESTS / "released" / "0.2.0.json").read_text("utf-8"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_still_works(release):
    assert broken(json.loads(release.read_text("utf-8")), survey(TESTS.parent)) == []


@pytest.mark.parametrize(
    "name",
    [
        "ehql.plot.cdf",
        "ehql.Imputation.pool",
        "ehql.Aux.bounds",
        "ehql.sensitivity().tipping",
        "ehql.interfaces.hooks.ehql_writers",
        "priors: lkj",
        "$ ehql check-backend",
        "$ ehql impute -o",
        "$ ehql impute --no-progress",
        "aux file: sample_size",
        "R: ehql_cdf",
    ],
)
def test_a_lost_name_of_any_sort_is_noticed(released, name):
    names = {key: value for key, value in released["names"].items() if key != name}
    assert broken(released, released | {"names": names}) == [f"{name} is gone"]


def test_changes_to_the_package_itself_are_noticed(released, monkeypatch):
    monkeypatch.delattr(ehql.Imputation, "long")
    monkeypatch.setattr(ehql.datasets, "nhanes", lambda year: None)
    monkeypatch.setattr(ehql.Prior, "__abstractmethods__", frozenset({"log_density", "gradient"}))
    monkeypatch.setitem(AUX_FILES, "type", ('[x]\nkind = "ordinal"', "ordinal"))
    assert set(broken(released, survey(TESTS.parent))) >= {
        "ehql.Imputation.long is gone",
        "ehql.datasets.nhanes: year is new and has no default",
        "ehql.Prior.gradient is newly abstract",
        "aux file: type is gone",
    }


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=5, e=0, *, d=0, c=5, **more: None, []),
        (lambda a, b=1, c=2: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, e=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b is now keyword-only"]),
        (lambda a, /, b=1, *, c=2: None, ["a is now positional-only"]),
        (lambda a, b, *, c=2: None, ["b has lost its default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and has no default"]),
    ],
)
def test_only_changes_that_break_a_call_are_noticed(new, expected):
    assert list(broken_arguments("a, b=, *, c=", arguments(new))) == expected


def test_arguments_in_an_order_that_only_r_allows_are_compared():
    assert list(broken_arguments("a=, b, *dots, c=", "a, b, *dots")) == [
        "a has lost its default",
        "c is gone",
    ]


# Every expected value below is what 0.2.0 gives for this file.
@pytest.fixture
def version_1():
    return ehql.load(TESTS / "io" / "fixtures" / "version-1.ehql")


VERDICT = "NOT converged: R-hat at most 3.711, ESS at least 7; 2 chains of 4 draws, after 5 of"
NO_CHECKS = "Predictive checks: none, for want of an incomplete ordered column or of rows"


def test_version_1_has_its_summary(version_1):
    summary = " ".join(version_1.summary().split())
    for words in (
        "2 imputations of 8 rows and 12 columns",
        "prior lkj, backend numpy, seed 5",
        VERDICT,
        "lead continuous 2 (25.0%) ehql marginal, nonignorable",
        "site categorical 1 (12.5%) nested probits, missing at random",
        "7 integer 1 (12.5%) constant",
        "note - 3 (37.5%) carried through: excluded",
        "known: 0.5 quantile 1.0, at least 0",
        "correlation with its missingness: 0.09 (95%: -0.39 to 0.46)",
        "mean: 1.633 observed, 0.975 imputed, 1.469 completed",
        "The run has not converged after 4 sweeps a chain",
    ):
        assert words in summary


def test_version_1_has_too_few_rows_to_check_and_says_so(version_1):
    checks = version_1.checks()
    assert len(checks) == 0
    assert " ".join(checks.columns) == (
        "column statistic against level observed replicated ci_low ci_high p_value gap flagged"
    )
    assert NO_CHECKS in version_1.summary()


def test_version_1_has_its_correlation(version_1):
    with pytest.warns(ehql.EhqlWarning, match="correlations have not converged"):
        lead = version_1.correlation().loc["lead"]
    assert lead[["visits", "site[b]", "missing(lead)"]].tolist() == pytest.approx(
        [0.28056033, -0.06132185, 0.09177603]
    )


def test_version_1_has_its_mechanism(version_1):
    with pytest.warns(ehql.EhqlWarning, match="coefficients of 'lead' have not converged"):
        table = version_1.mechanism("lead")
    assert (
        " ".join(table.index) == "intercept lead visits score wait health site[a] site[b] site[c]"
    )
    np.testing.assert_allclose(
        table.loc[["intercept", "lead", "site[c]"], ["estimate", "std_error", "ci_low", "ci_high"]],
        [
            [-1.69129730, 1.30375597, -3.42209214, -0.22266532],
            [0.10360257, 1.69763992, -2.77963990, 1.78065008],
            [-0.14501321, 1.16246680, -1.62998289, 1.57492958],
        ],
        rtol=1e-6,
    )


def test_version_1_pools(version_1):
    np.testing.assert_allclose(
        version_1.pool("lead ~ score").loc[["Intercept", "score"]],
        [
            [1.44654883, 0.38387720, 3.35166112, 0.02694536, 0.29428789, 2.59880978, 0.44281582],
            [-0.44101013, 0.58184688, 1.33380420, 0.55949305, -4.62299837, 3.74097812, 0.75029112],
        ],
        rtol=1e-6,
    )


def test_version_1_has_its_report(version_1, tmp_path):
    version_1.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall(r'<img[^>]* alt="(.*?)"', page) == [
        "Observed and imputed values",
        "Distribution functions",
        "Probability of missingness",
        "Latent correlation matrix",
        "Traces of the chains",
    ]
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    for words in (
        VERDICT,
        NO_CHECKS,
        "lead has a median of 1 and no values below 0",
        "score has a fully known norm distribution",
        "intercept −1.691 1.304 −3.422 −0.223",
        "corr(lead, missing(lead)) 0.09178 0.3773 1.262 7",
        "drew 2 imputations with ehql 0.1.0",
        "We used the lkj prior",
    ):
        assert words in text


def test_version_1_opens_in_mice(version_1, tmp_path):
    from tests.analysis.conftest import lacking

    ehql_r.write_rds(version_1, tmp_path / "fit.rds")
    if not shutil.which("Rscript"):
        lacking("R")
    code = """
        if (!requireNamespace("mice", quietly = TRUE)) quit(status = 77)
        imp <- readRDS("fit.rds")
        second <- mice::complete(imp, 2)
        lines <- list(
          c(class(imp), imp$m, dim(second)), rownames(imp$imp$lead), unlist(imp$imp$lead),
          second$visits, as.character(second$health), levels(second$health), second$site[1:7]
        )
        for (line in lines) writeLines(paste(line, collapse = " "))
    """
    (tmp_path / "read.R").write_text(code)
    run = subprocess.run(["Rscript", "read.R"], cwd=tmp_path, capture_output=True, text=True)
    if run.returncode == 77:
        lacking("mice")
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines() == [
        "mids 2 8 12",
        "n_2020-02-29 s_2020-01-31",
        "0.7 0.4 2.3 0.5",
        "1 0 4 4 2 3 6 2",
        "good poor good poor good fair fair good",
        "poor fair good excellent",
        "a b c a a b c",
    ]


if __name__ == "__main__":  # Prints the list of the tree that it is run in.
    print(json.dumps(survey(Path.cwd()), indent=1))
