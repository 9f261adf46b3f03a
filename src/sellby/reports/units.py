"""Figures in a scenario's own words for money and time: `€4.99`, `every 5 days`."""

from typing import NamedTuple, Self

from sellby.reports.figures import figure, grouped
from sellby.scenario import Scenario

_SIGNS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥", "INR": "₹"}
_ABBREVIATIONS = ("s", "h", "d", "w", "min", "hr", "wk", "mo", "yr")


class Units(NamedTuple):
    currency: str | None = None
    time_unit: str | None = None

    @classmethod
    def of(cls, scenario: Scenario | None) -> Self:
        return cls(scenario.currency, scenario.time_unit) if scenario else cls()

    def money(self, amount: float | None, commas: bool = False) -> str:
        """To the cent, unless that would hide most of a small amount."""
        if not self.currency or amount is None:
            return grouped(amount) if commas else figure(amount)
        text = f"{abs(amount):,.2f}" if abs(amount) >= 0.1 else figure(abs(amount), 3)
        sign = _SIGNS.get(self.currency.upper(), self.currency)
        text = f"{text} {sign}" if sign[-1].isalpha() else sign + text
        return f"-{text}" if amount < 0 else text

    def roughly(self, amount: float) -> str:
        """To three digits, for an estimate."""
        text = self.money(float(f"{amount:.3g}"), commas=True)
        return text.replace(".00", "") if abs(amount) >= 100 else text

    def quantity(self, units: float | None) -> str:
        """A scenario that speaks in words gets `240`, not `240.00`."""
        return figure(units).removesuffix(".00") if any(self) else figure(units)

    def span(self, time: float | None) -> str:
        if not self.time_unit:
            return f"{figure(time)} time units"
        text = figure(time, 3).removesuffix(".00")
        return f"{text} {self._one if text == '1' else self._many}"

    def every(self, time: float | None) -> str:
        return f"every {self.span(time).removeprefix('1 ')}"

    def at_age(self, age: float) -> str:
        return f"after {self.span(age)}" if self.time_unit else f"at age {figure(age)}"

    @property
    def per_time(self) -> str:
        return f"per {self._one}" if self.time_unit else "per unit of time"

    @property
    def _one(self) -> str:
        word = self.time_unit or ""
        return word if word in _ABBREVIATIONS else word.removesuffix("s")

    @property
    def _many(self) -> str:
        is_english = self._one.isascii() and self._one.isalpha() and self._one not in _ABBREVIATIONS
        return self._one + "s" * is_english
