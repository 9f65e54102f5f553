from tests.results.conftest import awkward  # noqa: F401
