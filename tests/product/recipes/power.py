"""A curve for `test_recipes.py`: `elastic` in other parameters, with no search box of its own."""

from sellby.curves.base import ClosedFormCurve, Regression
from sellby.curves.elastic import CURVE as ELASTIC


def as_elastic(fields):
    return {"base_demand": fields["level"], "reference_price": 1.0, "elasticity": fields["steep"]}


class Power(ClosedFormCurve):
    name = "power"
    fields = ("level", "steep")
    regression = Regression.LOG_LINEAR

    def rate(self, fields, price, age, marked_down):
        return ELASTIC.rate(as_elastic(fields), price, age, marked_down)

    def floors(self, fields, span, checkpoints):
        return []

    def integrals(self, fields, span):
        return ELASTIC.integrals(as_elastic(fields), span)

    def wanted(self, fields, span):
        return ELASTIC.wanted(as_elastic(fields), span)


CURVE = Power()
