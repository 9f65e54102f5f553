library(testthat)
library(ehql)

test_check("ehql")
