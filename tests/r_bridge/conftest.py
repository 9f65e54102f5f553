"""Real R for the tests. They skip without it, unless EHQL_REQUIRE_ALL=1 makes that a failure."""

import importlib.util
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import ehql

PACKAGE = Path(__file__).parents[2] / "r_bridge" / "ehql"


class R:
    """Runs R's programs, with the Python that runs pytest behind reticulate."""

    package = PACKAGE

    def __init__(self, folder):
        self.folder, self.library = folder, folder / "library"
        self.library.mkdir()
        self.environment = os.environ | {
            "RETICULATE_PYTHON": sys.executable,
            "R_LIBS": os.pathsep.join(filter(None, [str(self.library), os.getenv("R_LIBS")])),
            "R_USER_CONFIG_DIR": str(folder / "config"),
            "R_USER_DATA_DIR": str(folder / "data"),
        }
        self.present = set()
        if shutil.which("Rscript"):
            self.present = {"R", *self.script("cat(.packages(all.available = TRUE))").split()}
        if importlib.util.find_spec("rpy2"):
            self.present.add("rpy2")

    def require(self, *pieces):
        if absent := [piece for piece in ("R", *pieces) if piece not in self.present]:
            stop = pytest.fail if os.getenv("EHQL_REQUIRE_ALL") == "1" else pytest.skip
            stop(f"not installed: {', '.join(absent)}")

    def run(self, *command, **variables):
        done = subprocess.run(
            [str(word) for word in command],
            env=self.environment | variables,
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=900,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def script(self, code, *arguments, **variables):
        path = self.folder / "script.R"
        path.write_text(f"arguments <- commandArgs(TRUE)\n{code}\n", encoding="utf-8")
        return self.run("Rscript", path, *arguments, **variables)


@pytest.fixture(scope="session")
def r(tmp_path_factory):
    runner = R(tmp_path_factory.mktemp("r"))
    runner.require()
    return runner


@pytest.fixture(scope="session")
def r_with_ehql(r):
    r.require("mice", "reticulate")
    r.run("R", "CMD", "INSTALL", "--no-docs", "--no-test-load", "-l", r.library, PACKAGE)
    return r


@pytest.fixture(scope="session")
def embedded(r):
    """Evaluates code in rpy2's R, with the keywords as variables, and gives even a hidden value."""
    r.require("mice", "rpy2")
    from ehql_r._rpy2 import interface

    interface()
    from rpy2 import robjects

    robjects.r("options(device = function() pdf(NULL))")

    def evaluate(code, **variables):
        for name, value in variables.items():
            robjects.globalenv[name] = value
        return robjects.r(f"({{{code}}})")

    return evaluate


@pytest.fixture(scope="session")
def quick():
    """A short run, whose doubts about convergence are beside the point."""

    def impute(data, aux=None, **options):
        options = {"m": 3, "seed": 1, "warmup": 10, "draws": 20, "backend": "numpy"} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ehql.EhqlWarning)
            return ehql.impute(data, aux, **options)

    return impute
