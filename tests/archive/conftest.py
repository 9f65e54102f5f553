from tests.read.conftest import _unexpected_warnings_fail  # noqa: F401
