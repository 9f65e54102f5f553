ehql_correlation <- function(imp, draws = FALSE) ask("correlation", imp, isTRUE(draws))

ehql_cdf <- function(imp, column, values) ask("cdf", imp, one_name(column), values)

ehql_mechanism <- function(imp, column) ask("mechanism", imp, one_name(column))

ehql_diagnostics <- function(imp, awaited = FALSE) ask("diagnostics", imp, isTRUE(awaited))

ehql_summary <- function(imp) structure(ask("summary", imp), class = "ehql_summary")

print.ehql_summary <- function(x, ...) {
  writeLines(x)
  invisible(x)
}

ask <- function(name, imp, ...) {
  saved <- if (mice::is.mids(imp)) attr(imp, "ehql")
  if (is.null(saved)) {
    fail("imp must be the result of ehql() itself: filter(), cbind() and the like drop the fit.")
  }
  unwrap(exchange(name, list(saved, ...)))
}

one_name <- function(column) {
  if (!is.character(column) || length(column) != 1) fail("column must be one column's name.")
  unname(column)
}
