"""Conformance checks that a plugin's author runs, with or without a test runner.

Each check takes a name, a dict of ``name`` and options, or an instance. It returns nothing, or
raises `AssertionError` with what is wrong. The answers come from SciPy and from quadrature, and
the seeds are fixed.
"""

from ehql._conformance.backend import check_backend
from ehql._conformance.marginal import check_marginal
from ehql._conformance.prior import check_prior

__all__ = ["check_backend", "check_marginal", "check_prior"]
