test_that("the fit survives saving, and its absence is explained", {
  imp <- quick(mice::nhanes, list(bmi = ehql_aux(quantiles = c("0.5" = 27))), seed = 1)
  saveRDS(imp, path <- tempfile())
  again <- readRDS(path)
  expect_identical(ehql_cdf(again, "bmi", 25), ehql_cdf(imp, "bmi", 25))
  expect_identical(rownames(ehql_correlation(again)), c(names(mice::nhanes), "missing(bmi)"))
  expect_named(ehql_diagnostics(again), c("mean", "sd", "rhat", "ess"))
  expect_false(attr(ehql_diagnostics(again), "converged"))
  expect_true("bmi" %in% rownames(ehql_mechanism(again, "bmi")))

  expect_error(ehql_cdf(imp, "bim", 25), "Did you mean", class = "ehql_error")
  expect_error(ehql_cdf(imp, 2, 25), "one column's name", class = "ehql_error")
  expect_error(ehql_summary(mice::filter(imp, age > 1)), "drop the fit", class = "ehql_error")
})
