import os
import subprocess
import sys

# A result that is slow to unpickle holds the pool up, so that it learns of the cancelled job and
# of the shutdown at once.
CANCELLING = """
import multiprocessing, time
from concurrent.futures import ProcessPoolExecutor
from ehql._base.threads import cancel_all

SLOW = "type('Slow', (), {'__reduce__': lambda _: (__import__('time').sleep, (1.5,))})()"
with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    pool.submit(int).result()
    pool.submit(eval, SLOW)
    time.sleep(0.5)
    cancel_all([pool.submit(int)], pool)
print("closed")
"""


def test_a_process_pool_shuts_down_after_its_last_jobs_are_cancelled():
    """In a process of its own, where a hang can be ended."""
    printed = subprocess.check_output([sys.executable, "-c", CANCELLING], timeout=120)
    assert printed.strip() == b"closed"


TAKING_TURNS = """
from concurrent.futures import ThreadPoolExecutor
import numpy, scipy.linalg, threadpoolctl
from ehql._base.threads import single_threaded_blas

def most():
    return max(each["num_threads"] for each in threadpoolctl.threadpool_info())

def limited():
    with single_threaded_blas():
        return most()

before = most()
with ThreadPoolExecutor(1) as pool:
    print(limited(), pool.submit(limited).result(), limited(), most() == before)
"""


def test_any_thread_can_limit_blas_after_another_has():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", TAKING_TURNS]
    assert subprocess.check_output(command, env=environment, text=True) == "1 1 1 True\n"
