"""The declaration of each field: its type, its valid range and its traits.

`docs/scenarios.md` says what the fields mean. Tables list them in this order, and the ledger its
costs.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import pydantic

from sellby.fields.traits import Charge, Driver, Form, Role, Traits

REQUIRED = ...
_STEPS = "price or time steps"


def declare(
    role: Role,
    default: object = None,
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    **traits: Any,
) -> Any:
    """A pydantic field with these bounds, which carries its `Traits`."""
    declared = Traits(role, **traits)
    field = pydantic.Field(default, gt=gt, ge=ge, lt=lt, le=le, description=declared.symbol)
    field.metadata.append(declared)  # type: ignore[attr-defined]
    return field


class DeclaredFields(pydantic.BaseModel):
    """The fields alone. `Scenario` adds its methods, and the checks between fields."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    id: str | None = declare(Role.NO_EFFECT, form=Form.OWN)

    # Demand
    demand_intercept: float | None = declare(Role.PAPER, gt=0, symbol="a", aliases=("a",))
    price_slope: float | None = declare(Role.PAPER, gt=0, symbol="b", aliases=("b",))
    decay_rate: float | None = declare(Role.PAPER, ge=0, symbol="λ", aliases=("lambda", "λ"))
    ramp_exponent: float = declare(Role.PAPER, 3.0, ge=0, symbol="β", aliases=("beta", "β"))
    ramp_time: float = declare(Role.PAPER, 1.0, gt=0, symbol="τ", aliases=("tau", "τ"))
    base_demand: float | None = declare(Role.PAPER, gt=0)
    reference_price: float | None = declare(Role.PAPER, gt=0)
    elasticity: float | None = declare(Role.PAPER, ge=0)

    # Costs, and the depth of the markdown
    unit_cost: float = declare(
        Role.PAPER,
        REQUIRED,
        ge=0,
        symbol="c",
        aliases=("c",),
        charge=Charge("purchasing", "purchasing", per=Driver.UNITS_ORDERED),
    )
    holding_cost: float = declare(
        Role.PAPER,
        REQUIRED,
        ge=0,
        symbol="h",
        aliases=("h",),
        charge=Charge("holding", "holding", per=Driver.STOCK_TIME),
    )
    order_cost: float = declare(
        Role.PAPER,
        REQUIRED,
        ge=0,
        symbol="A",
        aliases=("A",),
        charge=Charge("order_cost", "ordering", per=Driver.ORDERS),
    )
    discount: float | None = declare(
        Role.PAPER, ge=0, lt=1, symbol="α", aliases=("alpha", "α"), is_share=True
    )

    # Stock that spoils, sells itself, is left over or runs short
    spoilage_rate: float | None = declare(Role.STOCK, ge=0, symbol="θ", neutral=0.0)
    spoilage_delay: float | None = declare(
        Role.STOCK, ge=0, symbol="d", neutral=0.0, needs="spoilage_rate"
    )
    spoilage_shape: float | None = declare(
        Role.STOCK, gt=0, symbol="k", neutral=1.0, needs="spoilage_rate"
    )
    disposal_cost: float | None = declare(
        Role.STOCK,
        ge=0,
        neutral=0.0,
        needs="spoilage_rate",
        charge=Charge("disposal", "disposal", per=Driver.UNITS_SPOILED),
    )
    display_effect: float | None = declare(Role.STOCK, ge=0, symbol="σ", neutral=0.0)
    salvage_value: float | None = declare(
        Role.STOCK, charge=Charge("leftovers", "leftovers", per=Driver.UNITS_LEFT, is_credit=True)
    )
    backlog_cost: float | None = declare(
        Role.STOCK, ge=0, charge=Charge("waiting", "waiting", per=Driver.WAITING_TIME)
    )
    backlog_decay: float | None = declare(
        Role.STOCK, ge=0, symbol="δ", neutral=0.0, needs="backlog_cost"
    )
    lost_sale_cost: float | None = declare(
        Role.STOCK,
        ge=0,
        neutral=0.0,
        needs="backlog_cost",
        charge=Charge("lost_sales", "lost sales", per=Driver.UNITS_LOST),
    )
    dispersion: float | None = declare(Role.NO_EFFECT, ge=0)
    max_change: float | None = declare(Role.NO_EFFECT, gt=0, is_share=True)

    # Limits
    max_age: float | None = declare(Role.RESTRICTION, gt=0)
    min_cycle: float | None = declare(Role.PAPER, ge=0, at_most="max_cycle")
    max_cycle: float | None = declare(Role.PAPER, gt=0)
    min_price: float | None = declare(Role.PAPER, ge=0, at_most="max_price", is_price=True)
    max_price: float | None = declare(Role.PAPER, gt=0, is_price=True)
    max_quantity: float | None = declare(Role.PAPER, gt=0)
    min_quantity: float | None = declare(Role.RESTRICTION, ge=0, at_most="max_quantity")
    min_markdown_time: float | None = declare(Role.RESTRICTION, ge=0)
    min_discount: float | None = declare(
        Role.PAPER, ge=0, lt=1, at_most="max_discount", is_share=True
    )
    max_discount: float | None = declare(Role.PAPER, ge=0, lt=1, is_share=True)

    # Steps
    price_step: float | None = declare(Role.RESTRICTION, gt=0, is_step=True, words=_STEPS)
    price_ending: float | None = declare(Role.RESTRICTION, ge=0, is_step=True, words=_STEPS)
    time_step: float | None = declare(Role.RESTRICTION, gt=0, is_step=True, words=_STEPS)
    case_size: float | None = declare(Role.RESTRICTION, gt=0)

    # The model's structure
    model: Literal["markdown", "no-markdown"] = declare(Role.PAPER, "markdown", form=Form.SETTING)
    demand: str | Callable[..., Any] = declare(
        Role.OTHER, "ramp", form=Form.SETTING, words="another demand curve"
    )
    markdowns: Annotated[int, pydantic.Field(ge=0, le=30)] | None = declare(
        Role.OTHER, form=Form.SETTING, words="a choice of markdown depths"
    )
    constraints: tuple[str, ...] = declare(
        Role.RESTRICTION, (), form=Form.SETTING, aliases=("constraint",), words="added constraints"
    )
    objective: str | None = declare(Role.OTHER, form=Form.SETTING, words="another objective")
    quantity_discounts: dict[float, float] | None = declare(Role.OTHER, form=Form.TEXT)
    backlog_curve: Literal["hyperbolic", "exponential"] | None = declare(
        Role.STOCK, form=Form.TEXT, neutral="hyperbolic", needs="backlog_cost"
    )
    spoilage_curve: str | None = declare(
        Role.OTHER, form=Form.TEXT, replaces=("spoilage_rate", "spoilage_delay", "spoilage_shape")
    )
    decisions: str | None = declare(Role.OTHER, form=Form.TEXT)

    # Daily orders
    lead_time: int | None = declare(Role.NO_EFFECT, ge=1, le=28, form=Form.DAILY)
    delivery_days: str | None = declare(Role.NO_EFFECT, form=Form.DAILY)
    weekday_factors: tuple[float, ...] | None = declare(Role.NO_EFFECT, form=Form.DAILY)
    oldest_first: float | None = declare(Role.NO_EFFECT, ge=0, le=1, form=Form.DAILY, is_share=True)
    markdown_days: int | None = declare(Role.NO_EFFECT, ge=0, form=Form.DAILY)
    customers: tuple[float, ...] | None = declare(Role.NO_EFFECT, form=Form.DAILY)

    # Words for reports, and the analyst's own numbers
    time_unit: Annotated[str, pydantic.Field(max_length=30)] | None = declare(
        Role.NO_EFFECT, form=Form.TEXT
    )
    currency: Annotated[str, pydantic.Field(max_length=30)] | None = declare(
        Role.NO_EFFECT, form=Form.TEXT
    )
    parameters: dict[str, float] = declare(Role.NO_EFFECT, {}, form=Form.OWN)


TRAITS: dict[str, Traits] = {
    name: traits
    for name, field in DeclaredFields.model_fields.items()
    for traits in field.metadata
    if isinstance(traits, Traits)
}
DEFAULTS = {name: field.default for name, field in DeclaredFields.model_fields.items()}
