"""`sellby sensitivity` on the manual's berries, with break-evens, against the released version."""

from harness import REFERENCE, RELEASED, judge, released_source, show, timed  # isort: skip

import json
import os
import subprocess
import sys
import tempfile

ROOT = REFERENCE.parents[1]
SCENARIO = ROOT / "tests/faults/models/berries.toml"
FLAGS = ("--set", "spoilage_rate=0.08", "--set", "disposal_cost=0.2")
"""With these, the scenario is that of docs/stock.md."""


def study(source):
    """The command's JSON, with the package that is in this folder."""
    command = [sys.executable, "-m", "sellby", "sensitivity", SCENARIO, "--json", *FLAGS]
    run = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(source)}, capture_output=True)
    if not run.stdout:
        sys.exit(run.stderr.decode())
    return json.loads(run.stdout)


def main():
    with tempfile.TemporaryDirectory() as folder:
        before, old = timed(study, released_source(folder))
    after, new = timed(study, ROOT / "src")
    for label, seconds, found in ((RELEASED, before, old), ("now", after, new)):
        show(label, f"{seconds:.1f} s, {len(found['break_evens'])} break-evens")
    judge("the time over the released version's", after / before, at_most=0.1)


if __name__ == "__main__":
    main()
