"""A scenario: one product's demand, costs and limits, and the problem to solve for it."""

import math
import re
from collections.abc import Mapping
from typing import Any, Self

import pydantic

from sellby.compatibility import RESERVED
from sellby.curves import CURVES, PAPERS_CURVE, built_in
from sellby.errors import ScenarioError, SellbyError, shorten
from sellby.features import PAPER, PAPERS_PROFIT, Feature, beyond
from sellby.fields.decisions import Range, read_decisions
from sellby.fields.declared import DEFAULTS, TRAITS, DeclaredFields
from sellby.fields.groups import (
    DAILY_FIELDS,
    LATTICE,
    NEUTRAL,
    NUMERIC_FIELDS,
    RANGES,
    STAND_INS,
    with_role,
)
from sellby.fields.names import field_name, named_fields, own_key
from sellby.fields.traits import Role
from sellby.fields.values import explain, money_in_percent, read_value
from sellby.types import Settings

_AFFECTING_A_SOLVE = TRAITS.keys() - with_role(Role.NO_EFFECT)


class Scenario(DeclaredFields):
    """One product's demand, costs and limits. It is frozen; `replace` gives a changed copy.

    Any consistent units of money, quantity and time will do.

    Parameters
    ----------
    **fields
        The fields that `docs/scenarios.md` describes, by name or by the paper's symbol. A
        scenario needs `unit_cost`, `holding_cost`, `order_cost` and the fields of its demand
        curve.

    Raises
    ------
    ScenarioError
        If a field is unknown, missing or out of range, or contradicts another.

    Examples
    --------
    >>> import sellby
    >>> scenario = sellby.Scenario(a=500, b=0.5, decay_rate=0.98, c=200, h=40, A=250, alpha="30%")
    >>> scenario.order_cost, scenario.discount
    (250.0, 0.3)
    >>> scenario.replace(max_cycle=4).max_cycle
    4.0
    """

    _typed_in_percent: dict[str, str] = pydantic.PrivateAttr(default_factory=dict)

    def __init__(self, /, **fields: Any) -> None:
        typed = named_fields(fields)
        given = {name: read_value(name, value) for name, value in typed.items()}
        given = {name: value for name, value in given.items() if value is not None}
        if missing := [name for name in required_fields(given) if name not in given]:
            raise ScenarioError(f"missing {', '.join(missing)}")
        try:
            pydantic.BaseModel.__init__(self, **given)
        except pydantic.ValidationError as error:
            raise ScenarioError("; ".join(map(explain, error.errors()))) from None
        self._refuse_contradictions()
        self._refuse_fields_among_parameters()
        self._typed_in_percent = money_in_percent(typed)

    def as_typed(self) -> dict[str, Any]:
        """The fields, with any money that was given as a percentage still spelt that way."""
        return dict(self) | self._typed_in_percent

    def replace(self, /, **changes: object) -> Self:
        """A copy with some fields or parameters changed; `None` removes a limit."""
        fields = self.as_typed()
        return type(self)(**(fields | _named_changes(fields, changes)))

    @property
    def markdown_count(self) -> int:
        """How many markdowns a cycle may have."""
        if self.model == "no-markdown":
            return 0
        if self.markdowns is not None:
            return self.markdowns
        return 0 if self.discount is None else 1

    @property
    def decision_ranges(self) -> dict[str, Range]:
        """The range of each of the analyst's own `decisions`."""
        return read_decisions(self.decisions) if self.decisions else {}

    @property
    def spoils(self) -> bool:
        """Whether the stock balance has spoilage, even if at a rate of 0."""
        return self.spoilage_rate is not None or self.spoilage_curve is not None

    @property
    def has_lattice(self) -> bool:
        """Whether prices or times must lie on steps."""
        return any(getattr(self, name) is not None for name in LATTICE)

    @property
    def has_price_lattice(self) -> bool:
        """Whether prices must lie on steps."""
        return self.price_step is not None or self.price_ending is not None

    @property
    def has_lift(self) -> bool:
        """Whether its built-in curve gives a markdown more than the lower price alone would."""
        curve = built_in(self.demand)
        return curve is not None and curve.has_lift

    @property
    def features(self) -> frozenset[str]:
        """What the scenario asks of a solver. `sellby.features` says how that is used."""
        found = {name for name in _AFFECTING_A_SOLVE if getattr(self, name) != DEFAULTS[name]}
        found -= {name for name, value in NEUTRAL.items() if getattr(self, name) == value}
        if "demand" in found and (curve := built_in(self.demand)):
            found.remove("demand")
            found.add(curve.name)
        if self.markdowns == 0:
            found.remove("markdowns")
        if self.markdown_count and self.has_price_lattice:
            found.add(Feature.ROUNDED_MARKDOWN)
        return frozenset(found)

    @property
    def has_papers_profit(self) -> bool:
        """Whether profit is the paper's function of (p, t1, T), however these are constrained."""
        return self.features <= PAPERS_PROFIT

    def additions(self) -> list[str]:
        """What the scenario asks beyond the paper's model and the built-in limits, in words."""
        return beyond(PAPER, self.features)

    def numbers(self) -> dict[str, float]:
        """Every numeric field that is set, and the analyst's own parameters."""
        return self.field_numbers() | self.parameters

    def field_numbers(self) -> dict[str, float]:
        """Every numeric field that is set."""
        fields = vars(self)
        return {name: fields[name] for name in NUMERIC_FIELDS if fields[name] is not None}

    def cells(self) -> dict[str, float]:
        """`numbers`, with the keys that they would have among a table's numbers."""
        return self.field_numbers() | {own_key(n): value for n, value in self.parameters.items()}

    def __eq__(self, other: object) -> bool:
        """By the fields' values, however they were spelt."""
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash((self.id, *self.numbers().items()))

    def __repr_args__(self) -> list[tuple[str | None, object]]:
        return [(name, value) for name, value in self if value not in (None, (), {})]

    def _refuse_contradictions(self) -> None:
        numbers = self.field_numbers()
        ranges = [*RANGES]
        if self.markdowns is None and self.model == "markdown":
            ranges += [("min_discount", "discount"), ("discount", "max_discount")]
        for low, high in ranges:
            if numbers.get(low, 0) > numbers.get(high, math.inf):
                raise ScenarioError(f"{low} ({numbers[low]:g}) is above {high} ({numbers[high]:g})")
        for name, stand_in in STAND_INS.items():
            formula = getattr(self, stand_in)
            is_set = formula and numbers.get(name, NEUTRAL[name]) != NEUTRAL[name]
            if is_set and name not in map(field_name, re.findall(r"\w+", formula)):
                raise ScenarioError(f"{stand_in} takes the place of {name}; set only one of them")
        if both := self.parameters.keys() & self.decision_ranges.keys():
            raise ScenarioError(f"{min(both)} is among both the decisions and the parameters")
        if self.markdowns and self.model == "no-markdown":
            raise ScenarioError("markdowns must be 0 or unset with the no-markdown model")
        if self.markdowns and self.has_lift and self.min_discount is None:
            raise ScenarioError(
                "missing min_discount: under the paper's demand the lift that follows a markdown "
                "is free, whatever its depth, so the best discount would be no discount at all"
            )

    def _refuse_fields_among_parameters(self) -> None:
        """A parameter may have a field's name only if no formula could mean the field by it."""
        for name in self.parameters:
            field = field_name(name)
            if field is None or field == "objective":
                continue
            if field in RESERVED or getattr(self, field) is not None:
                raise ScenarioError(f"parameters: {name} is a field; set it as one")


def _named_changes(fields: Settings, changes: Settings) -> dict[str, object]:
    """The changes by field. One that names a parameter of the scenario changes `parameters`."""
    parameters = changes.get("parameters", fields.get("parameters"))
    if not isinstance(parameters, Mapping):
        return named_fields(changes)
    # The fields of daily orders came after parameters could have their names.
    yielding = (None, *DAILY_FIELDS)
    own = {n: v for n, v in changes.items() if n in parameters and field_name(n) in yielding}
    named = named_fields({name: v for name, v in changes.items() if name not in own})
    return named | {"parameters": {**parameters, **own}} if own else named


def required_fields(settings: Settings) -> list[str]:
    """The fields that a scenario with this `model`, `demand` and `markdowns` must have."""
    demand = settings.get("demand", PAPERS_CURVE)
    curve = built_in(demand)
    names = [name for name in curve.fields if name in TRAITS] if curve else []
    names += [name for name, field in Scenario.model_fields.items() if field.is_required()]
    has_fixed_discount = (
        settings.get("model", "markdown") == "markdown" and settings.get("markdowns") is None
    )
    if has_fixed_discount and (curve or not _ignores_price(demand)):
        names.append("discount")
    return names


def _ignores_price(demand: object) -> bool:
    return isinstance(demand, str) and not re.search(r"\b(p|price|marked_down)\b", demand)


_EXAMPLE_2 = {"a": 200, "b": 3, "λ": 0.98, "c": 20, "h": 1, "A": 250}
EXAMPLES: dict[str, dict[str, float]] = {
    "example1": {"a": 500, "b": 0.5, "λ": 0.98, "c": 200, "h": 40, "A": 250, "α": 0.3},
    "example2": _EXAMPLE_2 | {"α": 0.3},
    "example2-as-printed": _EXAMPLE_2 | {"α": 0.5},
}


ANY_NUMBERS = {"min_discount": 0.0} | {
    name: 2.0
    for curve in CURVES.values()
    for name in curve.fields
    if name in TRAITS and name not in CURVES[PAPERS_CURVE].fields
}
"""With an example's own, enough numbers to make a valid scenario under any settings."""


def example(name: str) -> Scenario:
    """One of the paper's examples.

    Parameters
    ----------
    name : str
        `example1`, `example2` or `example2-as-printed`. `docs/paper.md` says how the last two
        differ.

    Returns
    -------
    Scenario
        The example, with its name as its `id`.

    Raises
    ------
    SellbyError
        If there is no such example.

    Examples
    --------
    >>> import sellby
    >>> sellby.example("example1").unit_cost
    200.0
    """
    if name not in EXAMPLES:
        raise SellbyError(f"no example {shorten(name)}; there are {', '.join(EXAMPLES)}")
    return Scenario(id=name, **EXAMPLES[name])


def as_scenario(source: Scenario | Settings | str, /, **changes: object) -> Scenario:
    """A scenario, a mapping of fields or an example's name, with any changes made.

    `constraints` among the changes add to those that the scenario has.
    """
    if isinstance(source, Scenario) and not changes:
        return source
    if isinstance(source, str):
        source = example(source)
    if not isinstance(source, Scenario | Mapping):
        raise SellbyError(f"expected a Scenario, not {type(source).__name__}")
    given = source.as_typed() if isinstance(source, Scenario) else source
    fields = named_fields(given)
    changes = _named_changes(fields, changes)
    if "constraints" in changes:
        own = read_value("constraints", fields.get("constraints")) or ()
        added = read_value("constraints", changes["constraints"]) or ()
        if isinstance(own, list | tuple) and isinstance(added, list | tuple):
            changes["constraints"] = (*own, *added)
    return Scenario(**(fields | changes))
