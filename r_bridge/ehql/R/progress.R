# tick() is called from Python about ten times a second, and returns whether to stop the run.
# No R condition may unwind through Python, so an error is held until close().
watch <- function(progress) {
  if (!is.function(progress) && !isTRUE(progress) && !isFALSE(progress)) {
    fail("progress must be TRUE, FALSE or a function of stage, done and expected.")
  }
  shown <- FALSE
  held <- NULL
  show <- if (is.function(progress)) {
    progress
  } else if (progress) {
    line <- progress_line()
    function(...) {
      shown <<- TRUE
      message("\r", line(...), appendLF = FALSE)
    }
  } else {
    function(...) NULL
  }
  tick <- function(stage, done, expected) {
    tryCatch(
      {
        show(stage, done, expected)
        Sys.sleep(0) # Lets R notice an interrupt.
        FALSE
      },
      interrupt = function(condition) TRUE,
      error = function(condition) {
        held <<- condition
        TRUE
      }
    )
  }
  close <- function() {
    if (shown) message()
    if (!is.null(held)) stop(held)
  }
  list(tick = tick, close = close)
}

# The pace is timed from the first report, which leaves out any compiling.
progress_line <- function() {
  first <- NULL
  function(stage, done, expected) {
    now <- proc.time()[["elapsed"]]
    if (is.null(first)) first <<- list(time = now, done = done)
    left <- (expected - done) * (now - first$time) / (done - first$done)
    text <- sprintf("%s %3.0f%%, %d of %d sweeps", stage, 100 * done / expected, done, expected)
    if (is.finite(left)) text <- sprintf("%s, %.0f s left", text, left)
    format(text, width = 60)
  }
}
