import subprocess
import sys

CANCELLING = """
import multiprocessing, time
from concurrent.futures import ProcessPoolExecutor
from ehql._threads import cancel_all

with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    futures = [pool.submit(time.sleep, 0.2) for _ in range(50)]
    while not futures[1].running() and not futures[1].done():
        time.sleep(0.001)
    cancel_all(futures, pool)
print(futures[-1].cancelled())
"""


def test_a_process_pool_shuts_down_after_its_last_jobs_are_cancelled():
    """In a process of its own, where a hang can be ended."""
    assert (
        subprocess.check_output([sys.executable, "-c", CANCELLING], timeout=120).strip() == b"True"
    )
