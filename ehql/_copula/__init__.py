"""The Gaussian copula: a table goes into `fitting`, and a `Fit` comes out."""
