# An analysis as Python needs it: what is given as data, and the functions that it calls back.
analysis_request <- function(data, models, options, family, strata, psu, subset, caller) {
  options <- lapply(options, unname)
  options$family <- family_parts(family)
  options$strata <- named_columns(strata, "strata")
  options$psu <- named_columns(psu, "psu")
  formulas <- sources <- functions <- list()
  own <- NULL
  for (name in names(models)) {
    model <- models[[name]]
    if (inherits(model, "ehql_own")) {
      own <- model
    } else if (is.function(model)) {
      functions[[name]] <- offer(function(table) estimates(model(table)), "The analysis")
    } else {
      formulas[[name]] <- formula_parts(model, name, data, caller)
      sources[[name]] <- formulas[[name]]$source
    }
  }
  # What names no column is a value in its own right: NULL, a condition as text, or a function.
  defines <- is.call(subset) && identical(subset[[1]], quote(`function`))
  rule <- if (any(all.vars(subset) %in% names(data)) && !defines) {
    subset
  } else {
    tryCatch(eval(subset, caller), error = function(condition) {
      fail("subset failed: ", conditionMessage(condition))
    })
  }
  if (is.character(rule)) {
    options$subset <- unname(rule)
  } else if (!is.null(rule)) {
    functions$subset <- offer(function(table) members(rule, table, caller), "subset")
    sources$subset <- deparse1(subset)
  }
  given <- list(options = options, formulas = formulas, sources = sources, own = own)
  list(given = given, functions = if (length(functions)) functions)
}

members <- function(rule, table, caller) {
  chosen <- if (is.function(rule)) rule(table) else eval(rule, table, caller)
  if (!is.logical(chosen) || length(chosen) != nrow(table)) {
    stop("it must give TRUE or FALSE for each row, as age >= 18 does.")
  }
  as.vector(chosen)
}

# The survey package names columns by a formula, such as ~stratum.
named_columns <- function(given, argument) {
  if (!inherits(given, "formula")) return(unname(given))
  plain <- length(given) == 2 && all(all.names(given) %in% c("~", "+", all.vars(given)))
  if (!plain) fail(argument, ' names columns as they are, as in "region" or ~region.')
  all.vars(given)
}

family_parts <- function(family) {
  if (is.function(family)) family <- family()
  if (inherits(family, "family")) return(list(family = family$family, link = family$link))
  if (!is.null(family) && !(is.character(family) && length(family) == 1)) {
    fail('family must be a family such as binomial, binomial("probit") or "poisson".')
  }
  unname(family)
}

formula_parts <- function(formula, argument, data, caller) {
  terms <- tryCatch(
    {
      stopifnot("it is no formula" = is.character(formula) || inherits(formula, "formula"))
      stats::terms(stats::as.formula(formula, caller), data = data)
    },
    error = function(condition) {
      fail(argument, " must be a formula such as y ~ x, but ", conditionMessage(condition), ".")
    }
  )
  if (!attr(terms, "response")) fail(argument, " needs a response, as in y ~ x.")
  variables <- as.list(attr(terms, "variables"))[-1]
  factors <- attr(terms, "factors")
  used <- lapply(seq_along(attr(terms, "term.labels")), function(k) which(factors[, k] > 0))
  if (!length(used) && !attr(terms, "intercept")) fail(argument, " has no terms. Write y ~ 1.")
  responses <- 1L
  if (is.call(variables[[1]]) && identical(variables[[1]][[1]], quote(cbind))) {
    responses <- length(variables) + seq_along(variables[[1]][-1])
    variables <- c(variables, as.list(variables[[1]])[-1])
  }
  # A variable that was taken out, as in y ~ . - id, is still listed. An offset is in no term.
  kept <- sort(unique(c(responses, unlist(used), attr(terms, "offset"))))
  trees <- lapply(variables[kept], expression_tree, names(data), environment(terms))
  names(trees) <- vapply(variables[kept], deparse1, "", backtick = TRUE)
  list(
    source = deparse1(stats::as.formula(formula)), variables = trees,
    responses = match(responses, kept), terms = lapply(used, match, kept),
    intercept = attr(terms, "intercept")
  )
}

# Whatever uses no column, such as a cut-off in the caller's workspace, is evaluated here.
expression_tree <- function(expression, columns, environment) {
  if (!any(all.vars(expression) %in% columns)) {
    value <- tryCatch(eval(expression, environment), error = function(condition) NULL)
    if (is.atomic(value) && length(value)) return(list(value = unname(value)))
  }
  if (!is.call(expression)) return(list(name = as.character(expression)[1]))
  arguments <- lapply(as.list(expression)[-1], expression_tree, columns, environment)
  list(call = sub("^(base|stats)::", "", deparse1(expression[[1]])), arguments = arguments)
}

# What Rubin's rules need of whatever an analysis returned.
estimates <- function(result) {
  optional <- function(value) tryCatch(value, error = function(condition) NULL)
  df <- rows <- link <- NULL
  if (is.list(result) && !is.object(result) && length(result) == 2) {
    values <- result[[1]]
    spread <- result[[2]]
  } else {
    mixed <- inherits(result, c("merMod", "lme"))
    values <- optional(if (mixed) stats::coef(summary(result))[, 1] else stats::coef(result))
    spread <- optional(as.matrix(stats::vcov(result)))
    df <- optional(stats::df.residual(result))
    rows <- optional(stats::nobs(result))
    link <- optional(stats::family(result)$link)
  }
  if (length(dim(spread)) == 2) spread <- diag(as.matrix(spread))
  if (!is.null(names(values)) && all(names(values) %in% names(spread))) {
    if (!anyDuplicated(names(values))) spread <- spread[names(values)]
  } else if (anyNA(values)) {
    spread <- values * NA
  }
  if (!is.numeric(values) || length(dim(values)) > 1 || length(spread) != length(values)) {
    stop("it must return a model with coef() and vcov(), or list(estimates, variances).")
  }
  terms <- names(values)
  if (is.null(terms)) terms <- if (length(values) == 1) "value" else seq_along(values)
  list(
    terms = make.unique(as.character(terms)), values = as.double(values),
    spread = as.double(spread), df = if (isTRUE(df > 0)) as.double(df),
    rows = if (isTRUE(rows > 0)) as.double(rows), link = link
  )
}

# Python calls the result with bytes, and gets bytes. No R condition may unwind through it.
offer <- function(answer, what) {
  force(answer)
  function(bytes) {
    warnings <- character()
    reply <- tryCatch(
      withCallingHandlers(
        list(value = answer(unserialize(bytes))),
        warning = function(condition) {
          warnings <<- c(warnings, conditionMessage(condition))
          invokeRestart("muffleWarning")
        }
      ),
      interrupt = function(condition) list(interrupted = TRUE),
      error = function(condition) list(error = paste(what, "failed:", conditionMessage(condition)))
    )
    pack(c(reply, list(warnings = warnings)))
  }
}
