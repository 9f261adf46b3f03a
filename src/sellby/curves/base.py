"""What a demand curve declares. Demand is units per unit of time, given the price and the age."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sellby.curves.moments import Moments
from sellby.types import Expression, Fields

Value = TypeVar("Value")


class Span(NamedTuple, Generic[Value]):
    """A range of ages over which one price holds, in numbers, arrays or Pyomo expressions."""

    start: Value
    end: Value
    price: Value
    marked_down: bool | np.ndarray


class Extent(NamedTuple):
    """The highest price, and the range of cycles, among which the search should begin."""

    top_price: float
    shortest_cycle: float
    longest_cycle: float


class Regression(Enum):
    """The forms of curve that `fit` can estimate, each in the fields of one built-in curve."""

    LINEAR_WITH_LIFT = auto()
    """(a - b·price)·exp(-λt), times (t/τ)^β once marked down."""
    LINEAR_WITH_FADING_INTERCEPT = auto()
    """a·exp(-λt) - b·price."""
    LOG_LINEAR = auto()
    """base_demand · (price / reference_price)^-elasticity · exp(-λt)."""


class Curve(ABC):
    """The least that a curve must declare: `name`, `fields` and `rate`.

    Its integrals are then worked out numerically and its search box by sampling, as for a formula
    of the analyst's.
    """

    name: str
    fields: tuple[str, ...]
    """The numbers that it needs. Any that is not a scenario's field is one of its `parameters`."""
    optional_fields: tuple[str, ...] = ()
    """The fields that it reads if they are set."""
    scale_fields: tuple[str, ...] = ()
    """Those of its fields that only set a unit, so that a sensitivity study leaves them alone."""
    regression: Regression | None = None
    """How `fit` estimates it. `fit` refuses a curve that has none, or is not of that form."""
    has_lift: bool = False
    """Whether a markdown raises demand by more than the lower price alone would."""
    has_own_box: bool = False
    """Whether its search box is known to hold the optimum, among a few wide basins. The search
    then needs no far sample, and may skip starts for a table's rows."""
    rank: int = 100
    """Its place in lists of the curves."""

    @abstractmethod
    def rate(
        self, fields: Fields, price: Expression, age: Expression, marked_down: bool
    ) -> Expression:
        """Demand, for numbers, arrays or Pyomo expressions. `sellby.elementary` takes them all."""


class ClosedFormCurve(Curve):
    """A curve whose integrals are known, and whose least value over a span is at one end."""

    is_linear: bool = False
    """Whether demand for fresh stock is a - b·price. The paper's bounds on the optimum then give
    the search box."""

    @abstractmethod
    def floors(self, fields: Fields, span: Span, checkpoints: Sequence[float]) -> list[Expression]:
        """Expressions that, if none is negative, keep demand non-negative over the span."""

    @abstractmethod
    def integrals(self, fields: Fields, span: Span) -> Moments:
        """∫ D dt and ∫ t·D dt over the span."""

    @abstractmethod
    def wanted(self, fields: Fields, span: Span) -> np.ndarray:
        """∫ D dt over spans of arrays, with D taken as 0 where it is negative."""

    def last_selling_age(self, fields: Fields, price: Expression) -> Expression:
        """The age at which demand at this price reaches 0."""
        return np.inf

    def extent(self, numbers: Mapping[str, float]) -> Extent | None:
        """The search box of a curve that is not linear; None to have it found by sampling.

        In `numbers`, an unset limit is 0 or infinite.
        """
        return None

    def missing_price_limit(self, numbers: Mapping[str, float]) -> str | None:
        """Why no price is best and which limit to set, if that follows from the numbers alone."""
        return None
