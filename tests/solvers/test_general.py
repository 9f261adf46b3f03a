"""`SolverFactory("sellby")` on models with several products, or with none."""

import subprocess
import sys

import classics
import numpy as np
import pyomo.environ as pyo
import pytest
from balance import maximum, simple
from pyomo.contrib import pyros
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import sellby

E1 = sellby.example("example1").replace(min_cycle=1)
DEMANDS = [(440, 0.5, 0.8), (540, 0.5, 0.98), (620, 0.55, 1.2)]
SCENARIOS = [E1.replace(a=a, b=b, λ=decay) for a, b, decay in DEMANDS]
POLICY = ("price", "markdown_time", "cycle_length")


def solved(model, **options):
    solver = pyo.SolverFactory("sellby")
    return solver.solve(model, options=options).solver.termination_condition, solver


def with_blocks(scenarios, shared=POLICY):
    def product(_, k):
        block = sellby.build_model(scenarios[k])
        block.objective.deactivate()
        return block

    model = pyo.ConcreteModel()
    model.s = pyo.Block(range(len(scenarios)), rule=product)
    model.common = pyo.Var(shared)
    model.same = pyo.Constraint(
        model.s.index_set(),
        shared,
        rule=lambda m, k, name: m.s[k].component(name) == m.common[name],
    )
    model.mean = pyo.Objective(
        expr=sum(block.profit_rate for block in model.s.values()) / len(scenarios),
        sense=pyo.maximize,
    )
    return model


def maximise_the_least(model):
    model.mean.deactivate()
    model.least = pyo.Var()
    model.below = pyo.Constraint(
        model.s.index_set(), rule=lambda m, k: m.least <= m.s[k].profit_rate
    )
    model.worst = pyo.Objective(expr=model.least, sense=pyo.maximize)


@pytest.mark.boxes
@pytest.mark.parametrize("problem", classics.OPTIMA, ids=lambda problem: problem.__name__)
def test_a_well_known_problem_is_solved_and_proved(problem):
    model = problem()
    ending, solver = solved(model)
    assert ending == "optimal"
    best = classics.OPTIMA[problem]
    assert model.goal() == pytest.approx(best, rel=1e-7, abs=1e-9)
    assert solver.result.objective_bound == pytest.approx(best, rel=1.1e-6, abs=1e-6)
    assert all(row.slack() > -1e-6 for row in model.rows.values())


def test_without_a_proof_an_optimum_is_only_called_local():
    ending, solver = solved(classics.rastrigin(), certify=False)
    assert (ending, solver.result.objective_bound) == ("locallyOptimal", None)


def test_scenarios_that_share_a_policy_in_the_mean_and_in_the_worst_case():
    model = with_blocks(SCENARIOS)
    _, solver = solved(model)
    assert model.mean() == pytest.approx(62338.0432, rel=1e-8)
    policy = [model.common[name].value for name in POLICY]
    assert policy == pytest.approx([855.58, 0.8709, 4.1418], rel=5e-5)
    assert solver.policies["s[2]"].profit_rate == pytest.approx(model.s[2].profit_rate())

    maximise_the_least(model)
    solved(model)
    assert model.worst() == pytest.approx(56906.9974, rel=1e-8)
    policy = [model.s[1].component(name).value for name in POLICY]
    assert policy == pytest.approx([839.67, 0.9170, 3.6634], rel=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_of_drawn_scenarios_matches_brute_force(seed):
    random = np.random.default_rng(seed)
    draws = random.uniform([470, 0.5, 0.8], [620, 0.55, 1.15], (5, 3))
    scenarios = [E1.replace(a=a, b=b, λ=decay, spoilage_rate=0.02) for a, b, decay in draws]
    model = with_blocks(scenarios)
    maximise_the_least(model)
    solved(model)

    def least(x):
        return np.min([simple(s, x[0], x[1] * x[2], x[2])[0] for s in scenarios], axis=0)

    top = min(draws[:, 0] / draws[:, 1])
    right = max(maximum(least, [(200, top), shares, (1, 8)]) for shares in [(0, 0.6), (0.6, 1)])
    assert model.worst() == pytest.approx(right, rel=1e-6)


def test_scenarios_may_each_have_a_markdown_time_of_their_own():
    scenarios = [*SCENARIOS, E1.replace(min_cycle=3, h=160), E1.replace(β=0.1, α=0.2)]
    model = with_blocks(scenarios, shared=("price", "cycle_length"))
    _, solver = solved(model)
    assert len({policy.regime for policy in solver.policies.values()}) > 1

    def mean(x):
        price, length = np.asarray(x)[..., None]
        times = length * np.linspace(0, 1, 201)
        return np.mean([simple(s, price, times, length)[0].max(-1) for s in scenarios], axis=0)

    on_a_grid = max(mean([price, length]) for price in range(500, 881, 20) for length in (3, 4))
    here = mean([model.common["price"].value, model.common["cycle_length"].value])
    assert on_a_grid < here <= model.mean() <= here * (1 + 1e-4)


def test_products_that_share_nothing_each_get_their_own_optimum():
    scenarios = [
        E1,
        sellby.example("example1"),
        E1.replace(constraints="markdown_price >= 900"),
        E1.replace(price_step=25, min_markdown_time=1.5),
    ]
    model = with_blocks(scenarios, shared=())
    _, solver = solved(model)
    alone = [sellby.solve(scenario).profit_rate for scenario in scenarios]
    assert [p.profit_rate for p in solver.policies.values()] == pytest.approx(alone, rel=1e-7)
    assert [block.profit_rate() for block in model.s.values()] == pytest.approx(alone, rel=1e-7)


def test_a_shared_decision_may_lie_outside_one_products_box():
    slow = sellby.Scenario(a=5000, b=5, λ=0, c=200, h=0.01, A=4e5, model="no-markdown")
    quick = E1.replace(model="no-markdown", min_cycle=None)
    model = with_blocks([quick, slow], shared=("cycle_length",))
    solved(model)
    assert model.common["cycle_length"].value > quick.demand_intercept / quick.holding_cost * 4

    def mean(x):
        return (simple(quick, x[0], x[2], x[2])[0] + simple(slow, x[1], x[2], x[2])[0]) / 2

    quick, slow = quick.replace(discount=0), slow.replace(discount=0)
    bounds = [(200, 1000), (200, 1000), (50, 400)]
    assert model.mean() == pytest.approx(maximum(mean, bounds), rel=1e-5)


def test_a_merged_equality_still_has_its_dual():
    values = []
    for shift in (-0.01, 0.01, 0):
        model = with_blocks(SCENARIOS[:2])
        model.same[1, "price"].set_value(model.s[1].price - model.common["price"] == shift)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solved(model)
        values.append(model.mean())
    slope = (values[1] - values[0]) / 0.02
    assert model.dual[model.same[1, "price"]] == pytest.approx(slope, rel=1e-4)


def test_each_block_is_audited():
    model = with_blocks([E1], shared=())
    model.coarse = sellby.build_model(E1, nodes=3)
    model.coarse.objective.deactivate()
    model.mean.expr += model.coarse.profit_rate
    ending, solver = solved(model)
    assert ending == "solverFailure"
    assert "failed the audit" in solver.result.message


@pytest.mark.boxes
def test_integers_and_logic_need_no_product():
    model = pyo.ConcreteModel()
    model.n, model.x = pyo.Var(within=pyo.Integers, bounds=(-9, 9)), pyo.Var(bounds=(-5, 5))
    model.apart = Disjunction(expr=[[model.x <= model.n - 1], [model.x >= model.n + 1.5]])
    model.goal = pyo.Objective(expr=(model.n - 2.4) ** 2 + abs(model.x - 2.2))
    assert solved(model)[0] == "optimal"
    assert (model.n.value, model.x.value) == pytest.approx((3, 2))


@pytest.mark.boxes
@pytest.mark.parametrize(
    ("goal", "rows", "ending"),
    [
        (lambda x, y: x, lambda x, y: [x**2 + y**2 <= 1, x + y >= 2], "infeasible"),
        (lambda x, y: x, lambda x, y: [x == y, x >= 2, y <= 1], "infeasible"),
        (lambda x, y: x + y**2, lambda x, y: [], "unbounded"),
        (lambda x, y: -x * y, lambda x, y: [x == y], "unbounded"),
        (None, lambda x, y: [x**2 + y**2 == 4, x * y >= 1], "optimal"),
        (lambda x, y: (x - 3e6) ** 2 + (y + 2) ** 2, lambda x, y: [], "locallyOptimal optimal"),
    ],
)
def test_each_ending_is_reported(goal, rows, ending):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.rows = pyo.ConstraintList(rule=rows(model.x, model.y))
    if goal:
        model.goal = pyo.Objective(expr=goal(model.x, model.y))
    found, _ = solved(model)
    assert found in ending.split()
    if "optimal" in ending:
        assert all(row.slack() > -1e-7 for row in model.rows.values())
        assert not goal or model.goal() == pytest.approx(0, abs=1e-9)


@pytest.mark.boxes
@pytest.mark.parametrize(
    ("bounds", "goal", "endings", "best"),
    [
        ((0, 300), lambda x: -pyo.exp(x), "optimal", -np.exp(300)),
        ((0, 4), lambda x: pyo.sqrt(x) + x, "optimal", 0),
        ((-4, 4), lambda x: pyo.sqrt(x - 1) + x, "optimal feasible", 1),
        ((-1, 1), lambda x: 1 / x, "unbounded", None),
        ((2, 1), lambda x: x, "infeasible", None),
        ((0, 1), lambda x: 7, "optimal", 7),
    ],
)
def test_an_awkward_objective_of_one_variable(bounds, goal, endings, best):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds)
    model.goal = pyo.Objective(expr=goal(model.x))
    ending, solver = solved(model, proof_boxes=3000)
    assert ending in endings.split()
    assert solver.result.objective == (best and pytest.approx(best, rel=1e-3))


@pytest.mark.boxes
@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi"])  # By default HiGHS takes linear ones.
@pytest.mark.parametrize(
    ("top", "goal", "rows", "best"),
    [
        (None, lambda x, y, z: z, lambda x, y, z: [z <= x - y, x - y <= 1], 1),
        (None, lambda x, y, z: z, lambda x, y, z: [z == x - y, x - y <= 100], 100),
        (None, lambda x, y, z: y, lambda x, y, z: [y <= x, y <= 1e9 + z - z**2], 1e9 + 0.25),
        (None, lambda x, y, z: x, lambda x, y, z: [x - y >= 1, y - x >= 1], None),
        (1e12, lambda x, y, z: x, lambda x, y, z: [x >= y + 1, y >= x + 1], None),
        (1e8, lambda x, y, z: x, lambda x, y, z: [y >= x + 1, (x - y - 1) * (y - 10) >= 0], 9),
        (10, lambda x, y, z: x + 100 * z, lambda x, y, z: [x >= 5, x + 1e12 * z <= 3 + 1e12], 10),
    ],
)
def test_vast_values_excuse_no_broken_constraint(top, goal, rows, best, solver):
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = (pyo.Var(bounds=(0, top)) for _ in range(3))
    if top == 10:
        model.z.domain = pyo.Binary
    model.rows = pyo.ConstraintList(rule=rows(model.x, model.y, model.z))
    model.goal = pyo.Objective(expr=goal(model.x, model.y, model.z), sense=pyo.maximize)
    ending, _ = solved(model, solver=solver, proof_boxes=500)
    if best is None:
        assert ending in ("infeasible", "noSolution", "solverFailure")  # None claims a solution.
    else:
        assert ending in ("optimal", "locallyOptimal")
        assert model.goal() == pytest.approx(best, rel=1e-6)
        assert min(row.slack() for row in model.rows.values()) > -1e-3


def test_a_linear_programme_with_integers_is_proved_at_any_size():
    weights, worths = np.random.default_rng(0).integers(5, 50, (2, 60)).tolist()
    best = np.zeros(sum(weights) // 3 + 1)
    for weight, worth in zip(weights, worths, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + worth)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(60), within=pyo.Binary)
    model.fits = pyo.Constraint(expr=np.dot(weights, model.x) <= len(best) - 1)
    model.goal = pyo.Objective(expr=np.dot(worths, model.x), sense=pyo.maximize)
    assert (solved(model)[0], model.goal()) == ("optimal", best[-1])
    model.odd = pyo.Constraint(expr=2 * sum(model.x.values()) == 21)
    assert solved(model)[0] == "infeasible"


def test_a_discretised_differential_equation():
    model = pyo.ConcreteModel()
    model.t = ContinuousSet(bounds=(0, 1))
    model.x, model.rate = pyo.Var(model.t, initialize=1), pyo.Var(bounds=(0, 5))
    model.slope = DerivativeVar(model.x)
    model.decay = pyo.Constraint(model.t, rule=lambda m, t: m.slope[t] == -m.rate * m.x[t])
    model.x[0].fix(1)
    model.goal = pyo.Objective(expr=(model.x[1] - 0.5) ** 2)
    with pytest.raises(sellby.SellbyError, match="DerivativeVar"):
        solved(model)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=2, ncp=3)
    solved(model, starts=1)
    assert model.rate.value == pytest.approx(np.log(2), rel=1e-5)


@pytest.mark.parametrize("count", [4, 6])
def test_many_products_may_all_have_to_go_without_a_markdown(count):
    scenario = E1.replace(min_markdown_time=2, max_cycle=1.5)
    model = with_blocks([scenario] * count, shared=())
    solved(model)
    assert model.mean() == pytest.approx(sellby.solve(scenario).profit_rate, rel=1e-8)


def test_the_analysts_own_expressions_keep_pyomos_meaning_of_markdown_price():
    model = with_blocks([E1.replace(max_cycle=1.2)], shared=())
    model.mean.expr += 10 * model.s[0].markdown_price
    model.floor = pyo.Constraint(expr=model.s[0].markdown_price >= 500)
    _, solver = solved(model)
    assert model.mean() == pytest.approx(solver.result.objective, rel=1e-9)
    assert model.floor.slack() == pytest.approx(0, abs=1e-6)


def test_a_model_of_a_few_hundred_variables():
    """The chain of Luksan and Vlcek's first problem has its least value, 0, with every x at 1."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(200), initialize=0.5, bounds=(-2, 2))
    terms = (100 * (x[k] ** 2 - x[k + 1]) ** 2 + (x[k] - 1) ** 2 for k in range(199))
    model.goal = pyo.Objective(expr=sum(terms))
    model.rows = pyo.Constraint(range(199), rule=lambda _, k: x[k] + x[k + 1] ** 2 <= 3)
    assert solved(model)[0] == "locallyOptimal"
    assert model.goal() == pytest.approx(0, abs=1e-9)


@pytest.mark.boxes
def test_the_new_interface(capsys):
    model = classics.hs71()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = NewSolverFactory("sellby").solve(model, tee=True, solver_options={"starts": 5})
    assert results.solution_status is SolutionStatus.optimal
    assert results.objective_bound <= results.incumbent_objective == pytest.approx(17.0140173)
    assert [x.value for x in model.x.values()] == pytest.approx([1, 4.743, 3.82115, 1.37941], 1e-5)
    assert [model.dual[row] for row in model.rows.values()] == pytest.approx(
        [0.552294, -0.161469], abs=1e-6
    )
    assert results.solution_loader.get_reduced_costs()[model.x[0]] == pytest.approx(1.087871)
    assert "globally optimal" in capsys.readouterr().out


def test_the_new_interface_takes_products_and_loads_when_asked():
    solver = NewSolverFactory("sellby")
    for model, value in [(sellby.build_model(E1), 58105.74), (with_blocks(SCENARIOS), 62338.04)]:
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        before = pyo.value(objective)
        results = solver.solve(model, load_solutions=False)
        assert pyo.value(objective) == before
        results.solution_loader.load_vars()
        assert pyo.value(objective) == pytest.approx(value, abs=0.005)
        assert all(policy.regime == "timed" for policy in results.extra_info.policies.values())

    impossible = sellby.build_model(E1, max_price=100)
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(impossible)
    results = solver.solve(
        impossible, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition is TerminationCondition.provenInfeasible


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["sellby, {}", "{}, sellby", "sellby, pyomo.environ, {}"])
def test_the_new_interface_has_it_whichever_is_imported_first(imports):
    imports = imports.format("pyomo.contrib.solver.common.factory as new")
    script = f"import {imports}; print(new.SolverFactory('sellby').available())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "FullLicense\n"


@pytest.mark.slow
@pytest.mark.boxes
def test_pyros_agrees_with_the_worst_case():
    model, solver = sellby.build_model(SCENARIOS[1]), pyo.SolverFactory("sellby")
    results = pyo.SolverFactory("pyros").solve(
        model,
        first_stage_variables=[model.component(name) for name in POLICY],
        second_stage_variables=[],
        uncertain_params=[model.demand_intercept, model.price_slope, model.decay_rate],
        uncertainty_set=pyros.DiscreteScenarioSet(DEMANDS),
        local_solver=solver,
        global_solver=solver,
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
    )
    assert results.pyros_termination_condition is pyros.pyrosTerminationCondition.robust_optimal
    assert results.final_objective_value == pytest.approx(56906.9974, rel=1e-8)
    assert model.price.value == pytest.approx(839.67, abs=0.005)
