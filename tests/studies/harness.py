"""What the studies share: their options, resumable replicates, and Monte Carlo summaries.

Each study's ``main`` prints its tables, and returns their rows for `test_quick` to check.
"""

import argparse
import json
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ehql


def options(description, replicates, words, parents=()):
    parser = argparse.ArgumentParser(description=description, parents=parents)
    parser.add_argument("--quick", action="store_true", help="one small, short replicate")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--workers", type=int, default=1, help="processes to run on")
    parser.add_argument("--cache", type=Path, help="a folder of finished replicates, to resume")
    arguments = parser.parse_args(words)
    if arguments.quick:
        arguments.replicates = 1
    arguments.draws = 30 if arguments.quick else None
    return arguments


def replicate(function, tasks, arguments):
    """The rows that ``function(*task)`` returns for all the tasks, as one table."""
    run = partial(_cached, function, arguments.cache)
    if arguments.workers == 1:
        results = list(map(run, tasks))
    else:
        with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
            results = list(pool.map(run, tasks))
    return pd.DataFrame([row for rows in results for row in rows])


def cache_file(function, cache, task):
    return cache and cache / ("-".join(map(str, (function.__name__, *task))) + ".json")


def _cached(function, cache, task):
    path = cache_file(function, cache, task)
    if path and path.exists():
        return json.loads(path.read_text())
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        text = json.dumps(function(*task), default=lambda value: value.item())
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(text)
        path.with_suffix(".part").replace(path)
    return json.loads(text)


def with_error(values, digits=3):
    """The mean over replicates, with its Monte Carlo standard error."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{values.mean():.{digits}f} ({error:.{digits}f})"


def performance(rows):
    """Of one estimand's ``estimate``, ``low`` and ``high`` against ``truth``, in ``unit``s."""
    error = (rows["estimate"] - rows["truth"]) / rows["unit"]
    rmse = np.sqrt((error**2).mean())
    rmse_error = (error**2).std() / np.sqrt(len(rows)) / (2 * rmse)
    return pd.Series(
        {
            "bias": with_error(error),
            "RMSE": f"{rmse:.3f} ({rmse_error:.3f})",
            "width": with_error((rows["high"] - rows["low"]) / rows["unit"]),
            "coverage %": with_error(100 * rows["truth"].between(rows["low"], rows["high"]), 1),
        }
    )


def show(title, table):
    """Print a table as Markdown."""
    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n")
