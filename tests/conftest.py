import math
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import sellby
from sellby.cli import main
from sellby.solvers.proofs import intervals, proof

ROOT = Path(__file__).parents[1]


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def sellby_command(tmp_path, monkeypatch, capfd):
    """Run `sellby` in this process, in a scratch folder. What C libraries print is caught too."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["sellby", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Finished(stop.value.code, *capfd.readouterr())

    return run


@pytest.fixture(autouse=True)
def no_boxes_unless_marked(request, monkeypatch):
    """A proof by boxes takes seconds, and would make up for a search that missed the optimum."""
    if not request.node.get_closest_marker("boxes"):
        skipped = intervals.Covered(math.inf, shortfall="this test leaves it out")
        monkeypatch.setattr(proof, "close_boxes", lambda *_: skipped)
        monkeypatch.setattr(proof, "are_empty", lambda *_: None)
        monkeypatch.setattr(proof.schedules, "covers", lambda _: False)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts background jobs with SIGINT ignored, and their children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def scenarios():
    return pd.read_csv(ROOT / "tests/reference/scenarios.csv")


@pytest.fixture
def assert_optimal():
    """Check that a result table holds the reference optima of its rows, in order."""
    optima = pd.read_csv(ROOT / "tests/reference/optima.csv")

    def check(results, rows):
        expected = optima.head(rows)
        assert results["id"].tolist() == expected["id"].tolist()
        assert results["status"].tolist() == expected["status"].tolist()
        solved = (expected["status"] == "solved").to_numpy()
        found = results["profit_rate"].to_numpy()[solved]
        assert found == pytest.approx(expected["profit_rate"].to_numpy()[solved], rel=1e-6)

    return check


@pytest.fixture
def berries():
    return sellby.read_scenario(ROOT / "tests/faults/models/berries.toml")
