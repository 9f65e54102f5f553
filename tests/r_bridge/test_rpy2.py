"""rpy2's session, and the errors where a piece of it is absent."""

import os
import subprocess
import sys

import pytest

import ehql
import ehql_r
from ehql_r import _rpy2


@pytest.mark.parametrize(
    ("program", "error", "cure"),
    [
        (None, RuntimeError("no R home"), "apt-get install r-base"),
        ("R", ModuleNotFoundError("no rpy2", name="rpy2"), 'pip install ".[r]"'),
        ("R", ImportError("undefined symbol: R_getVar"), '--no-cache-dir "rpy2==3.5.17"'),
    ],
)
def test_each_absence_names_its_cure(program, error, cure, monkeypatch):
    def fail(name):
        raise error

    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr(_rpy2.shutil, "which", lambda name: program)
    monkeypatch.setattr(_rpy2, "import_module", fail)
    with pytest.raises(ehql.EhqlError) as caught:
        _rpy2.interface.__wrapped__()
    assert cure in str(caught.value)


def test_an_absent_package_names_its_cure(embedded):
    with pytest.raises(ehql.EhqlError, match=r'install\.packages\("notapackage"\)'):
        _rpy2.require_package("notapackage")


def test_converters_and_the_random_stream_are_left_alone(embedded, quick):
    from rpy2 import robjects
    from rpy2.robjects import numpy2ri

    table = embedded("set.seed(1); before <- .Random.seed; mice::nhanes2")
    with (robjects.default_converter + numpy2ri.converter).context():
        imp = ehql_r.to_mids(quick(table))
    assert embedded("identical(imp$data, mice::nhanes2)", imp=imp)[0]
    assert embedded("identical(before, .Random.seed)")[0]


def test_starting_r_leaves_child_processes_their_libraries(r):
    r.require("rpy2")
    code = (
        "import os; from ehql_r._rpy2 import interface; interface(); from rpy2 import robjects; "
        "print(os.environ['LD_LIBRARY_PATH'])"
    )
    variables = os.environ | {"LD_LIBRARY_PATH": "ours"}
    assert subprocess.check_output([sys.executable, "-c", code], env=variables).strip() == b"ours"
