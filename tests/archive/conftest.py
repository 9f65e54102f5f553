from tests.read.conftest import _unexpected_doubts_fail  # noqa: F401
