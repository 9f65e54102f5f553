"""The design matrix: how columns are coded, and which terms are made of them."""
