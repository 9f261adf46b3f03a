import json
import os
import signal
import socket
import subprocess
import sys

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_a_cluster_finishes_although_a_worker_is_killed(
    spawn, wait_until, scenarios, assert_optimal, tmp_path
):
    distributed = pytest.importorskip("distributed")

    def dask(line):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        file = ["--scheduler-file", "scheduler.json"]
        return spawn("-m", "dask", *line.split(), *local, *file, stderr=subprocess.DEVNULL)

    dask("scheduler --port 0")
    for name in "ab":
        dask(f"worker --nthreads 1 --no-nanny --name {name}")
    file = tmp_path / "scheduler.json"
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    scenarios.head(100).to_csv(tmp_path / "in.csv", index=False)

    with distributed.Client(address) as client:
        client.wait_for_workers(2)
        run = spawn("-m", "sellby", "batch", "in.csv", "-o", "out.csv", "--scheduler", address)
        wait_until(lambda: list(tmp_path.glob("out.csv.partial/*.arrow")))
        busy = max(client.processing().items(), key=lambda pair: len(pair[1]))[0]
        os.kill(client.run(os.getpid)[busy], signal.SIGKILL)
        report = run.communicate()[1]
        assert len(client.nthreads()) == 1
    assert "Wrote 100 rows" in report
    assert_optimal(pd.read_csv(tmp_path / "out.csv"), 100)


def test_an_unreachable_scheduler(command, scenarios, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("sellby.parallel.cluster.CONNECT_SECONDS", 0.2)
    scenarios.to_csv("in.csv", index=False)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, report = command(f"batch in.csv -o out.csv --scheduler {address}")
    assert status == 2
    assert f"cannot reach a Dask scheduler at {address}" in report


def test_without_dask(command, scenarios, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "sellby.parallel.cluster", raising=False)
    scenarios.to_csv("in.csv", index=False)
    status, report = command("batch in.csv -o out.csv --scheduler unused")
    assert status == 2
    assert "pip install 'dask[distributed]'" in report
