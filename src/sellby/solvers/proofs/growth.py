"""Interval arithmetic that keeps track of growth, for boxes that reach to infinity or to a pole.

Over ever longer cycles, plain intervals give ∞ - ∞ for revenue less holding cost. Here each
unbounded variable is a multiple of y or of 1/y, for its own y ≥ 1, and a quantity is bounded by a
monomial c·y1^k1·y2^k2···. The term that grows fastest then decides a sum's sign.

The arithmetic makes no allowance for rounding, so it serves only where a bound has room to spare.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sellby.solvers.proofs.functions import UnaryName, unary
from sellby.solvers.proofs.network import Network, Sums

_SMALLEST = 1e-300
"""Takes the place of a factor that has underflowed to 0."""

_LARGEST = 1e300
"""Takes the place of the magnitude of a negative factor that has overflowed."""

_FASTEST_DECAY = 16
"""The highest power of 1/y that stands in for exp(-y)."""


class Monomials(NamedTuple):
    """Upper bounds of the form factor·∏ y^powers. `powers` has one more axis, the last, for y."""

    factor: np.ndarray
    powers: np.ndarray

    def __neg__(self) -> "Monomials":
        return Monomials(-self.factor, self.powers)

    def times(self, other: "Monomials") -> "Monomials":
        """The products. Every quantity is finite, so 0 times an infinite factor is 0."""
        is_zero = (self.factor == 0) | (other.factor == 0)
        product = self.factor * other.factor
        product = np.where(product == 0, np.copysign(_SMALLEST, product), product)
        return Monomials(np.where(is_zero, 0.0, product), self.powers + other.powers)

    def supremum(self) -> np.ndarray:
        """The least upper bound of each monomial over all y ≥ 1."""
        grows, vanishes = (self.powers > 0).any(axis=-1), (self.powers < 0).any(axis=-1)
        supremum = np.where((self.factor > 0) & grows, np.inf, self.factor)
        return np.where((self.factor < 0) & vanishes, 0.0, supremum)


class Range(NamedTuple):
    """The bounds -below ≤ quantity ≤ above. Arrays are by quantity and box."""

    above: Monomials
    below: Monomials

    @classmethod
    def between(cls, lowest: np.ndarray, highest: np.ndarray, y_count: int) -> "Range":
        """A plain interval, which depends on none of the y."""
        no_powers = np.zeros((*lowest.shape, y_count))
        return cls(Monomials(highest, no_powers), Monomials(-lowest, no_powers))

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value over all y."""
        return -self.below.supremum(), self.above.supremum()


@np.errstate(all="ignore")
def enclose(network: Network, variables: Range) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each of the network's outputs can be in each box."""
    variable_count, box_count, y_count = variables.above.powers.shape
    # Along the second axis are the bound on an atom, and the bound on its negative.
    shape = network.size, 2, box_count
    atoms = Monomials(np.ones(shape), np.zeros((*shape, y_count)))
    atoms.factor[0, 1] = -1.0  # The first atom is the number 1.

    def store(positions: list[int], found: Range) -> None:
        for side, (factor, powers) in enumerate(found):
            valid_factor = np.where(np.isnan(factor), np.inf, np.maximum(factor, -_LARGEST))
            atoms.factor[positions, side] = valid_factor
            atoms.powers[positions, side] = powers

    store(list(range(1, variable_count + 1)), variables)
    for operation, positions, sums in network.layers:
        arguments = [_floored(each, atoms) for each in sums]
        if operation == "mul":
            result = _product(*arguments)
        elif operation == "sin":
            ones = np.ones_like(arguments[0].above.factor)
            result = Range.between(-ones, ones, y_count)
        elif operation == "exp":
            result = _exponential(arguments[0])
        elif isinstance(operation, str):
            result = _by_intervals(operation, arguments[0])
        else:
            result = _power(arguments[0], operation)
        store(positions, result)
    return _weighted_sums(network.outputs.weights, atoms).ends


def _floored(sums: Sums, atoms: Monomials) -> Range:
    """Bounds on the sums, in which a known floor replaces a lower bound that is negative."""
    above, below = _weighted_sums(sums.weights, atoms)
    floors = Monomials(-sums.floors, np.zeros_like(below.powers))
    return Range(above, _where((sums.floors >= 0) & ~(below.factor < 0), floors, below))


def _weighted_sums(weights: sparse.csr_array, atoms: Monomials) -> Range:
    """Bounds on the sums of atoms whose weights are the rows of the matrix."""

    def upper_bound(signed: np.ndarray) -> Monomials:
        side = (signed < 0).astype(int)  # A negative weight takes the bound on the atom's negative.
        factor, powers = atoms.factor[weights.indices, side], atoms.powers[weights.indices, side]
        factor = np.where(signed[:, None] == 0, 0.0, np.abs(signed)[:, None] * factor)
        return _sums(Monomials(factor, powers), weights.indptr)

    return Range(upper_bound(weights.data), upper_bound(-weights.data))


def _sums(terms: Monomials, starts: np.ndarray) -> Monomials:
    """Upper bounds on sums of consecutive terms. Sum i runs from starts[i] up to starts[i + 1].

    A bound stays valid if a positive term is given higher powers, or if a negative one is given
    lower powers or left out. If the fastest-growing negative term outgrows and outweighs the
    positive ones, the sum takes its powers. Otherwise it takes the highest of its positive terms.
    """
    firsts = starts[:-1]
    sum_of = np.repeat(np.arange(len(firsts)), np.diff(starts))
    is_positive = terms.factor > 0

    def with_powers_of(is_leading: np.ndarray) -> Monomials:
        leading_powers = np.where(is_leading[..., None], terms.powers, -np.inf)
        powers = np.maximum.reduceat(leading_powers, firsts)
        is_kept = is_positive | (terms.powers >= powers[sum_of]).all(axis=-1)
        return Monomials(np.add.reduceat(np.where(is_kept, terms.factor, 0.0), firsts), powers)

    # Find each sum's negative term of highest degree, and the last one if several tie.
    degree = np.where(terms.factor < 0, terms.powers.sum(axis=-1), -np.inf)
    has_top_degree = degree == np.maximum.reduceat(degree, firsts)[sum_of]
    position = np.arange(len(degree))[:, None]
    fastest = np.maximum.reduceat(np.where(has_top_degree, position, -1), firsts)
    is_fastest = position == fastest[sum_of]

    led_by_negative = with_powers_of(is_positive | is_fastest)
    return _where(led_by_negative.factor <= 0, led_by_negative, with_powers_of(is_positive))


def _where(condition: np.ndarray, then: Monomials, otherwise: Monomials) -> Monomials:
    return Monomials(
        np.where(condition, then.factor, otherwise.factor),
        np.where(condition[..., None], then.powers, otherwise.powers),
    )


def _maximum(candidates: list[Monomials]) -> Monomials:
    """A monomial that is at least each of the candidates for all y."""
    factors = np.stack([candidate.factor for candidate in candidates])
    powers = np.stack([candidate.powers for candidate in candidates])
    factor = factors.max(axis=0)
    highest_positive = np.where(factors[..., None] > 0, powers, -np.inf).max(axis=0)
    return Monomials(factor, np.where(factor[..., None] > 0, highest_positive, powers.min(axis=0)))


def _product(x: Range, y: Range) -> Range:
    corners = [a.times(b) for a in (x.above, -x.below) for b in (y.above, -y.below)]
    return Range(_maximum(corners), _maximum([-corner for corner in corners]))


def _power(x: Range, exponent: float) -> Range:
    """Bounds on x to a constant power. Where x may be negative, they are a plain interval."""
    lowest = -x.below
    if not exponent.is_integer():  # The power of a negative base is undefined.
        lowest = lowest._replace(factor=np.maximum(lowest.factor, 0.0))
    at_lowest = Monomials(np.abs(lowest.factor) ** exponent, exponent * lowest.powers)
    at_highest = Monomials(np.abs(x.above.factor) ** exponent, exponent * x.above.powers)
    if exponent > 0:
        above, below = at_highest, -at_lowest
    else:
        above, below = at_lowest, -at_highest
    is_nonnegative = lowest.factor >= 0
    plain = _by_intervals(exponent, x)
    return Range(
        _where(is_nonnegative, above, plain.above), _where(is_nonnegative, below, plain.below)
    )


def _exponential(x: Range) -> Range:
    """Bounds on exp(x), which keep some of its decay where x tends to -∞.

    For u ≥ 1 and 0 ≤ m ≤ c, exp(-c·u) ≤ exp(-c)·u^-m, since u - 1 ≥ log u.
    """
    plain = _by_intervals("exp", x)
    decays = (x.above.factor < 0) & (x.above.powers >= 0).all(axis=-1)
    order = np.where(decays, np.floor(np.minimum(-x.above.factor, _FASTEST_DECAY)), 0.0)
    powers = np.where(order[..., None] > 0, -order[..., None] * x.above.powers, 0.0)
    return Range(Monomials(plain.above.factor, powers), plain.below)


def _by_intervals(function: UnaryName | float, x: Range) -> Range:
    """A plain interval for a function of x, from the least and the greatest value of x."""
    f = unary(function)
    low, high = (np.clip(end, *f.domain) for end in x.ends)
    values = f.value(np.stack([low, high, np.clip(0.0, low, high)]))
    values = np.where((low <= 0) & (high >= 0) & f.has_pole, np.nan, values)
    highest = values.max(axis=0)
    if function == "exp":  # An underflow to 0 must not cancel a factor that grows.
        highest = np.maximum(highest, _SMALLEST)
    return Range.between(values.min(axis=0), highest, y_count=x.above.powers.shape[-1])
