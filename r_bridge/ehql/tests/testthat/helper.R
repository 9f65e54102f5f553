need_python <- function() {
  if (ehql_available()) return(invisible())
  if (Sys.getenv("EHQL_REQUIRE_ALL") == "1") stop("ehql's Python side did not load.")
  skip("ehql's Python side is not set up")
}

# A short run, whose doubts about convergence are beside the point.
quick <- function(data, ..., m = 3, draws = 20) {
  need_python()
  withCallingHandlers(
    ehql(data, ..., m = m, warmup = 10, draws = draws, backend = "numpy"),
    ehql_warning = function(condition) invokeRestart("muffleWarning")
  )
}

# An accessor of such a run must say that its quantities have not converged.
unconverged <- function(accessor) {
  expect_warning(value <- accessor, "have not converged", class = "ehql_warning")
  value
}

# Every kind of column, each with holes.
mixed_table <- function(n = 60) {
  set.seed(1)
  draw <- function(values) replace(sample(values, n, replace = TRUE), sample(n, 8), NA)
  table <- data.frame(
    weight = draw(rnorm(n)),
    count = draw(0:6),
    flag = draw(c(TRUE, FALSE)),
    word = draw(c("NA", "", "Zo\u00eb")),
    group = factor(draw(c("b", "a", "stop('level')")), c("b", "unused", "a", "stop('level')")),
    grade = ordered(draw(c("low", "\u00e9lev\u00e9")), c("low", "mid", "\u00e9lev\u00e9")),
    day = as.Date("2020-01-01") + draw(1:300),
    moment = as.POSIXct("2020-01-01", "Europe/Oslo") + draw(1:1e5),
    wait = as.difftime(draw(c(1, 5, 30)), units = "mins"),
    row.names = paste("child", seq_len(n))
  )
  table$answer <- haven::labelled(draw(c(1, 2, 9)), c(yes = 1, no = 2, unsure = 9), "Answer")
  table$sex <- haven::labelled(draw(1:2), c(male = 1L, female = 2L))
  table$income <- haven::labelled(draw(0:40), c(none = 0L))
  table[["gr\u00f6\u00dfe in cm"]] <- draw(rnorm(n))
  table[["stop('name')"]] <- draw(rnorm(n))
  table
}

with_holes <- function(completed, original) {
  for (name in names(original)) completed[[name]][is.na(original[[name]])] <- NA
  completed
}
