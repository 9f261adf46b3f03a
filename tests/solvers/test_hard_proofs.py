"""Models with many decisions are proved, and their bounds hold against an independent oracle."""

import balance
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import sellby
from sellby.models.quadrature import Mesh
from sellby.solvers.case import case_of_scenario
from sellby.solvers.proofs.boxes import Cover
from sellby.solvers.proofs.long_cycles import long_cycle_bound
from sellby.solvers.proofs.paths import Paths, Phase
from sellby.solvers.proofs.schedules import Schedules

pytestmark = pytest.mark.boxes

COSTS = {"unit_cost": 4, "holding_cost": 0.15, "order_cost": 90, "decay_rate": 0.12}
LINEAR = COSTS | {"demand_intercept": 260, "price_slope": 18, "max_cycle": 8}
CURVES = {
    "elastic": COSTS
    | {"demand": "elastic", "base_demand": 100, "reference_price": 9, "elasticity": 1.8}
    | {"max_cycle": 8, "max_price": 18},
    "freshness": LINEAR | {"demand": "freshness"},
    "ramp": LINEAR | {"demand": "ramp", "decay_rate": 0.6, "ramp_time": 1.2},
}
BACKLOG = {"backlog_cost": 2, "backlog_decay": 1}
WEIBULL = {"spoilage_rate": 0.1, "spoilage_shape": 1.6, "spoilage_delay": 0.4, "disposal_cost": 1}


def scenario(curve, **fields):
    return sellby.Scenario(**{k: v for k, v in (CURVES[curve] | fields).items() if v is not None})


def problem_of(s):
    case = case_of_scenario(s, None, Mesh())
    return case.problem(case.marked)


def trucks(model):
    model.trucks = pyo.Var(within=pyo.PositiveIntegers)
    model.loaded = pyo.Constraint(expr=model.order_quantity <= 70 * model.trucks)
    model.profit_rate.expr -= 30 * model.trucks / model.cycle_length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "fields", "extend"),
    [
        ("freshness", BACKLOG | {"salvage_value": 1, "quantity_discounts": {250: 3.6}}, None),
        ("freshness", BACKLOG | {"salvage_value": 1, "case_size": 40, "max_cycle": None}, None),
        ("elastic", BACKLOG | {"display_effect": 0.01}, None),
        ("ramp", {"objective": "max profit_rate * T / revenue"}, None),
        ("ramp", {"spoilage_rate": 0.05, "max_cycle": None}, None),
        ("elastic", {}, trucks),
    ],
)
def test_boxes_prove_a_model_with_many_decisions(curve, fields, extend):
    assert sellby.solve(scenario(curve, discount=0.2, **fields), extend=extend).proved


def test_a_rate_of_spoilage_that_may_be_chosen_as_0_is_proved():
    def preservation(model):
        model.theta = pyo.Var(bounds=(0, 1))
        model.spoilage_scale.expr = model.theta
        model.demand_scale.expr = 1 - model.theta / 4
        upkeep = 13 / 8 * (1 - model.theta) ** 2 * model.holding
        model.profit_rate.expr -= upkeep / model.cycle_length

    fields = {"demand": 100, "c": 0, "h": 8, "A": 50, "spoilage_rate": 1, "disposal_cost": 10}
    result = sellby.solve(fields, objective="min cost_rate", extend=preservation)
    assert result.proved
    assert 376.353 <= result.objective_bound <= 376.35425


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "per_unit"), [("elastic", False), ("freshness", False), ("ramp", True)]
)
@np.errstate(all="ignore")
def test_each_good_policy_stays_in_a_box_that_bounds_it(curve, per_unit):
    """The target is far below the optimum, so every policy that beats it must be kept."""
    stock = BACKLOG | {"spoilage_rate": 0.05, "display_effect": 0.01, "salvage_value": 1}
    s = scenario(curve, discount=0.2, objective="max TP / Q" if per_unit else None, **stock)
    random = np.random.default_rng(0)
    problem, policies = problem_of(s), []
    for _ in range(25):
        price, length, left = random.uniform([7, 1, 0], [10, 2.5, 3])
        end = length * min(random.uniform(0.7, 1.1), 1)
        start = end * np.clip(random.uniform(-0.1, 1.1), 0, 1)
        figures = balance.integrated(s, [(0, price), (start, 0.8 * price)], length, end, left)
        value = figures["profit_rate"] / (figures["order_quantity"] if per_unit else 1)
        policies.append(([price, length, start, end, left], value))
    target = min(value for _, value in policies) - 1e-6
    cover = Cover(problem, np.array(policies[0][0]), [problem.implied])
    for _ in range(22):
        cover.refine(target, 256)
    for x, value in policies:
        holds = ((cover.open.lower <= x) & (x <= cover.open.upper)).all(axis=1)
        assert cover.open.bound[holds].max() >= value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "fields"),
    [
        ("elastic", {"markdowns": 1, "spoilage_rate": 0.1, "max_cycle": None, "max_price": None}),
        ("elastic", {"markdowns": 2, "min_price": 12, "max_price": 12} | WEIBULL),
        ("freshness", {"markdowns": 3, "min_cycle": 5, "spoilage_rate": 0.1, "salvage_value": 1}),
        ("ramp", {"markdowns": 2, "min_discount": 0.1, "min_markdown_time": 1.5} | WEIBULL),
    ],
)
@np.errstate(all="ignore")
def test_staged_markdowns_are_proved_and_every_grid_bounds_them(curve, fields):
    s = scenario(curve, **fields)
    result = sellby.solve(s, proof_gap=1e-5)
    best = balance.integrated(s, list(result.schedule), result.cycle_length)["profit_rate"]
    assert result.bound_scope == "everywhere"
    assert best <= result.upper_bound <= best * (1 + 1e-5)

    # The first grid is laid around a poor policy, and the targets are out of reach.
    for share in (0.5, 0.99, 0.9999):
        grid = Schedules(s, [problem_of(s)], 1.7 * result.price, 0.7, share * best)
        assert grid.refine(share * best, share * best)
        assert best <= grid.bound <= best * (3 - 2 * share)


@pytest.mark.slow
def test_the_grid_finds_a_schedule_that_the_starts_miss():
    demand = "200*exp(-price/5 - age/8) * (1 + 0.8*exp(-((price - 6.13)/0.03)^2))"
    fields = COSTS | {"demand": demand, "markdowns": 2, "max_cycle": 8, "max_price": 20}
    del fields["decay_rate"]
    result = sellby.solve(fields, proof_gap=1e-4)
    assert pytest.approx(result.lowest_price, abs=0.01) == 6.13
    assert result.profit_rate <= result.upper_bound <= result.profit_rate * (1 + 1e-4)


def test_a_limit_that_the_grid_leaves_out_makes_its_bound_loose():
    s = scenario("freshness", markdowns=3, min_cycle=4)
    free = sellby.solve(s, certify=False)
    limited = sellby.solve(s, max_discount=0.01, proof_boxes=1)
    assert limited.profit_rate < free.profit_rate <= limited.upper_bound
    assert "max_discount" in limited.proof


@np.errstate(all="ignore")
def test_the_recursion_finds_the_best_of_all_paths():
    random, ages = np.random.default_rng(3), np.array([0, 1, 1.5, 3, 4])
    phases = [Phase(random.normal(1, 2, (3, 4)), random.random((3, 4))) for _ in range(3)]

    def best_from(start, top, rest):
        if not rest:
            return {start: -1.0}
        (earned, bonus), most = rest[0], {}
        for row, end in np.ndindex(top + 1, len(ages)):
            if end >= start:
                own = earned[row, start:end].sum()
                if end > start:
                    own += bonus[row, start] + bonus[row, end - 1]
                for last, later in best_from(end, row, rest[1:]).items():
                    most[last] = max(most.get(last, -np.inf), own + later)
        return most

    rates = [value / ages[last] for last, value in best_from(0, 2, phases).items() if last >= 2]
    assert Paths(phases, ages, 1.0, min_cycle=1.5).best_rate == pytest.approx(max(rates))


@pytest.mark.slow
@pytest.mark.parametrize("curve", CURVES)
@np.errstate(all="ignore")
def test_no_long_cycle_beats_the_bound_on_long_cycles(curve):
    s = scenario(curve, discount=0.1, ramp_time=4, backlog_cost=0.3, spoilage_rate=0.02)

    def loss(x):
        price, start, end = x[0], x[1] * x[2], x[2]
        return -balance.integrated(s, [(0, price), (start, 0.9 * price)], 12, end)["profit_rate"]

    found = optimize.minimize(loss, [8, 0.5, 2], bounds=[(4, 10), (0, 1), (0, 3)], tol=1e-3)
    assert 0 < -found.fun <= long_cycle_bound(s, 12, 9, np.inf) < -2 * found.fun
