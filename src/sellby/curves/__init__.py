"""The built-in demand curves. Each module here that has a `CURVE` adds one, and is found by that.

`base.py` says what a curve declares.
"""

import pkgutil
from importlib import import_module

from sellby.curves.base import Curve

PAPERS_CURVE = "ramp"


def _found() -> dict[str, Curve]:
    modules = (import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    curves = [module.CURVE for module in modules if hasattr(module, "CURVE")]
    return {curve.name: curve for curve in sorted(curves, key=lambda curve: curve.rank)}


CURVES = _found()
"""By name, in the order in which messages list them."""

CURVE_NUMBERS = frozenset(
    name for curve in CURVES.values() for name in (*curve.fields, *curve.optional_fields)
)
"""The name of every field or parameter that some curve reads."""


def built_in(demand: object) -> Curve | None:
    """The curve that a scenario's `demand` names; None for a formula or a function."""
    return CURVES.get(demand) if isinstance(demand, str) else None
