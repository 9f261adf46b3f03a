import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest


@pytest.fixture
def command(sellby_command):
    """The exit status and standard error, which is all that a batch prints to."""

    def run(line, *more):
        code, _, err = sellby_command(line, *more)
        return code, err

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
