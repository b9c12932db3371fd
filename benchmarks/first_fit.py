"""The CPU time of a first fit and forecast, each in a new process with an empty compile cache."""

import os
import statistics
import subprocess
import sys
import tempfile

from common import describe_machine

PROGRAM = """
import time, warnings
from sktime.datasets import load_airline
from sktime_gas import AutoGASForecaster, GASForecaster
warnings.simplefilter("ignore")
y, began = load_airline(), time.process_time()
{}.fit(y).predict_quantiles(12)
print(time.process_time() - began)
"""


def seconds(model, cache):
    command, env = [sys.executable, "-c", PROGRAM.format(model)], {"NUMBA_CACHE_DIR": cache}
    return float(subprocess.check_output(command, env=os.environ | env))


if __name__ == "__main__":
    describe_machine()
    for model in ("GASForecaster('t')", "AutoGASForecaster()"):
        runs = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                runs.append((seconds(model, cache), seconds(model, cache)))
        empty, filled = map(statistics.median, zip(*runs, strict=True))
        print(f"{model}: {empty:.1f} s with an empty cache, and {filled:.1f} s once it is filled")
