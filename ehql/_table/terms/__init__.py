"""Model formulas that arrive in files, and so are never run as Python.

patsy splits a formula into factors, and codes and names its terms. Each factor is an expression.
"""
