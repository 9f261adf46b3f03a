"""Well-known small test problems, each with its published global optimum.

The numbered ones are from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes
(1981). The pooling problem is Haverly's (1978).
"""

import math

import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin


def _model(bounds, start=None):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(bounds)), bounds=dict(enumerate(bounds)), initialize=dict(enumerate(start or ()))
    )
    model.rows = pyo.ConstraintList()
    return model, *model.x.values()


def hs71():
    model, a, b, c, d = _model([(1, 5)] * 4, [1, 5, 5, 1])
    model.goal = pyo.Objective(expr=a * d * (a + b + c) + c)
    model.rows.add(a * b * c * d >= 25)
    model.rows.add(a**2 + b**2 + c**2 + d**2 == 40)
    return model


def hs5():
    model, x, y = _model([(-1.5, 4), (-3, 3)], [0, 0])
    model.goal = pyo.Objective(expr=sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1)
    return model


def hs7():
    model, x, y = _model([(None, None)] * 2, [2, 2])
    model.goal = pyo.Objective(expr=log(1 + x**2) - y)
    model.rows.add((1 + x**2) ** 2 + y**2 == 4)
    return model


def hs35():
    model, x, y, z = _model([(0, None)] * 3, [0.5] * 3)
    squares = 2 * x**2 + 2 * y**2 + z**2 + 2 * x * y + 2 * x * z
    model.goal = pyo.Objective(expr=9 - 8 * x - 6 * y - 4 * z + squares)
    model.rows.add(x + y + 2 * z <= 3)
    return model


def six_hump_camel():
    model, x, y = _model([(-3, 3), (-2, 2)])
    humps = (4 - 2.1 * x**2 + x**4 / 3) * x**2
    model.goal = pyo.Objective(expr=humps + x * y + (4 * y**2 - 4) * y**2)
    return model


def rosenbrock():
    model, x, y = _model([(-5, 10)] * 2, [-1.2, 1])
    model.goal = pyo.Objective(expr=100 * (y - x**2) ** 2 + (1 - x) ** 2)
    return model


def branin():
    model, x, y = _model([(-5, 10), (0, 15)])
    valley = y - 5.1 * x**2 / (4 * math.pi**2) + 5 * x / math.pi - 6
    model.goal = pyo.Objective(expr=valley**2 + 10 * (1 - 1 / (8 * math.pi)) * cos(x) + 10)
    return model


def goldstein_price():
    model, x, y = _model([(-2, 2)] * 2)
    first = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    second = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    model.goal = pyo.Objective(
        expr=(1 + (x + y + 1) ** 2 * first) * (30 + (2 * x - 3 * y) ** 2 * second)
    )
    return model


def rastrigin():
    model, *x = _model([(-5.12, 5.12)] * 3, [4, -3, 2])
    model.goal = pyo.Objective(expr=sum(10 + v**2 - 10 * cos(2 * math.pi * v) for v in x))
    return model


def easom():
    model, x, y = _model([(-100, 100)] * 2, [-50, 50])
    well = exp(-((x - math.pi) ** 2) - (y - math.pi) ** 2)
    model.goal = pyo.Objective(expr=-cos(x) * cos(y) * well)
    return model


def shubert():
    model, x, y = _model([(-10, 10)] * 2)
    waves = [sum(k * cos((k + 1) * v + k) for k in range(1, 6)) for v in (x, y)]
    model.goal = pyo.Objective(expr=waves[0] * waves[1])
    return model


def haverly():
    bounds = [(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 200), (1, 3)]
    model, a, b, pool_x, pool_y, c_x, c_y, sulphur = _model(bounds)
    sales = 9 * (pool_x + c_x) + 15 * (pool_y + c_y)
    model.goal = pyo.Objective(expr=sales - 6 * a - 16 * b - 10 * (c_x + c_y), sense=pyo.maximize)
    model.rows.add(a + b == pool_x + pool_y)
    model.rows.add(sulphur * (pool_x + pool_y) == 3 * a + b)
    model.rows.add(sulphur * pool_x + 2 * c_x <= 2.5 * (pool_x + c_x))
    model.rows.add(sulphur * pool_y + 2 * c_y <= 1.5 * (pool_y + c_y))
    model.rows.add(pool_x + c_x <= 100)
    model.rows.add(pool_y + c_y <= 200)
    return model


OPTIMA = {
    hs71: 17.0140173,
    hs5: -math.sqrt(3) / 2 - math.pi / 3,
    hs7: -math.sqrt(3),
    hs35: 1 / 9,
    six_hump_camel: -1.0316284535,
    rosenbrock: 0.0,
    branin: 5 / (4 * math.pi),
    goldstein_price: 3.0,
    rastrigin: 0.0,
    easom: -1.0,
    shubert: -186.7309088,
    haverly: 400.0,
}
