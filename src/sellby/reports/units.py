"""Figures in a scenario's own words for money and time: `€4.99`, `every 5 days`."""

from typing import NamedTuple, Self

from sellby.reports.figures import figure, grouped
from sellby.scenario import Scenario

_SIGNS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥", "INR": "₹"}
_ABBREVIATIONS = ("s", "h", "d", "w", "min", "hr", "wk", "mo", "yr")


class Units(NamedTuple):
    """A scenario's words for money and time. Without them, figures are shown bare."""

    currency: str | None = None
    time_unit: str | None = None

    @classmethod
    def of(cls, scenario: Scenario | None) -> Self:
        return cls(scenario.currency, scenario.time_unit) if scenario else cls()

    def money(self, amount: float | None, commas: bool = False) -> str:
        """An amount to the cent, unless that would hide most of a small amount."""
        if not self.currency or amount is None:
            return grouped(amount) if commas else figure(amount)
        text = f"{abs(amount):,.2f}" if abs(amount) >= 0.1 else figure(abs(amount), 3)
        sign = _SIGNS.get(self.currency.upper(), self.currency)
        text = f"{text} {sign}" if sign[-1].isalpha() else sign + text
        return f"-{text}" if amount < 0 else text

    def roughly(self, amount: float) -> str:
        """An estimated amount of money, to three digits."""
        text = self.money(float(f"{amount:.3g}"), commas=True)
        return text.replace(".00", "") if abs(amount) >= 100 else text

    def quantity(self, units: float | None) -> str:
        """A number of units: `240` if the scenario names a currency or time unit, else `240.00`."""
        if self.currency or self.time_unit:
            return figure(units).removesuffix(".00")
        return figure(units)

    def span(self, time: float | None) -> str:
        """A length of time, such as `5 days`."""
        if not self.time_unit:
            return f"{figure(time)} time units"
        text = figure(time, 3).removesuffix(".00")
        return f"{text} {self.singular if text == '1' else self.plural}"

    def every(self, time: float | None) -> str:
        return f"every {self.span(time).removeprefix('1 ')}"

    def at_age(self, age: float) -> str:
        return f"after {self.span(age)}" if self.time_unit else f"at age {figure(age)}"

    @property
    def per_time(self) -> str:
        return f"per {self.singular}" if self.time_unit else "per unit of time"

    @property
    def singular(self) -> str:
        word = self.time_unit or ""
        return word if word in _ABBREVIATIONS else word.removesuffix("s")

    @property
    def plural(self) -> str:
        is_english = (
            self.singular.isascii()
            and self.singular.isalpha()
            and self.singular not in _ABBREVIATIONS
        )
        return f"{self.singular}s" if is_english else self.singular
