"""The copula's side of a run: its chain, what it monitors, and what it costs."""
