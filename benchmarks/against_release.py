"""CPU time against the first release, taken from git. Usage: against_release.py [NAME ...].

Each workload runs in a process of its own, the two versions at the same time on a core each.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import describe_machine

RELEASE, SLOWEST_SEED = "4789df9", 307
ROOT = Path(__file__).resolve().parent.parent
COLD = ("first_fit", "first_automatic_fit")
WORKLOADS = (*COLD, "panel", "grid_search", "hourly", "skellam")


def start(source, *arguments, cache=None):
    settings = {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env = os.environ | settings | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    return subprocess.Popen([sys.executable, "-P", *arguments], env=env, stdout=subprocess.PIPE)


def main(names, buffers):
    release, case = buffers / "release", buffers / "case.pickle"
    subprocess.run(["git", "clone", "--quiet", ROOT, release], check=True)
    subprocess.run(["git", "-C", release, "checkout", "--quiet", RELEASE], check=True)
    draw = (
        f"from benchmarks.stress import *; pd.to_pickle(random_case({SLOWEST_SEED}), {str(case)!r})"
    )
    start(release, "-c", draw).communicate()
    for name in names:
        caches = [buffers / f"{side}_{name if name in COLD else COLD[0]}" for side in "ab"]
        arguments = ROOT / "benchmarks" / "workloads.py", name, case
        runs = [start(s, *arguments, cache=c) for s, c in zip((ROOT, release), caches, strict=True)]
        now, then = (float(run.communicate()[0]) for run in runs)
        print(f"{name:20} {now:8.3f} s against {then:8.3f} s: {then / now:.2f}x", flush=True)


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1:] or WORKLOADS, Path(folder))
