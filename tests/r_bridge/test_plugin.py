"""The hooks, and the route that needs no R."""

import gzip
import os
import subprocess
import sys

import pytest

import ehql
import ehql_r

COMMAND = """
import runpy, sys
sys.modules["rpy2"] = None
runpy.run_module("ehql", run_name="__main__")
"""


def test_the_command_writes_a_mids_without_r_or_rpy2(embedded, quick, tmp_path):
    study, out = tmp_path / "study.csv", tmp_path / "imputed.rds"
    embedded("write.csv(mice::nhanes2, path, row.names = FALSE)", path=str(study))
    options = ["-m", "3", "--seed", "1", "--warmup", "10", "--draws", "20", "--backend", "numpy"]
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, "impute", study, "-o", out, *options],
        env={k: v for k, v in os.environ.items() if k != "R_HOME"} | {"PATH": ""},
        capture_output=True,
        text=True,
    )
    assert out.exists(), done.stderr
    embedded("table <- mice::complete(readRDS(path), 3)", path=str(out))
    for name, column in quick(ehql.read_table(study)).complete(2).items():
        assert list(embedded(f"as.vector(table${name})")) == column.tolist()


def test_write_rds_needs_only_a_folder(quick, tmp_path):
    fit = quick(ehql.simulate.lead_study(60, seed=1).data[["lead", "math_score"]])
    ehql_r.write_rds(fit, tmp_path / "imp.rds")
    assert gzip.decompress((tmp_path / "imp.rds").read_bytes()).startswith(b"X\n")
    with pytest.raises(ehql.EhqlError, match="Create the folder"):
        ehql_r.write_rds(fit, tmp_path / "absent" / "imp.rds")


def test_other_objects_are_left_to_the_core(monkeypatch):
    monkeypatch.setattr("ehql_r._plugin.frame_from_rpy2", pytest.fail)
    with pytest.raises(ehql.EhqlError, match="must be a data frame or a 2-D array, not set"):
        ehql.impute({1, 2})
