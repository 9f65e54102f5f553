# The analysis and predictors of ehql(). Python translates a formula, and R never reads text.
own_analysis <- function(analysis, data) {
  if (is.null(analysis) || is.character(analysis)) return(analysis)
  if (!inherits(analysis, "formula")) {
    fail("analysis must be a formula such as y ~ x. Any other model goes to ehql_pool() or with().")
  }
  structure(formula_parts(analysis, "analysis", data, NULL), class = "ehql_formula")
}

own_predictors <- function(predictors, data) {
  if (inherits(predictors, "formula")) predictors <- list(predictors)
  if (is.data.frame(predictors)) predictors <- as.matrix(predictors)
  if (!is.list(predictors) || !length(predictors)) return(predictors)
  columns <- if (is.null(names(predictors))) character(length(predictors)) else names(predictors)
  for (k in which(vapply(predictors, inherits, logical(1), "formula"))) {
    formula <- predictors[[k]]
    if (length(formula) == 3) {
      if (!is.name(formula[[2]]) || !columns[k] %in% c("", as.character(formula[[2]]))) {
        fail("In predictors, the left of ", deparse1(formula), " must be the column to impute.")
      }
      columns[k] <- as.character(formula[[2]])
    }
    predictors[[k]] <- right_side(formula[[length(formula)]], names(data), environment(formula))
  }
  structure(predictors, names = columns, class = "ehql_formula")
}

# terms() would expand the dot, which says more than the columns that it stands for.
right_side <- function(part, columns, environment) {
  if (identical(part, quote(.)) || is.numeric(part)) return(list(word = as.character(part)))
  if (is.call(part) && deparse1(part[[1]]) %in% c("+", "-", "*", "/", ":", "^", "(")) {
    parts <- lapply(as.list(part)[-1], right_side, columns, environment)
    return(list(operator = as.character(part[[1]]), parts = parts))
  }
  list(label = deparse1(part), variable = expression_tree(part, columns, environment))
}
