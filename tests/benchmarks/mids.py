"""Times the making of a mids on each of the three routes to R.

    python -m tests.benchmarks.mids [--rows 170000] [-m 20] [--repeats 3]

The table is ``ehql.simulate.lead_study``, with 14 columns. Sampling is not timed, and the run is
only as long as the imputations need. Needs R, mice, reticulate and rpy2.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ehql
import ehql_r

PACKAGE = Path(__file__).parents[2] / "r_bridge" / "ehql"

# ehql() as a user calls it, less the time inside ehql.impute: so the table's trip to Python counts.
FROM_R = """
arguments <- commandArgs(TRUE)
library(ehql, lib.loc = arguments[1])
both <- function(time) c(time[["elapsed"]], time[["user.self"]] + time[["sys.self"]])
loaded <- both(system.time(imp <- readRDS(arguments[2])))
stopifnot(ehql_available(), requireNamespace("mice", quietly = TRUE))
python <- reticulate::py_run_string("
import time, ehql
def timed(*arguments, impute=ehql.impute, **options):
    global sampling
    wall, cpu = time.perf_counter(), time.process_time()
    fit = impute(*arguments, **options)
    sampling = [time.perf_counter() - wall, time.process_time() - cpu]
    return fit
ehql.impute = timed
")
aux <- list(lead = ehql_aux(cdf = c("2" = 0.75), bounds = c(1, 10)))
seconds <- replicate(as.integer(arguments[3]), {
  whole <- system.time(
    again <- suppressWarnings(ehql(imp$data, aux, m = imp$m, seed = 1, warmup = 0, draws = imp$m))
  )
  stopifnot(identical(again$imp, imp$imp))
  both(whole) - python$sampling
})
cat(apply(seconds, 1, median), loaded)
"""


def median_seconds(action, repeats):
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        action()
        times.append([time.perf_counter() - wall, time.process_time() - cpu])
    return np.median(times, axis=0)


def from_r(folder, path, repeats):
    subprocess.run(["R", "CMD", "INSTALL", "-l", folder, PACKAGE], check=True, capture_output=True)
    (script := folder / "time.R").write_text(FROM_R)
    output = subprocess.check_output(
        ["Rscript", script, folder, path, str(repeats)],
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
    )
    return np.array(output.split(), dtype=float).reshape(2, 2)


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
    for route, (wall, cpu) in seconds.items():
        print(f"{route:12} {wall:.2f} s, of which {cpu:.2f} s on the CPU")


if __name__ == "__main__":
    main()
