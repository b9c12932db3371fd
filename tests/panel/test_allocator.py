import platform

import pytest

from tests.helpers import run_python

COUNT_FAULTS = """
import resource
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from sktime_gas.panel.workers import TaskBatch, run_batches

def faults(jobs=None):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(2**18)
    return [resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before]

def measure():
    print(*faults(), *run_batches([TaskBatch(faults, [0])], None, {}, int))

measure()
ThreadPoolExecutor().submit(measure).result()  # a thread has a heap of its own
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_worker_reuses_memory_while_it_forecasts():
    printed = run_python("-c", COUNT_FAULTS, MALLOC_TRIM_THRESHOLD_="65536").stdout
    in_main, in_thread = (map(int, line.split()) for line in printed.splitlines())
    for before, within in (in_main, in_thread):
        assert 10 * within < before
