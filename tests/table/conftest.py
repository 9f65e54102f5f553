import ast

import pandas as pd
import pytest

from ehql._table.request import make_request
from ehql._table.roles import assign_roles
from ehql._table.structure import make_structure


@pytest.fixture
def warned():
    """The warnings that either model starts from, without fitting one."""

    def run(columns, exclude=None, **declared):
        frame = columns if isinstance(columns, pd.DataFrame) else pd.DataFrame(columns)
        request = make_request(frame, exclude=exclude, structure=make_structure(frame, **declared))
        warnings = []
        assign_roles(frame, request, warnings, lambda *_: None)
        return warnings

    return run


@pytest.fixture
def suggested(warned):
    """The arguments in the warnings. Once they are given, nothing more may be suggested."""

    def arguments(warnings):
        found = {}
        for warning in warnings:
            for name in ("applies", "derived", "censored"):
                if f" {name}={{" in warning:
                    assert name not in found
                    found[name] = ast.literal_eval(warning.partition(f" {name}=")[2])
        return found

    def run(columns, exclude=None, **declared):
        found = arguments(warned(columns, exclude, **declared))
        merged = declared | {name: declared.get(name, {}) | found[name] for name in found}
        assert not found or not arguments(warned(columns, exclude, **merged))
        return found

    return run
