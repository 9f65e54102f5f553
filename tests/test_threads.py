import subprocess
import sys

# A result that is slow to unpickle holds the pool up, so that it learns of the cancelled job and
# of the shutdown at once.
CANCELLING = """
import multiprocessing, time
from concurrent.futures import ProcessPoolExecutor
from ehql._threads import cancel_all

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
