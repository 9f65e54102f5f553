test_that("every kind of column keeps its class, levels and values", {
  skip_if_not_installed("haven")
  table <- mixed_table()
  for (data in list(table, tibble::as_tibble(table), table[40:2, ])) {
    imp <- quick(data, seed = 1)
    expect_identical(imp$data, data)
    for (completed in mice::complete(imp, "all")) {
      expect_identical(with_holes(completed, data), data)
      expect_named(which(colSums(is.na(completed)) > 0), c("day", "moment"))
      expect_true(all(unclass(completed$answer) %in% c(1, 2, 9)))
      expect_setequal(completed$word, c("NA", "", "Zo\u00eb"))
    }
    # mice 3.19 sets row names here, of which any tibble warns.
    expect_equal(nrow(suppressWarnings(mice::complete(imp, "long"))), 3 * nrow(data))
  }
  pdf(NULL)
  on.exit(dev.off())
  # Parsing the last column's name would stop here.
  expect_s3_class(plot(imp), "trellis")
})

test_that("text in an unknown encoding comes back as the same bytes", {
  data <- mice::nhanes2
  levels(data$hyp) <- c("n\xe3o", "s\xc3\xad")
  data$word <- as.character(data$hyp[c(2:25, 1)])
  completed <- mice::complete(quick(data, seed = 1))
  expect_false(anyNA(completed))
  expect_identical(with_holes(completed, data), data)
  expect_setequal(lapply(completed$word, charToRaw), lapply(levels(data$hyp), charToRaw))
})

test_that("a matrix is taken as a data frame", {
  data <- as.matrix(mice::nhanes)
  expect_identical(quick(data, seed = 1)$data, as.data.frame(data))
})

test_that("mice's own tables impute and pool", {
  imp <- quick(mice::nhanes2, seed = 1, m = 5)
  expect_false(anyNA(summary(mice::pool(with(imp, lm(chl ~ age + bmi + hyp))))))

  imp <- quick(mice::boys, seed = 1, m = 5, draws = 30)
  expect_false(anyNA(mice::complete(imp, "long")))
  pooled <- summary(mice::pool(with(imp, lm(hgt ~ age))))
  # Only 3% of the heights are missing, so the slope is that of the complete cases.
  expect_lt(abs(pooled$estimate[2] - coef(lm(hgt ~ age, mice::boys))[[2]]), 2 * pooled$std.error[2])
})
