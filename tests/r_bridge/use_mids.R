# Uses a mids as a mice script would, and writes what it got as text, for Python to check.
# Doubles are written in hexadecimal, which is exact.
use_mids <- function(imp, folder) {
  put <- function(table, name) {
    exact <- function(x) if (is.double(x)) ifelse(is.na(x), NA, sprintf("%a", x)) else x
    table[] <- lapply(table, exact)
    path <- file.path(folder, paste0(name, ".csv"))
    write.csv(table, path, row.names = FALSE, fileEncoding = "UTF-8")
  }
  complete <- mice::complete
  m <- imp$m
  all <- complete(imp, "all")
  put(complete(imp, "long", include = TRUE), "long")
  put(complete(imp, "stacked"), "stacked")
  put(complete(imp, c(2, 1)), "chosen")
  put(suppressMessages(complete(imp, "broad")), "broad")
  put(suppressMessages(complete(imp, "repeated")), "repeated")
  for (i in seq_len(m)) {
    stopifnot(identical(all[[i]], complete(imp, i)))
    stopifnot(identical(lapply(all[[i]], attributes), lapply(imp$data, attributes)))
    put(all[[i]], paste0("table", i))
  }

  full <- with(imp, lm(score ~ lead + visits))
  put(summary(mice::pool(full))[c("estimate", "std.error")], "pooled")
  put(data.frame(f = mice::D1(full, with(imp, lm(score ~ lead)))$result[1]), "wald")

  pdf(NULL)
  on.exit(dev.off())
  trace <- plot(imp, "lead")
  put(data.frame(mean = trace$panel.args[[1]]$y, sd = trace$panel.args[[2]]$y), "trace")
  for (picture in list(plot(imp), mice::densityplot(imp), mice::stripplot(imp))) {
    stopifnot(length(picture$panel.args) >= 2)
    print(update(picture, panel.error = NULL))
  }

  put(complete(mice::filter(imp, age > 9), 2), "filtered")
  put(complete(mice::cbind(imp, extra = seq_len(nrow(imp$data))), 2), "widened")
  other <- mice::mice(data.frame(u = imp$data$lead, v = imp$data$age), m, printFlag = FALSE)
  put(complete(mice::cbind(imp, other), 2)[names(imp$data)], "joined")
  stopifnot(mice::ibind(imp, imp)$m == 2 * m, length(capture.output(print(imp))) > 3)

  refusal <- tryCatch(mice::mice.mids(imp, printFlag = FALSE), error = conditionMessage)
  stopifnot(grepl("ehql", refusal))
  imp$method <- mice::make.method(imp$data)
  stopifnot(mice::mice.mids(imp, printFlag = FALSE)$iteration == imp$iteration + 1)
}
