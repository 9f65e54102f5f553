"""Descriptive tables, observed beside imputed."""
