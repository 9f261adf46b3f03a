"""What the declaration of a field says about it, besides its type and its valid range."""

from dataclasses import dataclass
from enum import Enum, auto


class Role(Enum):
    """What setting a field does to the paper's problem.

    A method with formulas of its own covers certain roles, and refuses the fields of any other.
    """

    NO_EFFECT = auto()
    """No solve depends on it."""
    PAPER = auto()
    """It is part of the paper's model or its built-in limits, or that model ignores it."""
    RESTRICTION = auto()
    """It allows fewer policies, and leaves each one's profit as it is."""
    STOCK = auto()
    """It concerns spoilage, display, leftovers or shortages."""
    OTHER = auto()
    """Only the Pyomo model can be trusted with it. This is always safe to declare."""


class Form(Enum):
    """How a field is given."""

    NUMBER = auto()
    """One number. The model holds it as a parameter, and a table as a column."""
    SETTING = auto()
    """It decides the model's structure."""
    TEXT = auto()
    """A setting that each row of a table may also give as text."""
    DAILY = auto()
    """It belongs to the model of daily orders, and only a stock list has a column for it."""
    OWN = auto()
    """The analyst's own label or numbers."""


class Driver(Enum):
    """A quantity of one cycle to which a cost is proportional."""

    ORDERS = auto()
    UNITS_ORDERED = auto()
    UNITS_SOLD = auto()
    """From the shelf, and to customers who waited."""
    STOCK_TIME = auto()
    """∫ I dt."""
    UNITS_SPOILED = auto()
    UNITS_LEFT = auto()
    WAITING_TIME = auto()
    """Summed over the customers who wait."""
    UNITS_LOST = auto()


@dataclass(frozen=True)
class Charge:
    """A line of the ledger, which is the field's value times the driver.

    line: its name in results and on the Pyomo model.
    label: its name in reports.
    is_credit: whether the money comes in, so that the line is a negative cost.
    """

    line: str
    label: str
    per: Driver
    is_credit: bool = False


@dataclass(frozen=True)
class Traits:
    """All that sellby knows of a field.

    symbol: its symbol in the manual's equations.
    aliases: other names by which it may be given.
    charge: the line of the ledger that it prices, if it is a cost.
    neutral: the value at which it changes nothing, and so counts as not set.
    needs: the field without which it does nothing.
    replaces: the fields that it stands in for. Whatever needs one of them is content with it.
    at_most: the field that it may not exceed.
    is_share: whether it is a fraction, which may be typed as a percentage.
    is_price: whether it is a price, which a percentage cannot stand for.
    is_step: whether it puts prices or times on steps.
    words: what a refusal calls it, if not by its name.
    """

    role: Role = Role.OTHER
    form: Form = Form.NUMBER
    symbol: str | None = None
    aliases: tuple[str, ...] = ()
    charge: Charge | None = None
    neutral: float | str | None = None
    needs: str | None = None
    replaces: tuple[str, ...] = ()
    at_most: str | None = None
    is_share: bool = False
    is_price: bool = False
    is_step: bool = False
    words: str | None = None
