import contextlib
import os
import pty
import signal
from pathlib import Path

import pandas as pd
import pytest

from sellby.studies import batch

pytestmark = pytest.mark.slow


def saved(tmp_path):
    return list(tmp_path.glob("out.csv.partial/*.arrow"))


def test_ctrl_c_then_a_kill_then_resume(
    command, spawn, wait_until, scenarios, assert_optimal, tmp_path
):
    pd.concat([scenarios] * 3).to_csv("in.csv", index=False)  # Enough for several chunks.
    line = "batch in.csv -o out.csv"

    run = spawn("-m", "sellby", *line.split(), "--jobs", "2")
    wait_until(lambda: saved(tmp_path))
    os.killpg(run.pid, signal.SIGINT)
    [report] = run.communicate()[1].splitlines()
    assert run.returncode == 130
    assert "--resume" in report

    before = len(saved(tmp_path))
    run = spawn("-m", "sellby", *line.split(), "--jobs", "1", "--resume")
    wait_until(lambda: len(saved(tmp_path)) > before)
    run.kill()
    run.wait()
    assert not Path("out.csv").exists()

    assert "from the earlier run" in command(f"{line} --resume --jobs 1")[1]
    results = pd.read_csv("out.csv")
    assert len(results) == 900
    for first in (0, 300, 600):
        assert_optimal(results[first : first + 300], 300)
    assert not Path("out.csv.partial").exists()


def test_resume_solves_only_the_rest_and_only_of_the_same_run(command, scenarios, monkeypatch):
    scenarios.head(30).to_csv("in.csv", index=False)
    command("batch in.csv -o unbroken.csv")
    solve_rows, plan, sizes = batch.solve_rows, batch.plan, []

    def interrupt_the_second_chunk(numbers, *rest):
        sizes.append(len(numbers["unit_cost"]))
        if len(sizes) == 2:
            raise KeyboardInterrupt
        return solve_rows(numbers, *rest)

    monkeypatch.setattr(batch, "solve_rows", interrupt_the_second_chunk)
    monkeypatch.setattr(batch, "plan", lambda *a, **k: plan(*a, **k)._replace(chunk_rows=20))
    line = "batch in.csv -o out.csv"
    assert command(line)[0] == 130

    scenarios.head(31).to_csv("other.csv", index=False)
    for changed, cause in {
        line: "add --resume",
        f"{line} --resume --seed 1": "the solver or its options changed",
        f"{line} --resume --set min_cycle=1": "the fields set for all rows changed",
        f"{line} --resume --decimal comma": "--decimal changed",
        "batch other.csv -o out.csv --resume": "the input changed",
    }.items():
        status, report = command(changed)
        assert (status, cause in report) == (2, True), report

    command(f"{line} --resume")
    assert sizes == [20, 10, 10]
    assert Path("out.csv").read_bytes() == Path("unbroken.csv").read_bytes()


def test_a_terminal_gets_a_progress_bar(spawn, scenarios, tmp_path):
    scenarios.head(3).to_csv(tmp_path / "in.csv", index=False)
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    spawn("-m", "sellby", "batch", "in.csv", "-o", "out.csv", stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # Linux reports the end of a terminal as an error.
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert b"Solving" in shown
    assert b"3/3" in shown
