"""Between a column's values and the normal scale of its regression."""
