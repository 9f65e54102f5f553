# These formulas try the estimators, and the imputations were not made for them.
regardless <- function(code) {
  withCallingHandlers(code, ehql_warning = function(condition) {
    if (startsWith(conditionMessage(condition), "The imputation model")) invokeRestart("muffleWarning")
  })
}
ehql_pool <- function(...) regardless(ehql::ehql_pool(...))
ehql_test <- function(...) regardless(ehql::ehql_test(...))

by_mice <- function(imp, model) {
  summary(mice::pool(mice::as.mira(lapply(mice::complete(imp, "all"), model))))
}

expect_pooled <- function(ours, theirs, tolerance = 1e-8) {
  expect_identical(ours$term, as.character(theirs$term))
  expect_equal(ours$estimate, theirs$estimate, tolerance = tolerance)
  expect_equal(ours$std_error, theirs$std.error, tolerance = tolerance)
}

test_that("a formula means what it means to lm", {
  imp <- sampled()
  cut <- 0.3
  formulas <- c(
    log(y) ~ I(x.1^2) + (sex + flag + k)^2 - flag:k,
    y ~ . - grade - psu - region + log(`a "b"` + 9, base = 2),
    y ~ 0 + factor(region) + relevel(code, ref = "10") + sex:I(-x.1^2 %% 3),
    y ~ I(flag + (x.1 > cut)) + I(code == 2 | !flag) + I(grade < "mid") + I(k %in% c(1, 3)),
    sqrt(y) ~ ifelse(flag & k, pmin(x.1, 0), abs(x.1)) + I(2^-k) + factor(round(wt))
  )
  for (formula in formulas) {
    expect_pooled(ehql_pool(imp, formula), by_mice(imp, function(d) lm(formula, d)))
  }
  tight <- function(...) by_mice(imp, function(d) glm(..., data = d, epsilon = 1e-13))
  expect_pooled(ehql_pool(imp, sex ~ y, binomial("probit")), tight(sex ~ y, binomial("probit")), 1e-5)
  counts <- cbind(k, 9 - k) ~ y
  expect_pooled(ehql_pool(imp, counts, "binomial"), tight(counts, binomial), 1e-5)
  expect_output(print(ehql_pool(imp, y > 1 ~ k, binomial)), "Event: y > 1 = TRUE")
})

test_that("Cox models, offsets and splines are R's", {
  skip_if_not_installed("survival")
  imp <- sampled()
  cox <- survival::Surv(y, k > 1) ~ sex + x.1 + offset(log(wt))
  theirs <- by_mice(imp, function(d) survival::coxph(cox, d))
  expect_pooled(ours <- ehql_pool(imp, cox), theirs, 1e-6)
  expect_equal(ours$df, theirs$df, tolerance = 1e-5)
  curved <- y ~ splines::ns(wt, 3) + sex:splines::bs(k, knots = 2.5, degree = 1) + offset(x.1)
  expect_pooled(ehql_pool(imp, curved), by_mice(imp, function(d) lm(curved, d)))
})

test_that("a function and a subset run in R, on each completed table", {
  imp <- sampled()
  model <- function(d) lm(y ~ poly(k, 2) + grade, d)
  ours <- ehql_pool(imp, model, subset = x.1 > 0)
  theirs <- by_mice(imp, function(d) model(d[d$x.1 > 0, ]))
  expect_pooled(ours, theirs)
  expect_equal(ours$df, theirs$df)
  expect_identical(ehql_pool(imp, y ~ k, subset = flag)$df, ehql_pool(imp, y ~ k, subset = "flag")$df)
  means <- sapply(mice::complete(imp, "all"), function(d) mean(d$y))
  expect_equal(ehql_pool(imp, function(d) list(mean(d$y), 1))$std_error^2, 1 + 4 / 3 * var(means))
  expect_warning(ehql_pool(imp, function(d) list(warning("my own") == "", 1)[c(2, 2)]), "my own")
  refused(ehql_pool(imp, function(d) stop("my own")), "The analysis failed: my own")
  refused(ehql_pool(imp, model, exponentiate = TRUE), "log or logit link")
})

test_that("a design gives what survey and mitools give", {
  skip_if_not_installed("survey")
  skip_if_not_installed("mitools")
  data <- sampled()$data[c("y", "x.1", "sex", "wt", "region", "psu")]
  imp <- quick(data, weights = "wt", exclude = c("region", "psu"), seed = 1, draws = 10)
  tables <- mitools::imputationList(mice::complete(imp, "all"))
  design <- survey::svydesign(~psu, strata = ~region, weights = ~wt, data = tables)
  theirs <- mitools::MIcombine(with(design, survey::svyglm(y ~ sex, subset = x.1 > -1)))
  ours <- ehql_pool(imp, y ~ sex, strata = ~region, psu = "psu", subset = x.1 > -1)
  expect_equal(ours$estimate, unname(coef(theirs)))
  expect_equal(ours$std_error, unname(survey::SE(theirs)))
  expect_true(all(ours$df < 9))

  mean <- mitools::MIcombine(with(design, survey::svymean(~y)))
  first <- ehql_describe(imp, ~sex, "y", NULL, strata = ~region, psu = ~psu)
  expect_equal(c(first$estimate[1], first$std_error[1]), unname(c(coef(mean), survey::SE(mean))))
  expect_output(print(first), "sex = female")
  expect_output(print(first[1, ]), "not_applicable")
})

test_that("the test is mice's D1", {
  skip_if_not_installed("mitml")
  imp <- sampled()
  theirs <- mice::D1(with(imp, lm(y ~ x.1 * sex + k)), with(imp, lm(y ~ k)))$result
  expect_equal(unname(unlist(ehql_test(imp, y ~ x.1 * sex + k, y ~ k))), theirs[1:4])
})

test_that("what cannot be analysed is explained in R's terms", {
  imp <- sampled()
  refused(ehql_pool(imp, y ~ poly(k, 2)), "as a function")
  refused(ehql_pool(imp, Surv(k, y, flag) ~ sex), "only Surv(time, event)")
  refused(ehql_pool(imp, y ~ k + (1 | psu)), "lme4")
  refused(ehql_pool(imp, y ~ as.numeric(sex)), "a factor is not a number")
  refused(ehql_pool(imp, y ~ I(sex == "men")), "'male', 'female'")
  refused(ehql_pool(imp, y ~ sexx), "Did you mean 'sex'?")
  refused(ehql_pool(imp, y ~ log(k)), "'log(k)' is infinite")
  refused(ehql_pool(imp, y ~ I(x.1^2) + I(2 * x.1^2)), "'I(2 * x.1^2)' is constant")
  refused(ehql_pool(imp, ~k), "needs a response")
  refused(ehql_pool(imp, k ~ y, quasipoisson), "calls glm()")
  refused(ehql_pool(imp, y ~ k, subset = k), "TRUE or FALSE")
  refused(ehql_pool(imp$data, y ~ k), "not data.frame")
  shifted <- imp
  shifted$imp$y <- shifted$imp$y + 1
  refused(ehql_pool(shifted, y ~ k), "imp$imp was changed")
  imp$data$sex <- relevel(imp$data$sex, "female")
  refused(ehql_describe(imp), "imp$data was changed")
})

test_that("a sensitivity analysis repeats the fit, and is drawn and reported", {
  data <- sampled()$data[c("y", "sex")]
  imp <- quick(data, list(y = ehql_aux(quantiles = c("0.5" = 1.1))), seed = 1, draws = 10)
  grid <- suppressWarnings(ehql_sensitivity(imp, y ~ sex, values = c(1.1, 1.3), term = "sexfemale"))
  expect_identical(grid$scenario, c("complete cases", "MAR", "MNAR", "MNAR"))
  expect_equal(grid$estimate[1], coef(lm(y ~ sex, data))[[2]])
  expect_equal(grid$estimate[3], ehql_pool(imp, y ~ sex)$estimate[2])
  expect_output(print(grid), "sexfemale: ")
  again <- suppressWarnings(ehql_sensitivity(
    data, list(y = ehql_aux(quantiles = c("0.5" = 1.1))), function(d) lm(y ~ sex, d),
    values = 1.3, m = 3, seed = 1, warmup = 10, draws = 10, backend = "numpy"
  ))
  expect_equal(again$std_error[again$term == "sexfemale"], grid$std_error[-3])
  refused(ehql_sensitivity(imp, y ~ sex, term = "sex"), "no term 'sex'")
  refused(ehql_sensitivity(imp, y ~ sex, sede = 1), "no argument sede")

  pdf(NULL)
  on.exit(dev.off())
  dev.control("enable")
  plot(again[-1, ], "(Intercept)", dpi = 30)
  drawn <- unlist(lapply(recordPlot()[[1]], function(step) as.list(step[[2]])), recursive = FALSE)
  image <- Filter(function(x) inherits(x, "nativeRaster"), drawn)[[1]]
  expect_gt(length(unique(c(image))), 10)
  expect_identical(readChar(ehql_plot(imp, "cdf", "y", file = tempfile(, , ".pdf")), 4), "%PDF")
  refused(ehql_plot(imp, "checks", "y"), "columns does not apply")
  refused(ehql_plot(imp, "cfd"), "Choose from")
  page <- readLines(suppressWarnings(ehql_report(imp, tempfile(, , ".html"), grid)), warn = FALSE)
  expect_match(paste(page, collapse = ""), "analysis y ~ sex.*sexfemale")
})

test_that("the report compares an analysis under R's own names", {
  imp <- sampled()
  path <- ehql_report(
    imp, tempfile(, , ".html"), source = "A survey", analysis = x.1 ~ log(y) + sex, subset = k < 5
  )
  page <- paste(readLines(path, warn = FALSE), collapse = "")
  for (words in c(
    "A survey", "Coefficients of x.1 ~ log(y) + sex<", "<td>(Intercept)<", "<td>sexfemale<",
    "<td>log(y)<", "Subgroup: k &lt; 5", "Under MAR"
  )) {
    expect_match(page, words, fixed = TRUE)
  }
  refused(ehql_report(imp, path, family = "binomial"), "family applies to an analysis")
})

test_that("new rows keep their own columns and classes", {
  imp <- sampled()
  rows <- imp$data[c(which(is.na(imp$data$y))[1:2], 1), ]
  rows$sex <- NA
  rows$extra <- list(1, "a", NULL)
  tables <- ehql_apply(imp, rows, seed = 1)
  expect_length(tables, 3)
  for (table in tables) {
    expect_identical(table[-c(1, 2, 4)], rows[-c(1, 2, 4)])
    expect_identical(levels(table$sex), levels(imp$data$sex))
    expect_false(anyNA(table[1:4]))
  }
  expect_identical(ehql_apply(imp, rows, seed = 1), tables)
  refused(ehql_apply(imp, rows[-1]), "'y'")
})
