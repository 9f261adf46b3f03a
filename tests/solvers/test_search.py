"""The starts, the heuristic and the certificate, and how each makes up for the others."""

import numpy as np
import pytest
from oracles import drawn, figures, within_limits

import sellby
from sellby.models.exact import Products
from sellby.solvers import registry
from sellby.solvers.backends import Backend, Outcome
from sellby.solvers.case import case_of_model
from sellby.solvers.paper.heuristic import run_heuristic, run_heuristics
from sellby.solvers.proofs.certificate import certify
from sellby.solvers.search import screen, starts
from sellby.solvers.search.multistart import ascend
from sellby.solvers.search.starts import start_at

EXAMPLE = sellby.example("example1")


@pytest.fixture
def start_only_from(monkeypatch):
    def use(*point):
        def starting_points(cases, problems, *_, **__):
            values = dict(zip(["price", "markdown_time", "cycle_length"], point, strict=True))
            models = [problem.model for problem in problems]
            return [[start_at(model, "given", values)] * model.marks_down for model in models]

        monkeypatch.setattr(screen, "starting_points_together", starting_points)

    return use


def test_starts_are_deterministic_and_aim_at_every_regime():
    first = sellby.solve(EXAMPLE, starts=9)
    sellby.solve("example2")
    assert sellby.solve(EXAMPLE, starts=9).starts == first.starts
    assert len(first.starts) == 9
    assert {start.label for start in first.starts} == {"none", "timed", "immediate"}
    assert all(start.iterations and start.end_point for start in first.starts)


def test_a_start_that_fails_costs_only_itself(monkeypatch):
    ipopt, calls = registry.find_solver("ipopt").backend, []

    def run(job):
        calls.append(job)
        return 1 / 0 if len(calls) == 3 else ipopt.run(job)  # The first has no markdown.

    flaky = Backend(name="flaky", summary="", versions=dict, run=run)
    monkeypatch.setitem(registry.known_backends(), "flaky", flaky)
    result = sellby.solve(EXAMPLE, solver="flaky", starts=3)
    assert result.profit_rate == pytest.approx(73517.477, abs=5e-4)
    assert ["ZeroDivisionError" in start.status for start in result.starts] == [False, True, False]


@pytest.mark.parametrize("infeasible", [True, False])
def test_infeasibility_is_read_from_the_outcome_and_not_its_words(infeasible):
    def run(job):
        return Outcome(None, False, "perhaps infeasible", infeasible=infeasible)

    backend = Backend(name="wordy", summary="", versions=dict, run=run)
    solver = registry.Solver(backend, registry.as_profile("wordy"), {})
    case = case_of_model(sellby.build_model(EXAMPLE))
    problem = case.problem(case.marked)
    [start] = starts.starting_points(case, problem, count=1)
    assert ascend(problem, start, solver).settled == infeasible


def test_the_heuristic_takes_exact_steps_to_the_papers_policy():
    run = run_heuristic(EXAMPLE, start_price=600)
    assert run.steps[0] == pytest.approx((1, 600, 1.118, 2.873, 43271.4), rel=2e-4)
    assert (np.diff([step.profit_rate for step in run.steps]) >= 0).all()
    assert run.policy.profit_rate == pytest.approx(58105.742, abs=5e-4)


def test_the_heuristic_takes_the_same_steps_alone_as_among_others():
    scenarios = drawn(30, seed=4)
    together = run_heuristics(scenarios)
    assert together == [run_heuristic(scenario) for scenario in scenarios]
    assert len({len(run.steps) for run in together}) > 2


@pytest.mark.parametrize(("fields", "verdict"), [({}, "heuristic_worse"), ({"A": 4000}, "agrees")])
def test_the_cross_check(fields, verdict):
    assert sellby.solve(EXAMPLE, **fields).cross_check == verdict


def test_ipopt_restarts_from_a_heuristic_that_beats_it(start_only_from):
    start_only_from(600, 1, 1)
    result = sellby.solve(EXAMPLE, min_cycle=1, certify=False)
    assert (result.cross_check, result.starts[-1].label) == ("heuristic_better", "heuristic")
    assert result.profit_rate == pytest.approx(58105.742, abs=5e-4)


def test_handed_the_papers_optimum_the_certificate_finds_the_better_one(start_only_from):
    start_only_from(855.166, 0.85028, 4.1111)
    assert sellby.solve(EXAMPLE, certify=False).profit_rate == pytest.approx(58105.742, abs=5e-4)
    result = sellby.solve(EXAMPLE)
    assert result.profit_rate == pytest.approx(73517.477, abs=5e-4)
    assert result.starts[-1].label == "certificate"
    assert result.gap <= 1e-6


@pytest.mark.parametrize("s", drawn(40, seed=8), ids=lambda s: s.id)
@pytest.mark.parametrize("tolerance", [1e-7, 0.3])
def test_no_feasible_policy_exceeds_the_bound(s, tolerance):
    """With a loose tolerance the bound rests on large boxes, where a wrong relaxation shows."""
    [bound], _ = certify(Products.one(s.numbers()).as_array(), np.zeros(1), tolerance=tolerance)
    price, share, length = np.random.default_rng(0).random((3, 20_000))
    price = s.unit_cost + price * (s.demand_intercept / s.price_slope - s.unit_cost)
    length = 10 ** (8 * length - 4) / s.decay_rate
    profit, quantity = figures(s, price, np.clip(1.4 * share - 0.2, 0, 1) * length, length)
    assert profit[within_limits(s, price, length, quantity)].max() <= bound
    assert (sellby.solve(s, solver="fast", certify=False).profit_rate or 0) <= bound


def test_a_dynamic_programme_finds_the_basin_of_many_markdowns(root):
    scenario = sellby.read_scenario(root / "tests/faults/models/four_markdowns.toml")
    first = sellby.solve(scenario, starts=2, certify=False).starts[0]
    assert first.label == "dynamic programme"
    assert first.profit_rate == pytest.approx(29495.41, abs=0.005)


def test_a_row_whose_best_start_lies_low_is_still_solved(scenarios):
    """With a depth to choose, the way from that start to a lower optimum is uphill throughout."""
    row = scenarios.query("id == 'l0028'")
    found = sellby.solve_batch(row, markdowns=1, min_discount=0.1, jobs=1)
    assert found.profit_rate.item() == pytest.approx(53.6, abs=0.05)
