"""Times the making of a mids on each of the three routes to R.

    python tests/benchmarks/mids.py [--rows 170000] [-m 20] [--repeats 3]

The table is ``ehql.simulate.lead_study``, with 14 columns. Sampling is not timed, and the run is
only as long as the imputations need. Needs R, mice, reticulate and rpy2.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import ehql
import ehql_r

PACKAGE = Path(__file__).parents[2] / "r_bridge" / "ehql"

# ehql() as a user calls it, less the time inside ehql.impute: so the table's trip to Python counts.
FROM_R = """
arguments <- commandArgs(TRUE)
library(ehql, lib.loc = arguments[1])
loaded <- system.time(imp <- readRDS(arguments[2]))[["elapsed"]]
stopifnot(ehql_available(), requireNamespace("mice", quietly = TRUE))
python <- reticulate::py_run_string("
import time, ehql
def timed(*arguments, impute=ehql.impute, **options):
    global sampling
    started = time.perf_counter()
    fit = impute(*arguments, **options)
    sampling = time.perf_counter() - started
    return fit
ehql.impute = timed
")
aux <- list(lead = ehql_aux(cdf = c("2" = 0.75), bounds = c(1, 10)))
seconds <- replicate(as.integer(arguments[3]), {
  whole <- system.time(
    again <- suppressWarnings(ehql(imp$data, aux, m = imp$m, seed = 1, warmup = 0, draws = imp$m))
  )
  stopifnot(identical(again$imp, imp$imp))
  whole[["elapsed"]] - python$sampling
})
cat(median(seconds), loaded)
"""


def median_seconds(action, repeats):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def from_r(folder, path, repeats):
    subprocess.run(["R", "CMD", "INSTALL", "-l", folder, PACKAGE], check=True, capture_output=True)
    (script := folder / "time.R").write_text(FROM_R)
    output = subprocess.check_output(
        ["Rscript", script, folder, path, str(repeats)],
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
    )
    return map(float, output.split())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=170_000)
    parser.add_argument("-m", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    study = ehql.simulate.lead_study(options.rows, seed=1)
    warnings.simplefilter("ignore", ehql.EhqlWarning)
    fit = ehql.impute(study.data, study.aux, m=options.m, seed=1, warmup=0, draws=options.m)
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "imp.rds")
        seconds["write_rds"] = median_seconds(lambda: ehql_r.write_rds(fit, path), options.repeats)
        seconds["ehql() in R"], seconds["readRDS"] = from_r(Path(folder), path, options.repeats)
        size = path.stat().st_size
    ehql_r.to_mids(fit)  # Starts R and loads mice.
    seconds["to_mids"] = median_seconds(lambda: ehql_r.to_mids(fit), options.repeats)

    print(f"{study.data.shape[0]:,} x {study.data.shape[1]}, m = {options.m}, {size / 1e6:.0f} MB")
    for route, value in seconds.items():
        print(f"{route:12} {value:.2f} s")


if __name__ == "__main__":
    main()
