"""The fields that share a trait."""

from sellby.fields.declared import TRAITS
from sellby.fields.traits import Driver, Form, Role


def with_role(*roles: Role) -> frozenset[str]:
    return frozenset(name for name, traits in TRAITS.items() if traits.role in roles)


def _with_form(*forms: Form) -> tuple[str, ...]:
    return tuple(name for name, traits in TRAITS.items() if traits.form in forms)


NUMERIC_FIELDS = _with_form(Form.NUMBER)
TEXT_FIELDS = _with_form(Form.TEXT)
SETTINGS = _with_form(Form.SETTING, Form.TEXT)
"""The fields that are not single numbers, and so decide the model's structure."""

DAILY_FIELDS = _with_form(Form.DAILY)
DAILY_NUMBERS = ("lead_time", "oldest_first", "markdown_days")

WORDS = tuple(name for name in TEXT_FIELDS if TRAITS[name].role is Role.NO_EFFECT)
"""The words in which reports speak of money and time."""

LIMITS = ("min_cycle", "max_cycle", "min_price", "max_price", "max_quantity")
"""The limits that the closed forms of the paper's model take."""

LATTICE = tuple(name for name, traits in TRAITS.items() if traits.is_step)
SHARES = tuple(name for name, traits in TRAITS.items() if traits.is_share)
RANGES = tuple((name, traits.at_most) for name, traits in TRAITS.items() if traits.at_most)
"""Pairs of a lower and an upper limit."""

NEUTRAL = {name: traits.neutral for name, traits in TRAITS.items() if traits.neutral is not None}
"""The values at which these fields change nothing, and which they have unless they are set."""

STAND_INS = {field: name for name, traits in TRAITS.items() for field in traits.replaces}
"""For a field that another can replace, that other."""

_STOCK = [name for name, traits in TRAITS.items() if traits.role is Role.STOCK and not traits.needs]
STOCK_FIELDS = (*_STOCK, *(STAND_INS[name] for name in _STOCK if name in STAND_INS))
"""With any of these, the order is not simply what the demand curve sells."""

CHARGES = {name: traits.charge for name, traits in TRAITS.items() if traits.charge}
"""The fields that are costs, each with its line of the ledger."""

_UNITS_OF_COST = {
    Driver.ORDERS: "money for each order",
    Driver.STOCK_TIME: "money for each unit and unit of time",
    Driver.WAITING_TIME: "money for each unit and unit of time",
}
_PER_UNIT = "money for each unit"

MONEY = {name: _UNITS_OF_COST.get(charge.per, _PER_UNIT) for name, charge in CHARGES.items()}
"""The fields that people also quote as a percentage of some cost or price, and their units."""
MONEY |= {name: _PER_UNIT for name, traits in TRAITS.items() if traits.is_price}
