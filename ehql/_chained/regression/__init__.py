"""One column's regressions: likelihood, Newton's method, draws and predictions."""
