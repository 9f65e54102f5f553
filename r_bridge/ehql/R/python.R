session <- new.env()

ehql_setup <- function(checkout = NULL, python = NULL) {
  if (is.null(checkout) && is.null(python)) {
    fail("Give checkout, the folder of ehql's source, or a python that already has ehql.")
  }
  python <- if (is.null(python)) Sys.which(c("python3", "python")) else path.expand(python)
  python <- unname(ifelse(file.exists(python), python, Sys.which(python)))
  python <- python[nzchar(python)][1]
  if (is.na(python)) fail("Python was not found. Give the path of Python 3.11 or later as python.")
  # Only the folder is resolved: a virtual environment's python is a link that leads out of it.
  python <- file.path(normalizePath(dirname(python)), basename(python))
  if (!is.null(checkout)) python <- install(checkout, python)
  run(python, c("-c", "import ehql_r"), "This Python lacks ehql. Give checkout to install it.")

  dir.create(dirname(choice_file()), recursive = TRUE, showWarnings = FALSE)
  writeLines(python, choice_file())
  overridden <- !Sys.getenv("RETICULATE_PYTHON") %in% c("", python)
  running <- reticulate::py_available() && !identical(reticulate::py_config()$python, python)
  message(
    "ehql will use ", python,
    if (overridden) " once RETICULATE_PYTHON is unset" else if (running) " once R is restarted",
    "."
  )
  invisible(python)
}

ehql_available <- function() {
  tryCatch(!is.null(bridge()), ehql_error = function(condition) FALSE)
}

choice_file <- function() file.path(tools::R_user_dir("ehql", "config"), "python")

install <- function(checkout, python) {
  if (!file.exists(file.path(checkout, "pyproject.toml"))) {
    fail(checkout, " has no pyproject.toml. Give the top folder of the ehql checkout.")
  }
  home <- file.path(tools::R_user_dir("ehql", "data"), "venv")
  message("Installing ehql into ", home)
  run(python, c("-m", "venv", home), "Python could not make a virtual environment.")
  inner <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  python <- file.path(home, inner)
  run(python, c("-m", "pip", "install", normalizePath(checkout)), "pip could not install ehql.")
  python
}

run <- function(python, arguments, complaint) {
  output <- suppressWarnings(system2(python, shQuote(arguments), stdout = TRUE, stderr = TRUE))
  if (!is.null(attr(output, "status"))) {
    fail(complaint, "\n", paste(utils::tail(output, 5), collapse = "\n"))
  }
}

bridge <- function() {
  if (is.null(session$bridge)) {
    session$bridge <- tryCatch(connect(), error = function(condition) {
      fail(
        "ehql's Python side did not load: ", trimws(conditionMessage(condition)), "\n",
        'Run ehql_setup("path/to/the/ehql/checkout") once, and restart R.'
      )
    })
  }
  session$bridge
}

connect <- function() {
  open <- !reticulate::py_available() && !nzchar(Sys.getenv("RETICULATE_PYTHON"))
  if (open && file.exists(choice_file())) {
    reticulate::use_python(readLines(choice_file()), required = TRUE)
  }
  reticulate::import("ehql_r._reticulate")
}

# Only bytes cross, since reticulate's converters change missing values. Format 2 spells out
# compact vectors, and the hook stands in for environments and pointers.
exchange <- function(name, request, ...) {
  bytes <- serialize(request, NULL, version = 2, refhook = function(e) "")
  unserialize(bridge()[[name]](bytes, ...))
}

unwrap <- function(reply) {
  for (text in reply$warnings) warning(warningCondition(text, class = "ehql_warning"))
  if (!is.null(reply$error)) fail(reply$error)
  if (!is.null(reply$interrupted)) fail("Interrupted before there was anything to keep.")
  reply$value
}

fail <- function(...) stop(errorCondition(paste0(...), class = "ehql_error"))
