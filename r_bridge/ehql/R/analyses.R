ehql_pool <- function(imp, analysis = NULL, family = NULL, quantile = NULL, level = 0.95,
                      df_complete = NULL, strata = NULL, psu = NULL, subset = NULL,
                      exponentiate = FALSE) {
  options <- list(
    quantile = quantile, level = level, df_complete = df_complete, exponentiate = exponentiate
  )
  models <- list(analysis = or_own(analysis, imp))
  analyse("pool", imp, models, options, family, strata, psu, substitute(subset), parent.frame())
}

# Python pools the fit's own analysis. If that was a formula, its parts name the terms.
or_own <- function(analysis, imp) {
  if (!is.null(analysis)) return(analysis)
  structure(as.list(attr(imp, "ehql_analysis")), class = "ehql_own")
}

ehql_test <- function(imp, full, reduced, family = NULL, quantile = NULL, df_complete = NULL,
                      strata = NULL, psu = NULL, subset = NULL) {
  if (is.function(full) || is.function(reduced)) {
    fail("ehql_test() compares two formulas. For other models, use mice::D1().")
  }
  options <- list(quantile = quantile, df_complete = df_complete)
  models <- list(full = full, reduced = reduced)
  analyse("test", imp, models, options, family, strata, psu, substitute(subset), parent.frame())
}

ehql_describe <- function(imp, by = NULL, columns = NULL, quantiles = c(0.25, 0.5, 0.75),
                          level = 0.95, strata = NULL, psu = NULL, subset = NULL) {
  if (is.null(quantiles)) quantiles <- numeric()
  options <- list(
    by = named_columns(by, "by"), columns = named_columns(columns, "columns"),
    quantiles = quantiles, level = level
  )
  table <- analyse(
    "describe", imp, list(), options, NULL, strata, psu, substitute(subset), parent.frame()
  )
  # The layout for reading is shown only while the numbers are those that it was made from.
  structure(table, printed_from = c(table))
}

ehql_sensitivity <- function(data, aux = NULL, analysis = NULL, ..., column = NULL, values = NULL,
                             probabilities = NULL, vary = NULL, where = NULL, term = NULL,
                             null = NULL, family = NULL, quantile = NULL, level = 0.95,
                             df_complete = NULL, strata = NULL, psu = NULL, subset = NULL,
                             exponentiate = FALSE, progress = interactive()) {
  fitting <- list(...)
  names <- if (is.null(names(fitting))) character(length(fitting)) else names(fitting)
  if (length(odd <- setdiff(names, names(formals(ehql))))) {
    odd <- if (nzchar(odd[1])) odd[1] else "without a name"
    fail("ehql_sensitivity() has no argument ", odd, ". See ?ehql_sensitivity and ?ehql.")
  }
  if (mice::is.mids(data)) {
    # A fit has its own aux, so the analysis may come second.
    if (missing(analysis)) {
      analysis <- aux
      aux <- NULL
    }
    analysis <- or_own(analysis, data)
    source <- fit_in(data, tables = TRUE)
    data <- data$data
  } else {
    source <- data <- as_table(data)
    fitting$seed <- seed_or_drawn(fitting[["seed"]])
  }
  if (is.null(analysis)) fail("Give the analysis, as a formula such as y ~ x.")
  if (inherits(values, "difftime")) {
    if (is.null(column)) fail("With values that are a difftime, name their column too.")
    values <- in_units(values, data[[one_name(column)]])
  }
  options <- list(
    column = column, values = values, probabilities = probabilities, vary = vary,
    where = as_text(where, "where"), term = term, null = null, quantile = quantile, level = level,
    df_complete = df_complete, exponentiate = exponentiate
  )
  request <- analysis_request(
    data, list(analysis = analysis), options, family, strata, psu, substitute(subset),
    parent.frame()
  )
  fitting <- fitting_arguments(c(list(aux = aux), fitting), data)
  request$given$options <- c(request$given$options, fitting$plain)
  watcher <- watch(progress)
  reply <- tryCatch(
    exchange(
      "sensitivity", list(source, request$given), watcher$tick, fitting$python, request$functions
    ),
    finally = watcher$close()
  )
  structure(unwrap(reply), class = c("ehql_sensitivity", "ehql_table", "data.frame"))
}

ehql_apply <- function(imp, rows, seed = NULL) {
  held <- fit_in(imp)
  rows <- as_table(rows, "rows")
  # Any other column is only carried, and may be of a kind that Python cannot read.
  known <- rows[names(rows) %in% names(imp$data)]
  if (!length(known)) fail("rows has none of the fit's columns: ", toString(names(imp$data)), ".")
  for (name in names(known)) known[[name]] <- in_units(known[[name]], imp$data[[name]])
  filled <- ask("apply", held, known, list(seed = unname(seed_or_drawn(seed))))
  tables <- lapply(filled, function(columns) {
    for (name in names(columns)) rows[[name]] <- in_units(columns[[name]], rows[[name]])
    rows
  })
  structure(tables, names = seq_along(tables), class = c("mild", "list"))
}

as_printed <- function(table) structure(table, class = c("ehql_table", "data.frame"))

print.ehql_table <- function(x, digits = 4, ...) {
  if (identical(attr(x, "printed_from"), c(x))) {
    writeLines(attr(x, "readable"))
    return(invisible(x))
  }
  table <- structure(x, class = "data.frame")
  # A scenario's notes are whole sentences, and were given as warnings.
  if (inherits(x, "ehql_sensitivity")) table$note <- NULL
  if (is.numeric(table[["p_value"]])) table$p_value <- p_text(table$p_value)
  print(table, digits = digits, ...)
  writeLines(as.character(attr(x, "footer")))
  invisible(x)
}

p_text <- function(p) {
  text <- ifelse(p < 0.001, "<0.001", ifelse(p >= 0.9995 & p < 1, ">0.999", sprintf("%.3f", p)))
  replace(text, is.na(p), "")
}

analyse <- function(name, imp, ...) {
  held <- fit_in(imp, tables = TRUE)
  request <- analysis_request(imp$data, ...)
  as_printed(unwrap(exchange(name, list(held, request$given), request$functions)))
}
