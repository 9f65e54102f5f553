"""The built-in priors, marginal estimators and backends."""
