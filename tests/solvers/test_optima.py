"""Known answers, each to the digits given."""

import pytest

import sellby
from sellby.solvers.registry import known_backends

NAMES = ("price", "markdown_time", "cycle_length", "profit_rate", "order_quantity")


def assert_digits(policy, expected):
    for name, text in zip(NAMES, expected.split(), strict=False):
        places = len(text.partition(".")[2]) or 6
        assert getattr(policy, name) == pytest.approx(float(text), abs=0.5 * 10**-places), name


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi", "fast"])
@pytest.mark.parametrize(
    ("name", "fields", "regime", "expected"),
    [
        ("example1", {"model": "no-markdown"}, "none", "600.772 0.078226 0.078226 73517.477"),
        ("example1", {}, "none", "600.772 0.078226 0.078226 73517.477"),
        ("example2-as-printed", {}, "immediate", "66.667 0 4.6468 917.45"),
        ("example2", {}, "timed", "59.749 0.80203 4.67057 1339.509"),
        ("example1", {"min_cycle": 0.5}, "none", "604.593 0.5 0.5 61300.504 78.148"),
        ("example1", {"min_cycle": 1}, "timed", "855.166 0.85028 4.11110 58105.742 775.126"),
        (
            "example1",
            {"min_cycle": 1, "max_cycle": 3},
            "timed",
            "804.199 0.92028 3 54250.854 522.463",
        ),
        (
            "example1",
            {"min_cycle": 1, "max_price": 800},
            "timed",
            "800 0.92533 3.93757 57367.039 811.698",
        ),
        (
            "example1",
            {"min_cycle": 1, "max_quantity": 500},
            "timed",
            "874.161 0.85155 3.17531 54495.060 500",
        ),
    ],
)
def test_the_examples(solver, name, fields, regime, expected):
    result = sellby.solve(name, solver=solver, **fields)
    assert (result.status, result.regime) == ("solved", regime)
    assert_digits(result, expected)
    assert 0 <= result.gap <= 1e-6
    assert result.warnings == result.advice
    assert bool(result.advice) == (regime == "immediate")


@pytest.mark.parametrize(
    ("fields", "regime", "expected"),
    [({}, "timed", "855.166 0.85028 4.11110 58105.742"), ({"α": 0.45}, "immediate", "1000 0")],
)
def test_the_other_local_optima_are_reported_and_checked(fields, regime, expected):
    best, *others = sellby.solve("example1", **fields).local_optima
    other = next(optimum for optimum in others if optimum.regime == regime)
    assert_digits(other, expected)
    assert best.profit_rate > other.profit_rate
    assert (best.first_order, best.second_order, other.first_order) == (True, "strict", True)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "fast"])
def test_every_reference_scenario_is_solved_and_proved(solver, scenarios, assert_optimal):
    results = sellby.solve_batch(scenarios, solver=solver, certify=True, jobs=1)
    assert_optimal(results, 300)
    solved = results[results.status == "solved"]
    assert solved.gap.between(0, 1e-6).all()
    assert solved.message.isna().all(), "the starts alone must find each optimum"


@pytest.mark.slow
def test_fast_and_ipopt_agree_on_generated_scenarios():
    table = sellby.generate(200, seed=11)
    fast, ipopt = (sellby.solve_batch(table, solver=name, jobs=1) for name in ("fast", "ipopt"))
    assert fast.status.equals(ipopt.status)
    for name in ("profit_rate", "no_markdown_profit_rate"):
        assert fast[name].to_numpy() == pytest.approx(ipopt[name].to_numpy(), rel=1e-6, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("solver", known_backends())
def test_every_installed_solver_finds_a_known_answer(solver):
    if known_backends()[solver].versions() is None:
        pytest.skip(f"{solver} is not installed")
    result = sellby.solve("example1", model="no-markdown", solver=solver, certify=False)
    assert result.profit_rate == pytest.approx(73517.477, abs=0.01)


def test_an_executable_named_ipopt_can_be_chosen(tmp_path, monkeypatch):
    """POUNCE takes IPOPT's command line and options, so it stands in for the executable."""
    pytest.importorskip("pyomo_pounce")
    import pyomo.environ as pyo

    (tmp_path / "ipopt").symlink_to(pyo.SolverFactory("pounce").executable())
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    result = sellby.solve("example1", min_cycle=1, solver="ipopt-executable", certify=False)
    assert result.profit_rate == pytest.approx(58105.742, abs=5e-4)
    assert result.solver["route"] == "ipopt-executable"


@pytest.mark.parametrize("solver", ["ipopt", "fast"])
@pytest.mark.parametrize(
    ("fields", "status", "says"),
    [
        ({"A": 1e7}, "unprofitable", "earn back the order cost"),
        ({"c": 1000}, "unprofitable", "nothing sells"),
        ({"A": 0}, "invalid", "set min_cycle"),
        ({"λ": 0, "h": 0}, "invalid", "set max_cycle"),
        ({"max_price": 100}, "infeasible", "below unit_cost"),
        ({"max_price": 700, "min_cycle": 2, "max_quantity": 10}, "infeasible", "proved"),
    ],
)
def test_a_scenario_without_a_policy_says_why(solver, fields, status, says):
    result = sellby.solve("example1", solver=solver, **fields)
    assert (result.status, result.price) == (status, None)
    assert says in result.message
