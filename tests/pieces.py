"""Random additions that are not smooth, and brute force over their smooth pieces.

The brute force shares no code with sellby. To check more seeds than the tests do:

    python tests/pieces.py 0 500
"""

import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy import optimize

import sellby

ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(32)
SHARES, WEIGHTS = ((ROOTS + 1) / 2) ** 2, WEIGHTS * (ROOTS + 1) / 2


class Piece(NamedTuple):
    """Of a policy's figures: what is added to the objective, and what must be at least 0."""

    gain: Callable = lambda f: 0
    needs: Callable = lambda f: []
    factor: Callable | None = None  # On demand, given price, age and whether it is marked down.
    kinks: Callable = lambda price: []


class Addition(NamedTuple):
    pieces: list[Piece]
    fields: dict | None = None
    extend: Callable | None = None


def ramp(s, price, age, marked):
    lift = (age / s.ramp_time) ** (s.ramp_exponent * marked)
    return (s.demand_intercept - s.price_slope * price) * np.exp(-s.decay_rate * age) * lift


RAMP = "(a - b*price) * exp(-lambda*age) * where(marked_down == 1, (age/tau)**beta, 1)"


def figures_of(s, piece, p, t1, length, marks):
    p, t1, length = np.broadcast_arrays(p, t1, length)
    low = p * (1 - s.discount * marks)
    quantity = revenue = aged = 0
    for start, end, price, marked in ((0 * t1, t1, p, 0), (t1, length, low, 1)):
        cuts = np.sort([start, *(np.clip(k, start, end) for k in piece.kinks(price)), end], axis=0)
        for a, b in itertools.pairwise(cuts):
            ages, charged = a[..., None] + (b - a)[..., None] * SHARES, price[..., None]
            factor = piece.factor(charged, ages, marked) if piece.factor else 1
            units = (b - a)[..., None] * WEIGHTS * ramp(s, charged, ages, marked) * factor
            quantity, aged = quantity + units.sum(-1), aged + (units * ages).sum(-1)
            revenue = revenue + price * units.sum(-1)
    profit = (revenue - s.unit_cost * quantity - s.holding_cost * aged - s.order_cost) / length
    return SimpleNamespace(
        p=p, t1=t1, T=length, Q=quantity, low=low, revenue=revenue, TP=profit, marks=marks
    )


def judged(s, piece, f):
    """The objective, and all that must be at least 0."""
    limits = [1 - f.Q / s.max_quantity] if s.max_quantity else []
    return f.TP + piece.gain(f), np.array([*limits, *piece.needs(f), 1 + 0 * f.Q])


def box(s):
    top = min(s.demand_intercept / s.price_slope, s.max_price or math.inf)
    lengths = s.min_cycle or 1e-4 / s.decay_rate, s.max_cycle or 25 / s.decay_rate
    return np.array([[max(s.unit_cost, s.min_price or 0) / top, 1], [0, 1], np.log(lengths)]), top


def brute_force(s, pieces, scale):
    """On each piece, with and without a markdown: a grid, and SLSQP from its best points."""
    (bounds, top), best = box(s), -math.inf
    for marks in (0, 1):
        axes = [np.linspace(*ends, n) for ends, n in zip(bounds, (21, 15, 36), strict=True)]
        grid = np.array(np.meshgrid(axes[0], axes[1] ** 1.5 if marks else [1.0], axes[2])).reshape(
            3, -1
        )
        on_grid = {}
        for piece in pieces:

            def at(x, piece=piece, marks=marks):
                length = np.exp(x[2])
                return figures_of(
                    s, piece, x[0] * top, (x[1] if marks else 1) * length, length, marks
                )

            if piece.factor not in on_grid:
                on_grid[piece.factor] = at(grid)
            value, needs = judged(s, piece, on_grid[piece.factor])
            merit = value / scale - 3 * np.maximum(-needs, 0).sum(axis=0)
            starts = []
            for x in grid.T[np.argsort(-merit)[:400]]:
                if len(starts) < 4 and all(np.abs(x - y).max() > 0.3 for y in starts):
                    starts.append(x)
            for x in starts:
                best = max(
                    best, _climbed(lambda x, piece=piece: judged(s, piece, at(x)), x, bounds, scale)
                )
    return best


def _climbed(judge, x, bounds, scale):
    seen = {}

    def at(x):
        if x.tobytes() not in seen:
            seen[x.tobytes()] = judge(x)
        return seen[x.tobytes()]

    with warnings.catch_warnings(action="ignore"):
        end = optimize.minimize(
            lambda x: -at(x)[0] / scale,
            x,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: at(x)[1] + 1e-11},
            options={"ftol": 1e-12, "maxiter": 40},
        )
    value, needs = judge(np.clip(end.x, *bounds.T))
    return float(value) if needs.min() > -1e-10 else -math.inf


def between(name, low, high):
    """The conditions low ≤ figure ≤ high, of order 1."""
    lows, highs = [low] * bool(low > 0), [high] * bool(high < math.inf)
    return lambda f: (
        [getattr(f, name) / x - 1 for x in lows] + [1 - getattr(f, name) / x for x in highs]
    )


def by_quantity(edges, gains):
    ranges = itertools.pairwise([0, *edges, math.inf])
    return [
        Piece(lambda f, gain=gain: gain(f.Q) / f.T, between("Q", *ends))
        for ends, gain in zip(ranges, gains, strict=True)
    ]


def overflow(s, free, r):
    room, rent = free.Q * r.uniform(0.3, 1.1), free.margin * r.uniform(0.1, 1.5)

    def extend(m):
        over = m.order_quantity - room
        m.profit_rate.expr -= rent * (over + abs(over)) / 2 / m.cycle_length

    return Addition(by_quantity([room], [lambda q: 0, lambda q: rent * (room - q)]), extend=extend)


def step_in_cost(s, free, r):
    least, off = free.Q * r.uniform(0.5, 3), free.margin * r.uniform(-0.4, 0.4)
    is_strict = r.random() < 0.5

    def extend(m):
        large = m.order_quantity > least if is_strict else m.order_quantity >= least
        m.profit_rate.expr += pyo.Expr_if(large, off * m.order_quantity, 0) / m.cycle_length

    return Addition(by_quantity([least], [lambda q: 0, lambda q: off * q]), extend=extend)


def trucks(s, free, r):
    load, is_variable = free.Q * r.uniform(0.2, 1.4), r.random() < 0.5
    fee = load * free.margin * r.uniform(0.05, 0.5)

    def extend(m):
        if is_variable:
            m.trucks = pyo.Var(within=pyo.PositiveIntegers)
            m.fits = pyo.Constraint(expr=m.order_quantity <= load * m.trucks)
        count = m.trucks if is_variable else pyo.ceil(m.order_quantity / load)
        m.profit_rate.expr -= fee * count / m.cycle_length

    counts = range(1, 8)
    pieces = [Piece(lambda f, n=n: -fee * n / f.T, between("Q", 0, n * load)) for n in counts]
    rest = Piece(
        lambda f: -fee * np.ceil(f.Q / load - 1e-7) / f.T, between("Q", 7 * load, math.inf)
    )
    return Addition([*pieces, rest], extend=extend)


def pallet_rebate(s, free, r):
    pallet = free.Q * r.uniform(0.4, 2)
    rebate = pallet * free.margin * r.uniform(0.03, 0.3)

    def extend(m):
        m.profit_rate.expr += rebate * pyo.floor(m.order_quantity / pallet) / m.cycle_length

    pieces = [
        Piece(lambda f, n=n: rebate * n / f.T, between("Q", n * pallet, math.inf)) for n in range(5)
    ]
    rest = Piece(
        lambda f: rebate * np.floor(f.Q / pallet + 1e-7) / f.T, between("Q", 5 * pallet, math.inf)
    )
    return Addition([*pieces, rest], extend=extend)


def either_or(s, free, r):
    van, pallet, long = (
        free.Q * r.uniform(0.2, 0.9),
        free.Q * r.uniform(1.1, 2),
        free.T * r.uniform(1.2, 3),
    )

    def extend(m):
        rare = [m.cycle_length >= long, m.price <= 0.95 * free.p]
        m.either = Disjunction(expr=[[m.order_quantity <= van], [m.order_quantity >= pallet], rare])

    rare = Piece(needs=lambda f: [f.T / long - 1, 1 - f.p / (0.95 * free.p)])
    sizes = [Piece(needs=between("Q", *ends)) for ends in ((0, van), (pallet, math.inf))]
    return Addition([*sizes, rare], extend=extend)


def promotion(s, free, r):
    lift = r.uniform(0.05, 0.5)
    fee, short = lift * free.TP * r.uniform(0.3, 1.3), free.T * r.uniform(0.5, 1.5)

    def extend(m):
        m.promote = pyo.Var(within=pyo.Binary)
        m.demand_scale.expr = 1 + lift * m.promote
        m.profit_rate.expr -= fee * m.promote
        m.brief = pyo.Constraint(expr=m.cycle_length <= short + 1e4 * short * (1 - m.promote))

    on = Piece(lambda f: -fee, between("T", 0, short), factor=lambda *_: 1 + lift)
    return Addition([Piece(needs=between("T", 0, 10001 * short)), on], extend=extend)


def piecewise(s, free, r):
    edges = free.Q * np.array([0, *np.sort(r.uniform(0.3, 2, 2)), 6])
    costs = np.cumsum([0, *np.diff(edges) * free.margin * r.uniform(-0.2, 0.6, 3)])
    form = str(r.choice(["SOS2", "INC", "CC", "DCC", "MC"]))

    def extend(m):
        m.shipped, m.freight = pyo.Var(bounds=(0, edges[-1])), pyo.Var()
        m.ships = pyo.Constraint(expr=m.shipped == m.order_quantity)
        points = {"pw_pts": edges.tolist(), "f_rule": costs.tolist(), "warning_tol": -1.0}
        m.tariff = pyo.Piecewise(m.freight, m.shipped, pw_constr_type="EQ", pw_repn=form, **points)
        m.profit_rate.expr -= m.freight / m.cycle_length

    lines = [np.poly1d(np.polyfit(edges[k : k + 2], -costs[k : k + 2], 1)) for k in range(3)]
    return Addition(by_quantity(edges[1:], [*lines, abs])[:-1], extend=extend)


def kinked_constraint(s, free, r):
    p, q, length, x = (float(n) for n in (free.p, free.Q, free.T, r.uniform(0.75, 0.98)))
    forms = {
        f"max(p/{p}, Q/{q}) <= {x}": [lambda f: [x - f.p / p, x - f.Q / q]],
        f"min(p/{p}, T/{length}) <= {x}": [between("p", 0, x * p), between("T", 0, x * length)],
        f"abs(Q/{q} - 1) >= {x / 2}": [
            between("Q", 0, q - q * x / 2),
            between("Q", q + q * x / 2, math.inf),
        ],
        f"Q <= where(p < {x * p}, {2 * q}, {q / 2})": [
            lambda f: [x - f.p / p, 2 - f.Q / q],
            lambda f: [f.p / p - x, 0.5 - f.Q / q],
        ],
    }
    text = str(r.choice(list(forms)))
    return Addition([Piece(needs=needs) for needs in forms[text]], {"constraints": [text]})


def cases(s, free, r):
    size = float(free.Q * r.uniform(0.3, 1.6))
    pieces = [Piece(needs=between("Q", n * size, n * size)) for n in range(1, 7)]
    rest = Piece(needs=lambda f: [-np.abs(np.round(f.Q / size) * size / (f.Q + 1e-300) - 1)])
    return Addition([*pieces, rest], {"case_size": size})


def discounts(s, free, r):
    edges = np.sort(free.Q * r.uniform(0.6, 4, 2)).tolist()
    costs = (s.unit_cost * np.sort(r.uniform(0.6, 0.98, 2))[::-1]).tolist()
    gains = [lambda q, cost=cost: (s.unit_cost - cost) * q for cost in (s.unit_cost, *costs)]
    fields = {"quantity_discounts": dict(zip(edges, costs, strict=True))}
    return Addition(
        by_quantity(edges, gains), fields | {"min_price": max(s.min_price or 0, s.unit_cost)}
    )


def least_order(s, free, r):
    least = float(min(free.Q * r.uniform(0.8, 4), s.max_quantity or math.inf))
    return Addition([Piece(needs=between("Q", least, math.inf))], {"min_quantity": least})


def late_markdown(s, free, r):
    age = float(r.uniform(0.8, 3) * max(free.t1, 0.5 / s.decay_rate))
    return Addition([Piece(needs=lambda f: [f.t1 / age - 1] * f.marks)], {"min_markdown_time": age})


def markdown_floor(s, free, r):
    floor, name = (
        float(free.low * r.uniform(0.9, 1.25)),
        r.choice(["markdown_price", "lowest_price"]),
    )
    return Addition(
        [Piece(needs=between("low", floor, math.inf))], {"constraints": [f"{name} >= {floor}"]}
    )


def price_threshold(s, free, r):
    edge, share = float(r.choice([free.p, free.low]) * r.uniform(0.85, 1.05)), r.uniform(0.5, 0.95)
    sides = {(1, 1): (0, edge), (share, 1): (edge, math.inf), (share, share): (edge, math.inf)}
    pieces = [
        Piece(
            needs=lambda f, ends=ends, k=k: (
                between("p", *ends)(f) + [(f.low / edge - 1) * (1 if k[1] < 1 else -1)] * f.marks
            ),
            factor=lambda price, age, marked, k=k: k[marked],
        )
        for k, ends in sides.items()
    ]
    return Addition(pieces, {"demand": f"{RAMP} * where(price < {edge}, 1, {share})"})


def step_in_age(s, free, r):
    first, second = np.sort(max(free.T, 1 / s.decay_rate) * r.uniform(0.1, 1.3, 2)).tolist()
    x, y = r.uniform(0.2, 1.8, 2).tolist()
    forms = {
        f"where(age < {first}, 1, where(age < {second}, {x}, {y}))": lambda t: np.select(
            [t < first, t < second], [1, x], y
        ),
        f"where({first} <= age < {second}, {x}, 1)": lambda t: np.where(
            (first <= t) & (t < second), x, 1
        ),
        f"(1 + {x} * min(1, max(0, age - {first}) / {second - first}))": lambda t: (
            1 + x * np.interp(t, [first, second], [0, 1])
        ),
    }
    text = str(r.choice(list(forms)))
    piece = Piece(
        factor=lambda price, age, marked: forms[text](age), kinks=lambda price: [first, second]
    )
    return Addition([piece], {"demand": f"{RAMP} * {text}"})


def capped_demand(s, free, r):
    """The till can serve only so many, so the age of the kink moves with the price."""
    cap = float(ramp(s, free.low, 0, 0) * r.uniform(0.3, 1.2))

    def factor(price, age, marked):
        plain = np.maximum(ramp(s, price, age, 0), 1e-300)
        return np.minimum(1, cap / plain)

    def kinks(price):
        return [np.log(np.maximum(ramp(s, price, 0, 0) / cap, 1)) / s.decay_rate]

    plain, _, lift = RAMP.partition(" * where")
    return Addition(
        [Piece(factor=factor, kinks=kinks)], {"demand": f"min({cap}, {plain}) * where{lift}"}
    )


def other_objective(s, free, r):
    least = float(free.TP * r.uniform(0.5, 0.95))
    forms = {
        "max revenue / T": lambda f: f.revenue / f.T,
        "min cost_rate": lambda f: f.TP - f.revenue / f.T,
        f"max Q / T * {free.margin}": lambda f: f.Q / f.T * free.margin,
    }
    text = str(r.choice(list(forms)))
    piece = Piece(lambda f: forms[text](f) - f.TP, lambda f: [f.TP / least - 1])
    return Addition([piece], {"objective": text, "constraints": [f"profit_rate >= {least}"]})


def narrow_peak(s, free, r):
    """A bonus so local that no start feels it. Brute force is told where it lies."""
    (bounds, top), bonus = box(s), free.TP * r.uniform(0.5, 2)
    p = float(np.clip(free.p * r.uniform(0.85, 1.05), *top * bounds[0]))
    length = float(np.clip(free.T * r.uniform(0.6, 1.3), *np.exp(bounds[2])))

    def gain(price, cycle, exp):
        return bonus * exp(-((price / p - 1) ** 2 + (cycle / length - 1) ** 2) / 1e-6)

    def extend(m):
        m.profit_rate.expr += gain(m.price, m.cycle_length, pyo.exp)

    def near(f):
        return between("p", 0.9995 * p, 1.0005 * p)(f) + between("T", 0.9995 * length, length)(f)

    anywhere = Piece(lambda f: gain(f.p, f.T, np.exp))
    return Addition([anywhere, anywhere._replace(needs=near)], extend=extend)


ON_PROFIT = [overflow, step_in_cost, trucks, pallet_rebate, piecewise, discounts]
ON_DEMAND = [promotion, price_threshold, step_in_age, capped_demand]
ON_POLICY = [either_or, kinked_constraint, cases, least_order, late_markdown, markdown_floor]
KINDS = [*ON_PROFIT, *ON_DEMAND, *ON_POLICY, other_objective]


def draw(seed):
    """A product that earns money, and the additions of one kind or, on odd rounds, of two."""
    r = np.random.default_rng(seed)
    for _, row in sellby.generate(30, seed=1000 + seed, limits=seed % 3 == 0).iterrows():
        s = sellby.Scenario(**row.dropna())
        s = s.replace(max_cycle=s.max_cycle or 25 / s.decay_rate)
        if (best := sellby.solve(s, solver="fast", certify=False)).policy:
            break
    decisions = best.price, best.markdown_time, best.cycle_length
    free = figures_of(s, Piece(), *decisions, int(best.regime != "none"))
    free = SimpleNamespace(**{name: float(value) for name, value in vars(free).items()})
    free.margin = free.TP * free.T / free.Q
    kinds = [KINDS[seed % len(KINDS)]]
    if seed >= 100 and seed % 8 == 0:  # Tests use the first seeds, and most run no proof.
        kinds = [narrow_peak]
    elif seed // len(KINDS) % 2:
        others = ON_PROFIT if kinds[0] in ON_POLICY else ON_POLICY
        kinds.append(others[r.integers(len(others))])
    return s, free, kinds, [kind(s, free, r) for kind in kinds]


def both(a, b):
    shaped = a if a.factor else b
    return Piece(lambda f: a.gain(f) + b.gain(f), lambda f: a.needs(f) + b.needs(f), *shaped[2:])


def check(seed):
    """Assert that sellby's policy earns what it claims, and that brute force finds none better."""
    s, free, kinds, additions = draw(seed)
    fields, pieces = {"constraints": []}, [Piece()]
    for addition in additions:
        given = addition.fields or {}
        fields |= given | {"constraints": fields["constraints"] + given.get("constraints", [])}
        pieces = [both(a, b) for a in pieces for b in addition.pieces]
    model = sellby.build_model(s, **fields)
    for addition in filter(lambda addition: addition.extend, additions):
        addition.extend(model)
    began = time.perf_counter()
    result = sellby.solve(model)
    names = " and ".join(kind.__name__ for kind in kinds)
    story = f"{names}: {result.status} in {time.perf_counter() - began:.1f} s"

    best = brute_force(s, pieces, free.TP)
    if result.status != "solved":
        assert result.status in ("unprofitable", "infeasible"), f"{story}: {result.message}"
        assert best <= (-math.inf if result.status == "infeasible" else 0), f"{story}: {best}"
        return story
    found = -result.objective if result.sense == "min" else result.objective
    assert found >= best - 1e-6 * abs(best), f"{story}: {found} is below {best}"
    assert best <= (result.upper_bound or math.inf) * (1 + 1e-9), f"{story}: a false bound"
    doubts = set(result.warnings) - set(result.advice)
    by_proof = {doubt for doubt in doubts if narrow_peak in kinds and "the proof found" in doubt}
    assert doubts == by_proof, f"{story}: {result.warnings}"
    story += ", past the starts" * bool(by_proof)
    assert math.isclose(pyo.value(model.objective), result.objective, rel_tol=1e-9), (
        f"{story}: not the model's"
    )
    policy = result.price, result.markdown_time, result.cycle_length, int(result.regime != "none")
    values = [judged(s, piece, figures_of(s, piece, *policy)) for piece in pieces]
    earned = [value for value, needs in values if needs.min() > -1e-7]
    assert any(math.isclose(value, found, rel_tol=1e-6) for value in earned), (
        f"{story}: {earned}, not {found}"
    )
    story += f"; {result.proof}"
    return story + " (beats brute force)" * bool(found > best + 1e-6 * abs(best))


if __name__ == "__main__":
    wrong = 0
    for seed in range(*map(int, sys.argv[1:])):
        try:
            print(seed, check(seed), flush=True)
        except AssertionError as error:
            wrong += 1
            print(seed, "WRONG", error, flush=True)
    sys.exit(f"{wrong} wrong" if wrong else 0)
