modelled <- function() sampled()$data[c("y", "x.1", "sex", "flag", "k", "grade", "a \"b\"")]

test_that("a formula is the fit's analysis, and its terms keep R's names", {
  cut <- 2
  formula <- x.1 ~ log2(k + 1) * sex + I(k > cut & !flag) + I(grade >= "mid") +
    ifelse(k > 0, log(k), 0) + splines::ns(`a "b"`, 2) + I(k %in% c(1, 4))
  imp <- quick(modelled(), analysis = formula, seed = 1, draws = 4)
  expect_no_warning(named <- ehql_pool(imp, formula))
  expect_equal(ehql_pool(imp), named)
  expect_equal(named$term, names(coef(lm(formula, mice::complete(imp)))))
})

test_that("the warning's cure is R's own formula", {
  imp <- quick(modelled(), seed = 1, draws = 4)
  formula <- y ~ log(k + 1) * I(sex == "male")
  cure <- paste("analysis =", deparse1(formula))
  expect_warning(ehql_pool(imp, formula), cure, fixed = TRUE, class = "ehql_warning")
  refused(ehql_pool(imp), "Give the analysis")
})

test_that("text is the analysis too, and sensitivity starts from it", {
  known <- list(y = ehql_aux(quantiles = c("0.5" = 1.1)))
  imp <- quick(modelled()[1:4], known, analysis = "y ~ sex + flag + I(x.1^2)", seed = 1, draws = 4)
  pooled <- ehql_pool(imp)
  expect_equal(pooled$term, c("(Intercept)", "sexfemale", "flagTRUE", "I(x.1^2)"))
  swept <- suppressWarnings(ehql_sensitivity(imp, values = 1.1, term = "sexfemale"))
  expect_equal(swept$estimate[swept$scenario == "MNAR"], pooled$estimate[2])
})

test_that("predictors are formulas, text or mice's matrix", {
  data <- modelled()[1:5]
  given <- list(y ~ log(k + 1) + flag, x.1 = ~ . - k + flag:sex, sex = "k")
  imp <- quick(data, predictors = given, seed = 1, draws = 4)
  expect_setequal(ehql_terms(imp, "y")$term, c("log(k + 1)", "flag"))
  used <- imp$predictorMatrix
  expect_equal(unname(used[1:3, ]), rbind(c(0, 0, 0, 1, 1), c(1, 0, 1, 1, 0), c(0, 0, 0, 0, 1)))
  expect_equal(quick(data, predictors = used, seed = 1, draws = 4)$predictorMatrix, used)

  refused(ehql(data, predictors = replace(used, 2, -2)), "cluster = ")
  refused(ehql(data, predictors = unname(used)), "row and column names")
  refused(ehql(data, predictors = list(~k)), "name each column once")
  refused(ehql(data, predictors = list(y = k ~ flag)), "the column to impute")
  refused(ehql(data, analysis = y ~ poly(k, 2)), "I(x^2)")
  refused(ehql(data, analysis = function(d) lm(y ~ k, d)), "must be a formula")
})
