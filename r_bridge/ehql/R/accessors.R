ehql_correlation <- function(imp, draws = FALSE) ask("correlation", fit_in(imp), isTRUE(draws))

ehql_cdf <- function(imp, column, values) {
  ask("cdf", fit_in(imp), one_name(column), in_units(values, imp$data[[column]]))
}

ehql_mechanism <- function(imp, column, level = 0.95) {
  ask("mechanism", fit_in(imp), list(column = one_name(column), level = unname(level)))
}

ehql_terms <- function(imp, column) as_printed(ask("terms", fit_in(imp), one_name(column)))

ehql_diagnostics <- function(imp, awaited = FALSE) ask("diagnostics", fit_in(imp), isTRUE(awaited))

ehql_checks <- function(imp) as_printed(ask("checks", fit_in(imp)))

ehql_summary <- function(imp) structure(ask("summary", fit_in(imp)), class = "ehql_summary")

print.ehql_summary <- function(x, ...) {
  writeLines(x)
  invisible(x)
}

ask <- function(name, ...) unwrap(exchange(name, list(...)))

# With tables, Python checks that the user has not edited them since, as mice's users often do.
fit_in <- function(imp, tables = FALSE) {
  if (!mice::is.mids(imp)) {
    fail("imp must be the result of ehql() or ehql_load(), not ", class(imp)[1], ".")
  }
  if (is.null(attr(imp, "ehql"))) {
    fail(
      "imp holds no fit. Give the result of ehql() itself: filter(), cbind() and the like drop ",
      "the fit. An .rds file that was written before ehql 0.3 has none either."
    )
  }
  c(list(saved = attr(imp, "ehql")), if (tables) list(data = imp$data, imp = imp$imp))
}

one_name <- function(column) {
  if (!is.character(column) || length(column) != 1) fail("column must be one column's name.")
  unname(column)
}
