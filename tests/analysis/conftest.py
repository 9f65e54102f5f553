import os

import pytest


def lacking(what):
    """Skip, unless EHQL_REQUIRE_ALL=1 makes that a failure."""
    stop = pytest.fail if os.getenv("EHQL_REQUIRE_ALL") == "1" else pytest.skip
    stop(f"needs {what}")
