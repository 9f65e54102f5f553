"""Calls other software in R, for the studies and benchmarks. Tables travel as CSV."""

import functools
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ehql import EhqlError
from ehql_r._rpy2 import interface

CODE = """list(
  installed = function(name) requireNamespace(name, quietly = TRUE),
  dataset = function(package, name, to) {
    data(list = name, package = package, envir = environment())
    write.csv(get(name), to, row.names = FALSE)
  },
  mice = function(from, to, m, seed, ordered, binary, cart) {
    data <- read.csv(from, stringsAsFactors = TRUE, na.strings = "")
    for (name in ordered) data[[name]] <- as.ordered(data[[name]])
    for (name in names(data)[binary]) {
      if (length(unique(na.omit(data[[name]]))) == 2) data[[name]] <- as.factor(data[[name]])
    }
    loadNamespace("mice")
    # mice never prunes a tree, so rpart's cross-validation would only take time.
    run <- function(...) mice::mice(data, m, seed = seed, printFlag = FALSE, ...)
    time <- system.time(imp <- if (cart) run(method = "cart", xval = 0) else run())
    write.csv(mice::complete(imp, "long")[names(data)], to, row.names = FALSE)
    time[["user.self"]] + time[["sys.self"]]
  },
  smcfcs = function(from, to, kind, formula, m, seed) {
    library(survival)
    loadNamespace("smcfcs")
    data <- read.csv(from)
    auxiliary <- setdiff(names(data), all.vars(as.formula(formula)))
    formula <- paste(c(formula, auxiliary), collapse = " + ")
    method <- vapply(data, function(x) {
      if (!anyNA(x)) "" else if (all(x %in% c(0, 1, NA))) "logreg" else "norm"
    }, "")
    warned <- FALSE
    note <- function(w) {
      warned <<- warned || grepl("Rejection sampling", conditionMessage(w))
      invokeRestart("muffleWarning")
    }
    set.seed(seed)
    time <- system.time(capture.output(withCallingHandlers(
      imp <- smcfcs::smcfcs(data, kind, formula, unname(method), m = m), warning = note
    )))
    write.csv(do.call(rbind, imp$impDatasets), to, row.names = FALSE)
    c(time[["user.self"]] + time[["sys.self"]], warned)
  },
  survreg = function(from) {
    data <- read.csv(from)
    seen <- !is.na(data$level)
    data$time <- survival::Surv(ifelse(seen, data$level, data$limit), seen, type = "left")
    fit <- survival::survreg(time ~ x, data, dist = "lognormal")
    c(coef(fit), sqrt(diag(vcov(fit)))[1:2])
  },
  run = function(from, code) as.double(eval(str2expression(code), list(data = read.csv(from)))),
  authors = function(from, to, known, sweeps, burn, seed) {
    data <- read.csv(from)
    p <- ncol(data)
    values <- split(known, rep(seq_len(p), each = 3))
    set.seed(seed)
    library(truncnorm)
    time <- system.time(capture.output(fit <- EHQLImpute::EHQLImpute(
      cbind(data, is.na(data) + 0), p, p, rep(list(c(0, 0.5, 1)), p), values,
      nImps = 20, nsamp = sweeps, burn = burn
    )))
    writeBin(as.vector(fit$C.post), to)
    time[["elapsed"]]
  }
)"""


@functools.cache
def _functions():
    interface()
    from rpy2 import robjects

    functions = robjects.r(CODE)
    return dict(zip(functions.names, functions, strict=True))


def installed(package):
    try:
        return bool(_functions()["installed"](package)[0])
    except EhqlError:
        return False


def require(package):
    """Skip a test, unless EHQL_REQUIRE_ALL=1 makes that a failure."""
    if not installed(package):
        stop = pytest.fail if os.getenv("EHQL_REQUIRE_ALL") == "1" else pytest.skip
        stop(f"needs R with {package}")


def dataset(package, name):
    """A table that an R package ships."""
    with tempfile.TemporaryDirectory() as folder:
        _functions()["dataset"](package, name, f"{folder}/data.csv")
        return pd.read_csv(f"{folder}/data.csv")


@functools.cache
def cps1988():
    """Wages of 28,155 men in the March 1988 Current Population Survey, from R's AER."""
    return dataset("AER", "CPS1988")


def mice(data, m, seed, binary=True, cart=False):
    """The completed tables of a default ``mice`` call, or one with ``cart``, and its CPU time.

    With ``binary``, numbers that take two values become factors. Without, mice is quicker.
    """
    _functions()
    from rpy2.robjects import StrVector

    ordered = [name for name in data if getattr(data[name].dtype, "ordered", False)]
    coded = data.assign(**{name: data[name].cat.codes.replace(-1, np.nan) for name in ordered})
    with tempfile.TemporaryDirectory() as folder:
        source, result = f"{folder}/data.csv", f"{folder}/long.csv"
        coded.to_csv(source, index=False)
        options = m, seed, StrVector(ordered), binary, cart
        seconds = _functions()["mice"](source, result, *options)[0]
        long = pd.read_csv(result)
    for name in ordered:
        long[name] = pd.Categorical.from_codes(long[name].astype(int), dtype=data[name].dtype)
    long = long.astype(data.dtypes)
    return [long.iloc[i * len(data) : (i + 1) * len(data)] for i in range(m)], seconds


def smcfcs(data, kind, formula, m, seed):
    """The completed tables of a numeric table, the CPU time, and whether any draw was given up.

    Columns that R's ``formula`` does not name are added to it, as the package's vignette advises.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, result = f"{folder}/data.csv", f"{folder}/long.csv"
        data.to_csv(source, index=False)
        seconds, warned = _functions()["smcfcs"](source, result, kind, formula, m, seed)
        long = pd.read_csv(result)
    return [long.iloc[rows] for rows in np.arange(len(long)).reshape(m, -1)], seconds, bool(warned)


def survreg(data):
    """The coefficients of ``log(level) ~ x``, censored under ``limit``, and their errors."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        return np.reshape(list(_functions()["survreg"](f"{folder}/data.csv")), (2, 2))


def run(code, data):
    """The numbers that R code gives, in which the table is ``data``."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/data.csv", index=False)
        return np.array(list(_functions()["run"](f"{folder}/data.csv", code)))


def authors(study, sweeps, burn, seed):
    """``(1, draw, d, d)`` correlations from the paper's own package, and its seconds."""
    from rpy2.robjects import FloatVector

    known = np.ravel([study.distributions[name].ppf([0, 0.5, 1]) for name in study.data])
    with tempfile.TemporaryDirectory() as folder:
        source, result = f"{folder}/data.csv", f"{folder}/draws"
        study.data.to_csv(source, index=False)
        seconds = _functions()["authors"](source, result, FloatVector(known), sweeps, burn, seed)[0]
        d = 2 * study.data.shape[1]
        return np.frombuffer(Path(result).read_bytes()).reshape(1, -1, d, d), seconds
