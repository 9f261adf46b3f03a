"""The drawing of each plot. `sellby.plots` is their public home."""

from importlib import import_module
from typing import Any

__all__ = [
    "clearance_rule",
    "cycle",
    "performance_profile",
    "profit_against_price",
    "profit_against_waste",
    "profit_landscape",
    "regime_map",
    "save",
    "tornado",
]


def __getattr__(name: str) -> Any:
    """Forward to `sellby.plots`, for `sellby/__init__.py` and the commands."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module("sellby.plots"), name)
