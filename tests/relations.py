"""Generated models that mix many features, and relations between their answers that must hold.

The relations need no oracle. Each answer's own figures are also checked against the ODE solver in
`balance.py`. To check many models with the proof on, each in a process of its own:

    python tests/relations.py 0 300
"""

import math
import subprocess
import sys
import sysconfig
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

import balance
import numpy as np
import pandas as pd
import pyomo.environ as pyo

import sellby

SAME = 2e-6
BOXES = 3000
"""The proof's budget. Every fifth model, as drawn, has the much larger default."""

# The powers of the units of money and of quantity in each field.
PER_UNIT = (1, -1)
DIMENSIONS = {
    **dict.fromkeys(["unit_cost", "holding_cost", "disposal_cost", "salvage_value"], PER_UNIT),
    **dict.fromkeys(["backlog_cost", "lost_sale_cost", "reference_price"], PER_UNIT),
    **dict.fromkeys(["max_price", "price_step"], PER_UNIT),
    **dict.fromkeys(["demand_intercept", "base_demand", "case_size", "max_quantity"], (0, 1)),
    "price_slope": (-1, 2),
    "order_cost": (1, 0),
    # The additions' own numbers.
    **dict.fromkeys(["duty", "surcharge", "moved_unit_cost"], PER_UNIT),
    **dict.fromkeys(["load", "pallet", "exactly", "cap"], (0, 1)),
    **dict.fromkeys(["fee", "rebate", "delivery", "moved_order_cost"], (1, 0)),
    "least_price": PER_UNIT,
}


@dataclass(frozen=True)
class Model:
    """`numbers` are those of the additions, which are in force if their number is there."""

    fields: dict
    numbers: dict = field(default_factory=dict)
    constraints: tuple = ()
    fixed: int | None = None

    def solve(self, **options):
        return sellby.solve(self.scenario, extend=self.extension, **options)

    @property
    def scenario(self):
        return sellby.Scenario(**self.fields, parameters=self.numbers, constraints=self.constraints)

    @property
    def extension(self):
        in_formulas = {"exactly", "cap", "least_price"}
        if self.fields.get("objective"):
            in_formulas |= {"moved_unit_cost", "moved_order_cost"}
        names, fixed = self.numbers.keys() - in_formulas, self.fixed
        return (lambda model: extend(model, names, fixed)) if names else None

    def added_profit(self, result):
        """Per unit of time, by plain arithmetic."""
        n, order, chosen = self.numbers, result.order_quantity, result.variables.get("chosen", 0)
        per_unit = n.get("duty", 0) + n.get("moved_unit_cost", 0) + chosen * n.get("surcharge", 0)
        rebate = n["rebate"] if "rebate" in n and order >= n["load"] * (1 - 1e-9) else 0
        per_cycle = rebate - n.get("delivery", 0) - n.get("moved_order_cost", 0) - per_unit * order
        return per_cycle / result.cycle_length - chosen * n.get("fee", 0)


def extend(m, names, fixed):
    n, order, length = m.parameter, m.order_quantity, m.cycle_length
    for name in names & {"duty", "moved_unit_cost"}:
        m.profit_rate.expr -= n[name] * order / length
    for name in names & {"delivery", "moved_order_cost"}:
        m.profit_rate.expr -= n[name] / length
    if "rebate" in names:
        m.profit_rate.expr += pyo.Expr_if(order >= n["load"], n["rebate"], 0) / length
    if "pallet" in names:
        m.pallets = pyo.Var(within=pyo.PositiveIntegers)
        m.whole_pallets = pyo.Constraint(expr=order == n["pallet"] * m.pallets)
    if "lift" in names:
        m.chosen = pyo.Var(within=pyo.Binary)
        m.demand_scale.expr = 1 + n["lift"] * m.chosen
        m.profit_rate.expr -= m.chosen * (n["surcharge"] * order / length + n["fee"])
        if fixed is not None:
            m.chosen.fix(fixed)


def draw(seed):
    r = np.random.default_rng([17, seed])
    cost, rate = 10 ** r.uniform(-0.3, 2), 10 ** r.uniform(1, 3)
    price, length = cost * r.uniform(1.7, 3), r.uniform(1.5, 4)
    order, earning = rate * length, rate * (price - cost)
    curve = str(r.choice(["elastic", "freshness", "ramp"], p=[0.5, 0.3, 0.2]))
    fields = {
        "demand": curve,
        "unit_cost": cost,
        "holding_cost": cost * r.uniform(0.01, 0.06),
        "order_cost": earning * length * r.uniform(0.03, 0.15),
        "decay_rate": r.uniform(0.02, 0.15),
    }
    if curve == "elastic":
        elasticity = price / (price - cost)
        fields |= {"base_demand": rate, "reference_price": price, "elasticity": elasticity}
    else:
        slope = rate / (price - cost)
        fields |= {"demand_intercept": rate + slope * price, "price_slope": slope}
    if curve == "ramp":
        fields |= {"decay_rate": r.uniform(0.4, 1), "ramp_time": r.uniform(1, 2)}
    fields |= {"discount": r.uniform(0.1, 0.35)} if r.random() < 0.3 else {"model": "no-markdown"}

    size = float(f"{order * r.uniform(0.1, 0.4):.2g}")
    options = [
        (0.3, {"case_size": size}),
        (0.25, {"price_step": float(f"{price * r.uniform(0.02, 0.06):.1g}")}),
        (0.15, {"time_step": 0.5}),
        (0.25, {"quantity_discounts": {order * r.uniform(0.7, 4): cost * r.uniform(0.8, 0.95)}}),
        (0.25, {"salvage_value": cost * r.uniform(0, 0.6)}),
        (0.25, {"backlog_cost": cost * r.uniform(0.1, 1), "backlog_decay": r.uniform(0.3, 2)}),
        (0.35, {"spoilage_rate": r.uniform(0.01, 0.12)}),
        (0.15, {"display_effect": r.uniform(0.002, 0.012), "max_cycle": length * 4}),
        (0.4, {"max_cycle": length * r.uniform(1, 8)}),
        (0.15, {"min_cycle": length * r.uniform(0.2, 0.9)}),
        (0.2, {"max_price": price * r.choice([1.1, 100])}),
    ]
    for share, more in options:
        fields |= more if r.random() < share else {}

    numbers, constraints = {}, ()
    if r.random() < 0.35:  # A grade to choose. Under elastic demand it may be ten times as dear.
        dearer = r.uniform(10, 30) if curve == "elastic" and r.random() < 0.6 else r.uniform(1, 1.3)
        lift = dearer ** (fields.get("elasticity", 2) - 1) * r.uniform(1.1, 2) - 1
        numbers |= {
            "lift": lift,
            "surcharge": cost * (dearer - 1),
            "fee": earning * r.uniform(0, 0.6),
        }
    movers = [
        {"duty": cost * r.uniform(10, 30)} if curve == "elastic" else {},
        {"rebate": order * cost * r.uniform(3, 12), "load": order * r.uniform(10, 20)},
        {"delivery": -fields["order_cost"] * r.uniform(0.99, 0.9999)},
    ]
    if r.random() < 0.45:
        numbers |= movers[r.integers(len(movers))]
    if "rebate" in numbers:  # Without a floor on the cycle, the rebate could be had without end.
        fields |= {"min_cycle": length * 0.5, "salvage_value": cost * r.uniform(0.3, 0.7)}
    if "duty" in numbers:
        fields["order_cost"] /= 20
    if (which := r.random()) < 0.1:
        numbers["exactly"], constraints = size * int(r.integers(2, 6)), ("Q == exactly",)
    elif which < 0.2:
        numbers["pallet"] = size * int(r.integers(2, 5))
    elif which < 0.26:
        constraints = (f"T == {max(round(length), 2)}",)
        (
            fields.pop("max_cycle", None),
            fields.pop("display_effect", None),
            fields.pop("min_cycle", 0),
        )
        numbers.pop("rebate", None), numbers.pop("load", None)
    return Model(fields, numbers, constraints)


class Checker:
    """Solves a model and its variants. `bounds` are checked against every value that they cover."""

    def __init__(self, seed, certify):
        self.model, self.random = draw(seed), np.random.default_rng([18, seed])
        self.options = {"certify": certify, "proof_boxes": BOXES}
        budget = None if seed % 5 == 0 else BOXES
        self.result = self.solved(self.model, certify=certify, proof_boxes=budget)
        self.value = value_of(self.result)

    def solved(self, model, **options):
        result = model.solve(**options or self.options)
        assert result.status != "failed", result.message
        if result.status == "solved":
            assert_earns_what_it_says(model, result)
        return result

    def assert_same(self, model, label, scale=1.0):
        result = self.solved(model)
        value = value_of(result) / scale
        if result.sense and not self.value > 0:  # Under an objective, a loss is an answer.
            assert value <= 0 or self.value == math.inf, f"{label}: {value}, not {self.value}"
            return
        self.assert_within_bounds(value, result, label, scale)
        is_same = math.isclose(value, self.value, rel_tol=SAME) or max(value, self.value) <= 0
        assert is_same, f"{label}: {value}, not {self.value}"

    def assert_within_bounds(self, value, result, label, scale=1.0, is_equivalent=True):
        """Even a bound within a box must hold, since the box is meant to hold the optimum."""
        if (bound := self.result.objective_bound) is not None:
            assert value <= bound * (1 + 1e-7), f"{label}: a false bound of {bound} below {value}"
        if is_equivalent and (bound := result.objective_bound) is not None and self.value > 0:
            assert self.value <= bound / scale * (1 + 1e-7), f"{label}: its own bound is false"


def value_of(result):
    if result.status == "invalid":
        assert result.unbounded, result.message
        return math.inf
    return {"solved": result.objective, "unprofitable": 0.0, "infeasible": -math.inf}[result.status]


def assert_earns_what_it_says(model, result):
    s, n = result.scenario, model.numbers
    scale = 1 + n.get("lift", 0) * result.variables.get("chosen", 0)
    scaled = {name: scale * value for name, value in s.numbers().items() if name in DEMAND_SIZES}
    policy = result.schedule, result.cycle_length, result.stockout_time, result.units_left
    figures = balance.integrated(s.replace(**scaled), *policy)
    order, earned = figures["order_quantity"], figures["profit_rate"] + model.added_profit(result)
    for least, cost in (s.quantity_discounts or {}).items():
        if result.order_quantity >= least * (1 - 1e-9):
            earned += (s.unit_cost - cost) * order / result.cycle_length
    assert math.isclose(order, result.order_quantity, rel_tol=1e-6, abs_tol=1e-6)
    turnover = (result.revenue + result.purchasing + result.order_cost) / result.cycle_length
    assert math.isclose(earned, result.objective, rel_tol=1e-6, abs_tol=1e-6 * turnover)
    steps = [(order, s.case_size), (order, n.get("pallet")), (result.price, s.price_step)]
    for amount, step in [*steps, (result.cycle_length, s.time_step)]:
        assert not step or math.isclose(amount / step, round(amount / step), rel_tol=1e-6)
    assert math.isclose(order, n.get("exactly", order), rel_tol=1e-6)
    assert order <= n.get("cap", math.inf) * (1 + 1e-6)


DEMAND_SIZES = ("demand_intercept", "price_slope", "base_demand")


def moving_a_cost_changes_nothing(c):
    """From its field to an extension, and to the objective."""
    fields, numbers, constraints = dict(c.model.fields), dict(c.model.numbers), c.model.constraints
    if "quantity_discounts" in fields or c.random.random() < 0.4:
        numbers["moved_order_cost"], fields["order_cost"] = fields["order_cost"], 0
        term = "moved_order_cost / T"
    else:
        numbers["moved_unit_cost"] = numbers["least_price"] = fields["unit_cost"]
        fields["unit_cost"], constraints = 0, (*constraints, "p >= least_price")
        term = "moved_unit_cost * Q / T"
    c.assert_same(Model(fields, numbers, constraints), "in an extension")
    fields["objective"] = f"max profit_rate - {term}"
    if c.value > 0:  # Otherwise the least loss is at no finite cycle.
        c.assert_same(Model(fields, numbers, constraints), "in the objective")


def a_limit_never_raises_the_optimum(c):
    model, best = c.model, c.result
    if best.status != "solved":
        tighter = replace(model, fields=model.fields | {"max_quantity": 1e3})
    elif c.random.random() < 0.5:
        cap = {"cap": best.order_quantity * c.random.uniform(0.3, 0.95)}
        tighter = Model(model.fields, model.numbers | cap, (*model.constraints, "Q <= cap"))
    else:
        highest = best.price * c.random.uniform(0.7, 0.98)
        tighter = replace(model, fields=model.fields | {"max_price": highest})
    result = c.solved(tighter)
    c.assert_within_bounds(value_of(result), result, "tighter", is_equivalent=False)
    assert value_of(result) <= max(c.value, 0) * (1 + SAME), f"{value_of(result)} tops {c.value}"


def a_vast_limit_changes_nothing(c):
    if c.value < math.inf:
        unset = [n for n in ("max_price", "max_cycle", "max_quantity") if n not in c.model.fields]
        vast = {name: 10 ** c.random.uniform(7, 12) for name in unset if c.random.random() < 0.7}
        c.assert_same(replace(c.model, fields=c.model.fields | vast), f"with {vast}")


def other_units_scale_the_answer(c):
    money, quantity = 10.0 ** c.random.choice([-3, -2, 2, 4]), 10.0 ** c.random.choice([-2, 0, 3])

    def converted(numbers):
        powers = {name: DIMENSIONS.get(name) for name in numbers}
        scales = {n: money ** p[0] * quantity ** p[1] for n, p in powers.items() if p}
        return numbers | {name: numbers[name] * scale for name, scale in scales.items()}

    fields = converted(c.model.fields)
    if tiers := fields.get("quantity_discounts"):
        fields["quantity_discounts"] = {
            q * quantity: x * money / quantity for q, x in tiers.items()
        }
    scaled = Model(fields, converted(c.model.numbers), c.model.constraints)
    c.assert_same(scaled, f"money × {money:g} and quantity × {quantity:g}", money)


def the_best_fixed_integer_is_the_free_optimum(c):
    if "lift" in c.model.numbers:
        results = [c.solved(replace(c.model, fixed=value)) for value in (0, 1)]
        for result in results:
            c.assert_within_bounds(value_of(result), result, "fixed", is_equivalent=False)
        best = max(map(value_of, results))
        assert math.isclose(best, c.value, rel_tol=SAME) or max(best, c.value) <= 0, (best, c.value)


def every_command_keeps_the_model_or_refuses(c):
    if c.result.status == "solved":
        with tempfile.TemporaryDirectory() as folder:
            for check in (_simulated, _exported, _in_a_portfolio, _reported, _varied):
                check(c.model, c.result, Path(folder))


def _as_table(model):
    fields = dict(model.fields)
    settings = {
        name: fields.pop(name) for name in ("model", "quantity_discounts") if name in fields
    }
    settings |= {"constraints": model.constraints, "extend": model.extension}
    return pd.DataFrame([fields | model.numbers]), settings


def _simulated(model, result, folder):
    table, settings = _as_table(model)
    row = sellby.solve_batch(table, jobs=1, **settings).iloc[0]
    assert math.isclose(row.profit_rate, result.profit_rate, rel_tol=SAME), (
        f"batch: {row.profit_rate}"
    )
    for plan in (result, row):
        try:
            run = sellby.simulate(plan, cycles=10)
        except sellby.SellbyError as error:
            assert "cannot" in str(error), error
            continue
        assert math.isclose(run.planned_profit_rate, result.profit_rate, rel_tol=1e-5)
        if run.best_order_quantity and "exactly" in model.numbers:
            assert run.best_order_quantity == run.order_quantity
        assert not (run.best_order_quantity and "pallet" in model.numbers)


def _exported(model, result, folder):
    """The file's starting point is within its bounds, and an outside solver values it alike."""
    sellby.export(model.scenario, folder / "m.nl", extend=model.extension)
    lines = [line.partition("#")[0].split() for line in (folder / "m.nl").read_text().splitlines()]
    names, first = (folder / "m.col").read_text().split(), lines.index(["b"]) + 1
    bounds = dict(zip(names, lines[first:], strict=False))
    for name in {"price", "cycle_length", "units_left"} & bounds.keys():
        _, low, high = map(float, bounds[name])
        assert low <= getattr(result, name) <= high, f"export bounds {name} at {low}, {high}"
    is_smooth = not {"case_size", "price_step", "time_step", "quantity_discounts"} & {*model.fields}
    if is_smooth and not {"lift", "pallet", "rebate"} & {*model.numbers}:
        pounce = Path(sysconfig.get_path("scripts"), "pounce")
        flags = ["mu_init=1e-9", "bound_push=1e-9", "bound_frac=1e-9"]
        log = subprocess.run([pounce, folder / "m.nl", "-AMPL", *flags], capture_output=True).stdout
        *_, line = (line for line in log.decode().splitlines() if line.startswith("Objective..."))
        assert math.isclose(abs(float(line.split()[-1])), result.profit_rate, rel_tol=1e-4), line


def _in_a_portfolio(model, result, folder):
    table, settings = _as_table(model)
    plan = sellby.portfolio(table, {"Q": 1e3 * result.order_quantity}, **settings)
    assert math.isclose(plan.profit_rate, result.profit_rate, rel_tol=SAME), "portfolio"


def _reported(model, result, folder):
    if model.extension and result.extended:  # Otherwise the page's studies take a minute.
        sellby.report(result, folder / "page.html")
        assert "they need the extension" in (folder / "page.html").read_text(encoding="utf-8")


def _varied(model, result, folder):
    holding = model.fields["holding_cost"]
    study = sellby.sensitivity(model.scenario, {"holding_cost": [holding]}, extend=model.extension)
    assert math.isclose(study.table.profit_rate[0], result.profit_rate, rel_tol=SAME), "sensitivity"


RELATIONS = [
    moving_a_cost_changes_nothing,
    a_limit_never_raises_the_optimum,
    a_vast_limit_changes_nothing,
    other_units_scale_the_answer,
    the_best_fixed_integer_is_the_free_optimum,
    every_command_keeps_the_model_or_refuses,
]


def check(seed, certify):
    """A line on the model, which ends with each relation that it breaks."""
    began, broken = time.perf_counter(), []
    checker = Checker(seed, certify)
    for relation in RELATIONS:
        try:
            relation(checker)
        except AssertionError as error:
            place = traceback.extract_tb(error.__traceback__)[-1].line
            broken.append(f"BROKEN {relation.__name__}: {str(error) or place}")
    result, seconds = checker.result, time.perf_counter() - began
    evidence = "proved" if result.proved else f"{result.bound_scope}, gap {result.gap}"
    return "; ".join([f"{result.status} ({evidence}) in {seconds:.0f} s", *broken])


def check_apart(seed, flags):
    command = [sys.executable, __file__, str(seed), *flags]
    run = subprocess.run(command, capture_output=True, text=True)
    return f"BROKEN exit {run.returncode}: {run.stderr[-300:]}" if run.returncode else run.stdout


if __name__ == "__main__":
    flags = [word for word in sys.argv[1:] if word == "--no-certify"]
    numbers = [int(word) for word in sys.argv[1:] if word not in flags]
    if len(numbers) == 1:
        print(check(*numbers, certify=not flags), end="")
        sys.exit()
    seeds, broken = range(*numbers), 0
    with ThreadPoolExecutor(2) as pool:
        for seed, line in zip(seeds, pool.map(lambda s: check_apart(s, flags), seeds), strict=True):
            print(seed, line, flush=True)
            broken += "BROKEN" in line
    sys.exit(f"{broken} broken" if broken else 0)
