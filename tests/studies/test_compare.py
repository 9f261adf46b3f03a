import pandas as pd
import pytest

import sellby
from sellby.solvers import trial
from sellby.solvers.backends import Backend, Outcome
from sellby.solvers.options import Options, Profile
from sellby.solvers.registry import Solver
from sellby.solvers.search import repair
from sellby.studies.compare import performance_profile

pytestmark = pytest.mark.slow

EXAMPLE = sellby.example("example1")


def test_the_table_is_tidy_and_shows_where_the_heuristic_falls_short(sellby_command, root):
    rows = [{"id": "free"} | EXAMPLE.numbers(), {"id": "slow", "min_cycle": 1} | EXAMPLE.numbers()]
    pd.DataFrame(rows).to_csv("table.csv", index=False)
    line = "compare table.csv -o out.csv --plot out.svg --solver ipopt --solver heuristic --solver"
    code, out, _ = sellby_command(line, root / "solvers/ipopt-lbfgs.toml")
    assert code == 0
    assert "Dolan-Moré" in out
    table = pd.read_csv("out.csv").set_index(["id", "solver"])
    assert len(table) == 6
    assert table.shortfall["free", "heuristic"] == pytest.approx(1 - 58105.742 / 73517.477)
    assert table.shortfall.drop(("free", "heuristic")).max() < 1e-6
    assert (table[["iterations", "seconds"]] > 0).all(axis=None)


def test_a_missing_solver_is_reported_with_how_to_get_it():
    table = sellby.compare(EXAMPLE, ["fast", "knitroampl"]).set_index("solver")
    assert table.status.to_dict() == {"fast": "solved", "knitroampl": "unavailable"}
    assert "install" in table.message["knitroampl"]


def test_a_time_limit_stops_a_slow_solver_and_spares_the_rest():
    slow = Profile(name="slow", solver="ipopt", starts=10_000)
    table = sellby.compare(EXAMPLE, [slow, "fast"], time_limit=2)
    assert table.status.tolist() == ["time_limit", "solved"]


def test_an_extension_is_honoured_or_declined(root):
    extend = root / "models/advertising.py"
    table = sellby.compare(EXAMPLE, ["ipopt", "fast"], extend=extend)
    assert table.status.tolist() == ["solved", "unsupported"]
    assert table.profit_rate[0] == pytest.approx(sellby.solve(EXAMPLE, extend=extend).profit_rate)


def test_a_solver_is_not_taken_at_its_word(monkeypatch):
    def boast(job):
        return Outcome(job.scaled.start, True, "optimal")

    liar = Backend(name="liar", summary="", versions=dict, run=boast)
    solver = Solver(liar, Profile(name="liar", solver="liar", starts=1), {})
    monkeypatch.setattr(trial, "solver_for", lambda _: solver)
    monkeypatch.setattr(repair, "REPAIRS", 0)  # They would make its start feasible.
    judged = trial.run_trial(EXAMPLE.replace(constraints=["Q == 123"]), Options(starts=1))
    assert judged.status == "failed"
    assert judged.violation > 1e-6


def test_the_performance_profile_of_a_worked_example():
    table = pd.DataFrame(
        {"solver": ["quick", "sure"] * 2, "seconds": [1.0, 3, 1, 5], "shortfall": [0, 0, 0.2, 0]}
    )
    profile = performance_profile(table, [1, 2, 3, 1000])
    assert profile.to_dict("list") == {"quick": [0.5] * 4, "sure": [0.5, 0.5, 1, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('solver = "ipopt"\nstart = 3', "did you mean starts"),
        ('solver = "sh"', "unknown solver"),
        ('solver = "ipopt"\n[options]\nhsllib = "own.so"', "refused"),
        ('solver = "ipopt"\n[options]\noutput_file = "log"', "refused"),
    ],
)
def test_a_profile_is_only_data(tmp_path, text, message):
    (path := tmp_path / "profile.toml").write_text(text)
    with pytest.raises(sellby.SellbyError, match=message):
        sellby.solve(EXAMPLE, solver=path)
