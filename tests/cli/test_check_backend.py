import sys

import pytest

from ehql._cli import main
from ehql_plugins.backends.reference.rows import NumpyRows


def test_checks_then_times_against_numba(monkeypatch, capsys):
    checked = []
    monkeypatch.setattr("ehql._conformance.backend.check_backend", checked.append)
    monkeypatch.setattr("ehql._cli.check_backend.WARMUP", 6)
    assert main(["check-backend", "numpy", "--rows", "600", "--draws", "10"]) == 0
    assert checked == ["numpy"]
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "The backend 'numpy' passes the conformance checks."
    assert "600 rows, 2 chains of 6 + 10 sweeps:" in lines
    *timed, truth = (line.split() for line in lines[-3:])
    assert [row[0] for row in timed] == ["numpy", "numba"]
    assert all(float(row[2]) > 0 and abs(float(row[3])) < 1 for row in timed)
    assert truth == ["truth", "-0.900"]


def test_a_backend_that_fails_is_not_timed(monkeypatch, capsys):
    monkeypatch.setattr(NumpyRows, "latents", lambda self: self.z + 1)
    assert main(["check-backend", "numpy"]) == 1
    out, err = capsys.readouterr()
    assert not out
    assert "error: The backend 'numpy' fails the check of" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cupy"], "is unavailable: CuPy did not import"),
        (["cuda"], "There is no backend named 'cuda'"),
        (["numba", "--rows", "3"], "--rows must be at least 500"),
        (["numba", "--draws", "0"], "--draws must be at least 10"),
    ],
)
def test_a_mistake_is_one_line(monkeypatch, capsys, words, message):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["check-backend", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
