"""Plugins are found through real entry points, in packages laid out under a temporary folder."""

import sys
import textwrap
import warnings

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._cli import main
from ehql._registry import build, describe, registry

OFFER = """
import ehql

class Flat(ehql.Prior):
    def __init__(self, level=0.0):
        self.level = level

    def log_density(self, corr):
        return self.level

@ehql.hookimpl
def ehql_priors():
    return {"flat": Flat}
"""
TABLE = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 2))).mask(lambda t: t > 1.5)


@pytest.fixture
def install(tmp_path, monkeypatch):
    modules = []

    def install(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        info = tmp_path / f"{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[ehql]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        modules.append(name)
        registry.cache_clear()

    yield install
    registry.cache_clear()
    for name in modules:
        sys.modules.pop(name, None)


def fit(prior):
    return ehql.impute(TABLE, prior=prior, m=2, seed=1, progress=False)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import absent_library", "No module named 'absent_library'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        (OFFER.replace('{"flat": Flat}', "1 / 0"), "ZeroDivisionError"),
        (OFFER.replace('{"flat": Flat}', "[Flat]"), "must return a dict from name to class"),
        (OFFER.replace(": Flat}", ": Flat()}"), "must return a dict from name to class"),
        (OFFER.replace("ehql_priors()", "ehql_prior()"), "unknown hook 'ehql_prior'"),
        (OFFER.replace("ehql_priors()", "ehql_priors(size)"), "PluginValidationError"),
        (OFFER.replace("@ehql.hookimpl", ""), "no function marked with @ehql.hookimpl"),
    ],
)
def test_a_broken_plugin_is_named_and_the_others_work(install, source, reason):
    install("a_sound", OFFER)
    install("faulty", source)
    install("z_sound", OFFER.replace('"flat"', '"level"'))
    with pytest.warns(ehql.EhqlWarning, match=f"plugin faulty .* failed to load.*{reason}") as seen:
        assert [type(build("prior", name)).__name__ for name in ("flat", "level")] == ["Flat"] * 2
    assert len(seen) == 1
    with warnings.catch_warnings(action="error"):
        assert build("prior", "lkj").eta == 1


def test_a_fit_and_the_plugin_list_survive_a_broken_plugin(install, capsys):
    install("sound", OFFER)
    install("faulty", "import absent_library")
    with pytest.warns(ehql.EhqlWarning, match="faulty"):
        assert fit("flat").complete(0).notna().all(axis=None)
    with pytest.raises(ehql.EhqlError, match=r"no prior named 'mine'.*'flat'.*load: 'faulty"):
        fit("mine")
    assert main(["plugins"]) == 0
    working, failed = capsys.readouterr().out.split("failed to load")
    assert "from sound" in working
    assert "faulty (faulty): ModuleNotFoundError" in failed


def test_a_name_registered_twice_is_an_error_only_for_that_name(install):
    install("first", OFFER)
    install("second", OFFER)
    with pytest.raises(ehql.EhqlError, match="'flat' is registered more than once") as error:
        fit("flat")
    assert "first" in str(error.value)
    assert "second" in str(error.value)
    assert fit("lkj").converged


def test_a_plugin_cannot_silently_replace_a_built_in(install):
    install("usurper", OFFER.replace('"flat"', '"lkj"'))
    with pytest.raises(ehql.EhqlError, match=r"'lkj' is registered more than once.*usurper"):
        fit("lkj")


def test_a_factory_must_build_the_right_kind(install):
    install("confused", OFFER.replace("ehql_priors", "ehql_backends"))
    with pytest.raises(ehql.EhqlError, match=r"backend 'flat' is not an ehql\.Backend"):
        build("backend", "flat")


@pytest.mark.parametrize("level", [np.nan, np.inf, None])
def test_a_density_that_is_no_number_is_an_error(install, level):
    install("sound", OFFER)
    with pytest.raises(ehql.EhqlError, match=r"The prior Flat returned (NaN|inf|None) from log_d"):
        fit({"name": "flat", "level": level})


def test_a_nan_that_comes_late_is_an_error_too():
    class Late(ehql.Prior):
        calls = 0

        def log_density(self, corr):
            self.calls += 1
            return 0.0 if self.calls < 700 else np.float32("nan")

    with pytest.raises(ehql.EhqlError, match=r"(?i)The prior Late returned .*nan"):
        fit(Late())


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"name": "factor", "rnak": 2}, "has no option 'rnak'. Did you mean 'rank'"),
        ({"name": "lkj", "eta": 0}, "eta must be a positive number, not 0"),
        ({"name": "wishart", "df": "many"}, "df must be a positive number"),
        ({"name": "factor", "nu": np.nan}, "nu must be a positive number"),
        ({"name": "factor", "rank": 1.5}, "rank must be a whole number"),
        ({"eta": 2}, "must be a name, a dict of 'name' and options"),
        (ehql.Prior, "or an instance of ehql.Prior"),
    ],
)
def test_a_wrong_choice_says_what_is_wrong(spec, message):
    with pytest.raises(ehql.EhqlError, match=message):
        build("prior", spec)


def test_a_description_shows_simple_options_only():
    assert describe({"name": "a", "rows": 2, "table": TABLE}) == "a(rows=2, table=...)"
