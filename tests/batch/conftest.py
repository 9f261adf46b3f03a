import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from sellby.cli import main

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture
def scenarios():
    return pd.read_csv(REFERENCE / "scenarios.csv")


@pytest.fixture
def assert_optimal():
    """Check that a result table holds the reference optima of its rows, in order."""
    optima = pd.read_csv(REFERENCE / "optima.csv")

    def check(results, rows):
        expected = optima.head(rows)
        assert results["id"].tolist() == expected["id"].tolist()
        assert results["status"].tolist() == expected["status"].tolist()
        solved = (expected["status"] == "solved").to_numpy()
        found = results["profit_rate"].to_numpy()[solved]
        assert found == pytest.approx(expected["profit_rate"].to_numpy()[solved], rel=1e-6)

    return check


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `sellby` in this process, in a scratch folder; return its exit status and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["sellby", *line.split(), *more])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start Python in a process group of its own, which ends with the test."""
    started = []

    def start(*arguments, **options):
        options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True} | options
        started.append(subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError), process:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.02)
        return found

    return wait
