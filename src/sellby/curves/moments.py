"""The integrals over age that the built-in curves share, in closed form. Everything broadcasts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from sellby.types import Index, Numbers


def divide(top: Numbers, bottom: Numbers) -> np.ndarray:
    """A quotient of non-negative numbers that is infinite where the divisor is 0."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), np.inf)


class Moments(NamedTuple):
    """∫ w(t) dt and ∫ t·w(t) dt over a range of ages, where w is demand's dependence on age."""

    mass: np.ndarray
    age: np.ndarray

    def take(self, index: Index) -> "Moments":
        return Moments(self.mass[index], self.age[index])

    def since(self, earlier: "Moments") -> "Moments":
        return Moments(self.mass - earlier.mass, self.age - earlier.age)


def moments(until: Numbers, lam: Numbers, beta: Numbers = 0.0, tau: Numbers = 1.0) -> Moments:
    """The moments of (t/τ)^β exp(-λt) over [0, until], accurate for every λ down to 0.

    The paper's expanded form divides by λ^5 and cancels. Here the first moment is an incomplete
    gamma function, and the other follows from it by a recurrence that only adds.
    """
    x, order = lam * until, beta + 2
    share = special.gammainc(order, x)
    underflows = share < 1e-200
    unit = share * np.exp(special.gammaln(order) - order * np.log(x + underflows))
    if underflows.any():
        unit = np.where(underflows, special.hyp1f1(order, order + 1, -x * underflows) / order, unit)
    size = until * (until / tau) ** beta
    return Moments(size * (np.exp(-x) + x * unit) / (beta + 1), size * until * unit)
