"""The public functions, and `Imputation`: a thin front on the layers below."""
