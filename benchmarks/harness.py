"""Timing and reporting that the benchmarks share. Import it first: it pins BLAS to one thread."""

import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

REFERENCE = Path(__file__).parents[1] / "tests/reference"
RELEASED = "771dadd"
FOUND = 1e-6


def timed(function, *arguments, repeats=1, **keywords):
    """The median seconds of a call, and what it returned."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        returned = function(*arguments, **keywords)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), returned


def released_source(folder):
    """Unpack the source of commit `RELEASED` into a folder, and return its path."""
    git = ["git", "-C", REFERENCE.parents[1], "archive", RELEASED, "src"]
    archive = subprocess.run(git, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return f"{folder}/src"


def python(*arguments, source=None):
    """Run Python in a new process. Status 1 only means that some row was infeasible."""
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    if run.returncode > 1 or "Traceback" in run.stderr:
        sys.exit(run.stderr)


def peak_of_children():
    """The most memory that any finished child process has held, in GB."""
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def found_share(profit_rates, best):
    """The share of scenarios on which a method reached the best. No policy earns 0."""
    return (profit_rates.fillna(0).clip(lower=0) >= best.fillna(0) * (1 - FOUND)).mean()


def show(label, text):
    print(f"{label:<62}{text}", flush=True)


def judge(label, value, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    show(label, f"{value:<10.4g}{'meets' if met else 'MISSES'} {target}")
