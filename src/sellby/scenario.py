"""A scenario: one product's demand, costs and limits, and the problem to solve for it."""

import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from sellby.errors import ScenarioError, SellbyError, did_you_mean, shorten
from sellby.features import PAPER, PAPERS_PROFIT, beyond

SYMBOLS = {
    "a": "demand_intercept",
    "b": "price_slope",
    "lambda": "decay_rate",
    "λ": "decay_rate",
    "beta": "ramp_exponent",
    "β": "ramp_exponent",
    "tau": "ramp_time",
    "τ": "ramp_time",
    "c": "unit_cost",
    "h": "holding_cost",
    "A": "order_cost",
    "alpha": "discount",
    "α": "discount",
}
LINEAR_CURVES = ("ramp", "freshness")
CURVES = (*LINEAR_CURVES, "elastic")
LIMITS = ("min_cycle", "max_cycle", "min_price", "max_price", "max_quantity")
LATTICE = ("price_step", "price_ending", "time_step")
SHARES = ("discount", "min_discount", "max_discount")
RANGES = (
    ("min_cycle", "max_cycle"),
    ("min_price", "max_price"),
    ("min_discount", "max_discount"),
    ("min_quantity", "max_quantity"),
)
MONEY = {
    **dict.fromkeys(["holding_cost", "backlog_cost"], "money for each unit and unit of time"),
    **dict.fromkeys(["unit_cost", "disposal_cost", "lost_sale_cost"], "money for each unit"),
    **dict.fromkeys(["salvage_value", "min_price", "max_price"], "money for each unit"),
    "order_cost": "money for each order",
}
"""The fields that people also quote as a percentage of some cost or price, and what they hold."""

WORDS = ("time_unit", "currency")
TEXT_FIELDS = ("quantity_discounts", "backlog_curve", *WORDS)
SETTINGS = ("model", "demand", "markdowns", "constraints", "objective", *TEXT_FIELDS)
"""The fields that are not single numbers, and so shape the model rather than fill it."""

NEUTRAL = {
    "spoilage_rate": 0.0,
    "spoilage_delay": 0.0,
    "spoilage_shape": 1.0,
    "disposal_cost": 0.0,
    "display_effect": 0.0,
    "backlog_decay": 0.0,
    "backlog_curve": "hyperbolic",
    "lost_sale_cost": 0.0,
}
"""The values at which these fields change nothing, and which they have unless they are set."""

STOCK_FIELDS = ("spoilage_rate", "display_effect", "salvage_value", "backlog_cost")
"""With any of these, the order is not simply what the demand curve sells."""

LATER_FIELDS = (
    *("min_quantity", "case_size", "min_markdown_time", "objective", "max_age"),
    *("base_demand", "reference_price", "elasticity", "dispersion"),
    *dict.fromkeys([*STOCK_FIELDS, *NEUTRAL, *TEXT_FIELDS]),
)
"""Fields that the first release lacked. A parameter may bear the name of one that is not set."""

OWN = "parameters."
"""Among a table's numbers, marks a parameter that bears the name of such a field."""


class Scenario(pydantic.BaseModel):
    """One product. Any consistent units of money, quantity and time will do.

    The paper's symbols are accepted for field names: `Scenario(a=500, b=0.5, ...)`.
    Bad values raise `ScenarioError`. `docs/scenarios.md` describes each field.
    """

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    id: str | None = None
    demand_intercept: float | None = Field(None, gt=0, description="a")
    price_slope: float | None = Field(None, gt=0, description="b")
    decay_rate: float | None = Field(None, ge=0, description="λ")
    ramp_exponent: float = Field(3.0, ge=0, description="β")
    ramp_time: float = Field(1.0, gt=0, description="τ")
    base_demand: float | None = Field(None, gt=0)
    reference_price: float | None = Field(None, gt=0)
    elasticity: float | None = Field(None, ge=0)
    unit_cost: float = Field(ge=0, description="c")
    holding_cost: float = Field(ge=0, description="h")
    order_cost: float = Field(ge=0, description="A")
    discount: float | None = Field(None, ge=0, lt=1, description="α")

    spoilage_rate: float | None = Field(None, ge=0, description="θ")
    spoilage_delay: float | None = Field(None, ge=0, description="d")
    spoilage_shape: float | None = Field(None, gt=0, description="k")
    disposal_cost: float | None = Field(None, ge=0)
    display_effect: float | None = Field(None, ge=0, description="σ")
    salvage_value: float | None = None
    backlog_cost: float | None = Field(None, ge=0)
    backlog_decay: float | None = Field(None, ge=0, description="δ")
    backlog_curve: Literal["hyperbolic", "exponential"] | None = None
    lost_sale_cost: float | None = Field(None, ge=0)
    dispersion: float | None = Field(None, ge=0)

    max_age: float | None = Field(None, gt=0)
    min_cycle: float | None = Field(None, ge=0)
    max_cycle: float | None = Field(None, gt=0)
    min_price: float | None = Field(None, ge=0)
    max_price: float | None = Field(None, gt=0)
    max_quantity: float | None = Field(None, gt=0)
    min_quantity: float | None = Field(None, ge=0)
    min_markdown_time: float | None = Field(None, ge=0)
    min_discount: float | None = Field(None, ge=0, lt=1)
    max_discount: float | None = Field(None, ge=0, lt=1)

    price_step: float | None = Field(None, gt=0)
    price_ending: float | None = Field(None, ge=0)
    time_step: float | None = Field(None, gt=0)
    case_size: float | None = Field(None, gt=0)
    quantity_discounts: dict[float, float] | None = None

    model: Literal["markdown", "no-markdown"] = "markdown"
    demand: str | Callable[..., Any] = "ramp"
    markdowns: Annotated[int, Field(ge=0, le=30)] | None = None
    constraints: tuple[str, ...] = ()
    objective: str | None = None
    time_unit: Annotated[str, Field(max_length=30)] | None = None
    currency: Annotated[str, Field(max_length=30)] | None = None
    parameters: dict[str, float] = Field(default_factory=dict)

    _typed_in_percent: dict[str, str] = pydantic.PrivateAttr(default_factory=dict)

    def __init__(self, /, **fields: Any) -> None:
        typed = named_fields(fields)
        given = {name: _read(name, value) for name, value in typed.items()}
        given = {name: value for name, value in given.items() if value is not None}
        if missing := [name for name in required_fields(given) if name not in given]:
            raise ScenarioError(f"missing {', '.join(missing)}")
        try:
            super().__init__(**given)
        except pydantic.ValidationError as error:
            raise ScenarioError("; ".join(map(_explain, error.errors()))) from None
        self._refuse_contradictions()
        self._typed_in_percent = _money_in_percent(typed)

    def as_typed(self) -> dict[str, Any]:
        """Its fields, with any money that was given as a percentage still spelt that way."""
        return dict(self) | self._typed_in_percent

    def replace(self, /, **changes: Any) -> Self:
        """A copy with some fields changed; `None` removes a limit."""
        return type(self)(**(self.as_typed() | named_fields(changes)))

    @property
    def markdown_count(self) -> int:
        """How many markdowns a cycle may have."""
        if self.model == "no-markdown":
            return 0
        return int(self.discount is not None) if self.markdowns is None else self.markdowns

    @property
    def has_lattice(self) -> bool:
        return any(getattr(self, name) is not None for name in LATTICE)

    @property
    def has_price_lattice(self) -> bool:
        return self.price_step is not None or self.price_ending is not None

    @property
    def features(self) -> frozenset[str]:
        """What it asks for: the fields that are set. `sellby.features` says what that is for."""
        found = {name for name, unset in _UNSET.items() if getattr(self, name) != unset}
        found -= {name for name, value in NEUTRAL.items() if getattr(self, name) == value}
        if self.demand in CURVES[1:]:
            found ^= {"demand", self.demand}
        if self.markdowns == 0:
            found.remove("markdowns")
        if self.markdown_count and self.has_price_lattice:
            found.add("rounded markdown")
        return frozenset(found)

    @property
    def has_papers_profit(self) -> bool:
        """Whether profit is the paper's function of (p, t1, T), however these are constrained."""
        return self.features <= PAPERS_PROFIT

    def additions(self) -> list[str]:
        """What the scenario asks beyond the paper's model and the built-in limits."""
        return beyond(PAPER, self.features)

    def numbers(self) -> dict[str, float]:
        """Every numeric field that is set, and the analyst's own parameters."""
        return self.field_numbers() | self.parameters

    def field_numbers(self) -> dict[str, float]:
        fields = {name: getattr(self, name) for name in NUMERIC_FIELDS}
        return {name: value for name, value in fields.items() if value is not None}

    def cells(self) -> dict[str, float]:
        """`numbers`, named as a row of a table's numbers would be."""
        return self.field_numbers() | {own_key(n): value for n, value in self.parameters.items()}

    def __eq__(self, other: object) -> bool:
        """By the fields' values, however they were spelt."""
        return isinstance(other, Scenario) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash((self.id, *self.numbers().items()))

    def __repr_args__(self) -> list[tuple[str | None, Any]]:
        return [(name, value) for name, value in self if value not in (None, (), {})]

    def _refuse_contradictions(self) -> None:
        numbers = self.field_numbers()
        ranges = [*RANGES]
        if self.markdowns is None and self.model == "markdown":
            ranges += [("min_discount", "discount"), ("discount", "max_discount")]
        for low, high in ranges:
            if numbers.get(low, 0) > numbers.get(high, math.inf):
                raise ScenarioError(f"{low} ({numbers[low]:g}) is above {high} ({numbers[high]:g})")
        if self.markdowns and self.model == "no-markdown":
            raise ScenarioError("markdowns must be 0 or unset with the no-markdown model")
        if self.markdowns and self.demand == "ramp" and self.min_discount is None:
            raise ScenarioError(
                "missing min_discount: under the paper's demand the lift that follows a markdown "
                "is free, whatever its depth, so the best discount would be no discount at all"
            )
        for name, field in zip(self.parameters, map(field_name, self.parameters), strict=True):
            if field and (
                field not in LATER_FIELDS
                or (field != "objective" and getattr(self, field) is not None)
            ):
                raise ScenarioError(f"parameters: {name} is a field; set it as one")


NUMERIC_FIELDS = tuple(
    name for name in Scenario.model_fields if name not in ("id", "parameters", *SETTINGS)
)
_UNSET = {
    name: field.default
    for name, field in Scenario.model_fields.items()
    if name not in ("id", "parameters", "dispersion")  # No solve depends on these.
}


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


_FIELDS = {_fold(name): name for name in Scenario.model_fields} | {"constraint": "constraints"}
_FIELDS |= {_fold(symbol): name for symbol, name in SYMBOLS.items()}


def field_name(text: str) -> str | None:
    """The field that a name or symbol means. Case matters only between `a` and `A`."""
    return SYMBOLS.get(text.strip()) or _FIELDS.get(_fold(text))


def broken_rules(name: str, values: Any) -> Any:
    """Which of an array of numbers a field would refuse. NaN is an empty cell, and breaks none."""
    broken = abs(values) == math.inf
    for bound in Scenario.model_fields[name].metadata:
        for rule, breaks in (("gt", operator.le), ("ge", operator.lt), ("lt", operator.ge)):
            if hasattr(bound, rule):
                broken |= breaks(values, getattr(bound, rule))
    return broken


def own_key(name: str) -> str:
    return OWN + name if field_name(name) else name


def named_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The same values under the fields' own names; unknown and repeated names are refused."""
    spelt: dict[str, str] = {}
    for key in fields:
        name = key if key in Scenario.model_fields else field_name(key)
        if name is None:
            hint = did_you_mean(key.lower(), [*Scenario.model_fields, "lambda", "alpha", "beta"])
            hint = hint or "; a number of your own goes under parameters"
            raise ScenarioError(f"unknown field {shorten(key)}{hint}")
        if name in spelt:
            raise ScenarioError(f"{name} is given twice, as {spelt[name]!r} and {key!r}")
        spelt[name] = key
    return {name: fields[key] for name, key in spelt.items()}


def required_fields(settings: Mapping[str, Any]) -> list[str]:
    """The fields that a scenario with this `model`, `demand` and `markdowns` must have."""
    names = ["unit_cost", "holding_cost", "order_cost"]
    if settings.get("demand", "ramp") in LINEAR_CURVES:
        names = ["demand_intercept", "price_slope", "decay_rate", *names]
    if settings.get("demand") == "elastic":
        names = ["base_demand", "reference_price", "elasticity", *names]
    demand = settings.get("demand", "ramp")
    is_deaf = isinstance(demand, str) and not re.search(r"\b(p|price|marked_down)\b", demand)
    has_markdown = (
        settings.get("model", "markdown") == "markdown" and settings.get("markdowns") is None
    )
    if has_markdown and (demand in CURVES or not is_deaf):
        names.append("discount")
    return names


def _money_in_percent(fields: Mapping[str, Any]) -> dict[str, str]:
    typed = ((name, fields.get(name)) for name in MONEY)
    return {name: text for name, text in typed if isinstance(text, str) and "%" in text}


def percent_warnings(fields: Mapping[str, Any]) -> list[str]:
    typed = _money_in_percent(fields).items()
    return [f"{name} = {shorten(text)} {read_as_money(name)}" for name, text in typed]


def read_as_money(field: str) -> str:
    return f"is read as {MONEY[field]}, and not as a percentage of any cost or price"


def _read(name: str, value: Any) -> Any:
    """Turn what people type into what the field holds; `None` means not set."""
    if isinstance(value, str) and not value.strip():
        return None
    if name in ("id", "demand") and isinstance(value, int | float):
        return str(value)
    if name in (*WORDS, "backlog_curve") and isinstance(value, str):
        words = " ".join("".join(filter(str.isprintable, value)).split())
        return (words.lower() if name == "backlog_curve" else words) or None
    if name == "objective" and isinstance(value, str):
        is_usual = re.fullmatch(r"\s*(?i:max(imi[sz]e)?)[\s:]+(profit_rate|TP)\s*", value)
        return None if is_usual else value.strip()
    if name == "quantity_discounts" and value is not None:
        return _tiers(value)
    if name == "constraints" and isinstance(value, str):
        return tuple(part.strip() for part in re.split(r"[;\n]", value) if part.strip())
    if name == "constraints" and isinstance(value, Mapping):
        return tuple(f"{label}: {text}" for label, text in value.items())
    if name in (*NUMERIC_FIELDS, "markdowns") and isinstance(value, bool):
        raise ScenarioError(f"{name} must be a number, not {value}")
    if name in NUMERIC_FIELDS and isinstance(value, str):
        value = value.strip()
        if percent := re.fullmatch(r"([-+]?\d*\.?\d+)\s*%", value):
            return float(Decimal(percent[1]) / 100)
    if name in ("max_cycle", "max_price", "max_quantity") and value in (math.inf, "inf"):
        return None
    return value


def _tiers(value: Any) -> dict[float, float] | None:
    """From a mapping, or text such as `400: 0.72; 800: 0.68`."""
    advice = 'quantity_discounts is a unit cost for each quantity, as in "400: 0.72; 800: 0.68"'
    pairs = value.items() if isinstance(value, Mapping) else value
    if isinstance(value, str):
        # A comma before three digits may group thousands, and is refused; others are decimal.
        text = re.sub(r"(?<=\d),(?=(\d{1,2}|\d{4,})(?![\d.]|\s*:))|(?<=\b0),", ".", value)
        parts = re.split(r'[;\n]|,(?=[\s"])', text.strip(" {}"))
        pairs = [part.replace('"', "").split(":") for part in parts if part.strip()]
    try:
        tiers = sorted((float(least), float(cost)) for least, cost in pairs)
    except (TypeError, ValueError):
        raise ScenarioError(f"{advice}, not {shorten(value)}") from None
    if not all(0 < least < math.inf and 0 <= cost < math.inf for least, cost in tiers):
        raise ScenarioError(f"{advice}: quantities above 0, and costs of at least 0")
    if len(dict(tiers)) < len(tiers):
        raise ScenarioError(f"{advice}; {shorten(value)} gives a quantity twice")
    return dict(tiers) or None


def spelt_tiers(tiers: Mapping[float, float]) -> str:
    return "; ".join(f"{least:.15g}: {cost:.15g}" for least, cost in tiers.items())


def _explain(error: Any) -> str:
    name, value, bound = error["loc"][0], error["input"], error.get("ctx", {})
    if name == "parameters":
        name = ".".join(map(str, error["loc"]))
    rules = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
    for rule, words in rules.items():
        if rule in bound:
            number = float(value)
            if name == "elasticity":
                return f"elasticity must be at least 0: for {number:g}, write {-number:g}"
            percent = name in SHARES and 1 <= number < 100
            hint = f" (for {number:g} percent write {number:g}% or {number / 100:g})"
            return f"{name} must be {words} {bound[rule]:g}, not {number:g}{hint * percent}"
    if error["type"].startswith(("float", "finite")):
        return f"{name} must be a finite number, not {shorten(value)}"
    return f"{name}: {error['msg'].removeprefix('Input ')}, not {shorten(value)}"


_EXAMPLE_2 = {"a": 200, "b": 3, "λ": 0.98, "c": 20, "h": 1, "A": 250}
EXAMPLES: dict[str, dict[str, float]] = {
    "example1": {"a": 500, "b": 0.5, "λ": 0.98, "c": 200, "h": 40, "A": 250, "α": 0.3},
    "example2": _EXAMPLE_2 | {"α": 0.3},
    "example2-as-printed": _EXAMPLE_2 | {"α": 0.5},
}


ANY_NUMBERS = {"min_discount": 0.0, "base_demand": 1.0, "reference_price": 1.0, "elasticity": 2.0}
"""With an example's, enough to make a valid scenario under any settings."""


def example(name: str) -> Scenario:
    """One of the paper's examples: `example1`, `example2` or `example2-as-printed`."""
    if name not in EXAMPLES:
        raise SellbyError(f"no example {shorten(name)}; there are {', '.join(EXAMPLES)}")
    return Scenario(id=name, **EXAMPLES[name])


def as_scenario(source: Scenario | Mapping[str, Any] | str, /, **changes: Any) -> Scenario:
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
    fields, changes = named_fields(given), named_fields(changes)
    if "constraints" in changes:
        both = [_read("constraints", part.get("constraints")) or () for part in (fields, changes)]
        if all(isinstance(part, list | tuple) for part in both):
            changes["constraints"] = (*both[0], *both[1])
    return Scenario(**(fields | changes))
