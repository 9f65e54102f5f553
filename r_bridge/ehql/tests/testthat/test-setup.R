test_that("set-up says what it lacks, before it changes anything", {
  expect_error(ehql_setup(), "Give checkout", class = "ehql_error")
  expect_error(ehql_setup(python = tempfile()), "not found", class = "ehql_error")
  need_python()
  python <- reticulate::py_config()$python
  expect_error(ehql_setup(tempdir(), python), "no pyproject.toml", class = "ehql_error")
})
