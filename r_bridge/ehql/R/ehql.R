ehql <- function(data, aux = NULL, mnar = NULL, types = NULL, exclude = NULL, m = 20,
                 seed = NULL, prior = NULL, marginal = "ehql", unordered = "auto",
                 backend = "auto", chains = NULL, warmup = NULL, draws = NULL,
                 threads = NULL, executor = NULL, progress = interactive(),
                 until = "imputations", model = "auto", weights = NULL, cluster = NULL,
                 applies = NULL, derived = NULL, censored = NULL, rules = NULL, na = NULL,
                 analysis = NULL, predictors = NULL) {
  data <- as_table(data)
  watcher <- watch(progress)
  seed <- seed_or_drawn(seed)
  names <- setdiff(names(formals(ehql)), c("data", "progress"))
  arguments <- fitting_arguments(mget(names, environment()), data)
  reply <- tryCatch(
    exchange("impute", list(data, arguments$plain), watcher$tick, arguments$python),
    finally = watcher$close()
  )
  imp <- as_mids(unwrap(reply), match.call())
  # By this, ehql_pool() names the terms as R does.
  if (inherits(analysis, "formula")) attr(imp, "ehql_analysis") <- arguments$plain$analysis
  # Python's copy stays where it has NA for codes, or the type of the imputed values.
  if (is.null(na)) {
    copy <- imp$data
    imp$data <- original(data)
    for (j in which(vapply(copy, typeof, "") != vapply(data, typeof, ""))) imp$data[[j]] <- copy[[j]]
  }
  imp
}

# Those that hold conditions, expressions or formulas, as text.
text_arguments <- c("applies", "derived", "rules", "analysis", "predictors")

as_table <- function(data, argument = "data") {
  if (is.matrix(data)) data <- as.data.frame(data)
  if (!is.data.frame(data)) {
    fail(argument, " must be a data frame or a matrix, not ", class(data)[1], ".")
  }
  data
}

# mice writes "no seed" as NA.
seed_or_drawn <- function(seed) {
  if (is.null(seed) || identical(is.na(seed), TRUE)) sample.int(.Machine$integer.max, 1) else seed
}

# The arguments of ehql() in two lists: R's own values, and objects that are Python's already.
fitting_arguments <- function(arguments, data) {
  for (key in intersect(c("aux", "censored"), names(Filter(is.list, arguments)))) {
    for (name in intersect(names(arguments[[key]]), names(data))) {
      arguments[[key]][name] <- list(in_units(arguments[[key]][[name]], data[[name]]))
    }
  }
  arguments$analysis <- own_analysis(arguments[["analysis"]], data)
  arguments$predictors <- own_predictors(arguments[["predictors"]], data)
  for (name in intersect(names(arguments), text_arguments)) as_text(arguments[[name]], name)
  python <- vapply(arguments, inherits, logical(1), "python.builtin.object")
  list(plain = arguments[!python], python = if (any(python)) arguments[python])
}

# To Python, a difftime is a number in its column's units.
in_units <- function(given, column) {
  if (!inherits(column, "difftime")) return(given)
  if (inherits(given, "difftime") && units(given) != units(column)) {
    numbers <- stats::setNames(as.double(given, units = units(column)), names(given))
    return(as.difftime(numbers, units = units(column)))
  }
  if (is.list(given)) lapply(given, in_units, column) else given
}

as_mids <- function(imp, call) {
  # This also loads mice, whose methods then serve the result.
  imp$version <- package_version(unname(getNamespaceVersion("mice")))
  imp$call <- call
  imp
}

# Conditions and expressions are ehql's own language, which R must neither parse nor evaluate.
as_text <- function(given, argument) {
  if (is.language(given) || any(vapply(as.list(given), is.language, logical(1)))) {
    fail(argument, ' takes text in quotes, such as "age >= 18", and not a formula or a call.')
  }
  given
}

# mice indexes its data as a data frame or a tibble. Other subclasses, such as data.table and
# grouped tibbles, change what that indexing and filter() do.
original <- function(data) {
  if (identical(class(data), "data.frame")) return(data)
  if (!inherits(data, "tbl_df")) return(as.data.frame(data))
  structure(data, groups = NULL, class = c("tbl_df", "tbl", "data.frame"))
}

ehql_aux <- function(quantiles = NULL, cdf = NULL, distribution = NULL, bounds = NULL,
                     sample_size = NULL, mean = NULL, shares = NULL, where = NULL,
                     source = NULL) {
  if (is.table(shares)) shares <- c(shares)
  if (is.list(distribution)) distribution <- lapply(distribution, unname)
  facts <- list(
    quantiles = quantiles, cdf = cdf, distribution = distribution, bounds = bounds,
    sample_size = unname(sample_size), mean = unname(mean), shares = shares,
    where = unname(as_text(where, "where")), source = unname(source)
  )
  Filter(Negate(is.null), facts)
}

# mice looks a method up by this name, both in mice() and in mice.mids().
mice.impute.ehql <- function(y, ry, x, wy = NULL, ...) {
  fail(
    "mice cannot run or continue ehql's sampler: its own methods would take the data to be ",
    "missing at random. Call ehql(), with more draws if you need a longer run."
  )
}
