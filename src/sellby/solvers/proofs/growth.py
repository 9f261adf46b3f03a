"""Interval arithmetic that keeps track of growth, for boxes that reach to infinity or to a pole.

Plain intervals make ∞ - ∞ of revenue less holding cost over ever longer cycles. Here each such
variable is a multiple of y or of 1/y, for its own y ≥ 1, and a quantity is bounded by a monomial
c·y1^k1·y2^k2···. The term that grows fastest then decides a sum's sign.

It uses plain double precision, and serves only where a bound has room to spare.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sellby.solvers.proofs import affine
from sellby.solvers.proofs.network import Network

_LEAST, _MOST = 1e-300, 1e300


class Monomials(NamedTuple):
    """Upper bounds of the form c·∏ y^k. `powers` has one more axis than `factor`, the last."""

    factor: np.ndarray
    powers: np.ndarray

    def __neg__(self) -> "Monomials":
        return Monomials(-self.factor, self.powers)

    def take(self, *index: object) -> "Monomials":
        return Monomials(self.factor[index], self.powers[index])  # type: ignore[index]

    def times(self, other: "Monomials") -> "Monomials":
        """Every quantity is finite, so a factor of 0 beats an infinite one."""
        is_zero = (self.factor == 0) | (other.factor == 0)
        product = self.factor * other.factor
        product = np.where(product == 0, np.copysign(_LEAST, product), product)
        return Monomials(np.where(is_zero, 0.0, product), self.powers + other.powers)

    def highest(self) -> np.ndarray:
        """The most that each can be, over all y."""
        rises, fades = (self.powers > 0).any(axis=-1), (self.powers < 0).any(axis=-1)
        highest = np.where((self.factor > 0) & rises, np.inf, self.factor)
        return np.where((self.factor < 0) & fades, 0.0, highest)


class Range(NamedTuple):
    """-below ≤ the quantity ≤ above. Arrays are by quantity and box."""

    above: Monomials
    below: Monomials

    @classmethod
    def between(cls, lowest: np.ndarray, highest: np.ndarray, count: int) -> "Range":
        level = np.zeros((*lowest.shape, count))
        return cls(Monomials(highest, level), Monomials(-lowest, level))

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return -self.below.highest(), self.above.highest()


@np.errstate(all="ignore")
def enclose(network: Network, variables: Range) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each of the network's outputs can be in each box."""
    count, boxes, growing = variables.above.powers.shape
    # Along the second axis are the bound on an atom, and the bound on its negative.
    atoms = Monomials(
        np.ones((network.size, 2, boxes)), np.zeros((network.size, 2, boxes, growing))
    )
    atoms.factor[0, 1] = -1.0

    def store(rows: list[int], found: Range) -> None:
        for side, (factor, powers) in enumerate(found):
            atoms.factor[rows, side] = np.where(
                np.isnan(factor), np.inf, np.maximum(factor, -_MOST)
            )
            atoms.powers[rows, side] = powers

    store(list(range(1, count + 1)), variables)
    for kind, rows, weights in network.layers:
        arguments = [_sums(each.net, atoms) for each in weights]
        if kind == "mul":
            store(rows, _product(*arguments))
        elif isinstance(kind, float):
            store(rows, _power(arguments[0], kind))
        else:
            store(rows, _applied(kind, arguments[0]))
    return _sums(network.outputs.net, atoms).ends


def _sums(weights: sparse.csr_array, atoms: Monomials) -> Range:
    def bound(signed: np.ndarray) -> Monomials:
        terms = atoms.take(weights.indices, (signed < 0).astype(int))
        factor = np.where(signed[:, None] == 0, 0.0, np.abs(signed)[:, None] * terms.factor)
        return _total(terms._replace(factor=factor), weights.indptr)

    return Range(bound(weights.data), bound(-weights.data))


def _total(terms: Monomials, starts: np.ndarray) -> Monomials:
    """The sums of consecutive terms.

    A positive term may be given higher powers, and a negative one lower powers or be left out. If
    the fastest negative term outgrows and outweighs the positive ones, the sum takes its powers.
    Otherwise it takes the highest powers of its positive terms.
    """
    first, owner = starts[:-1], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    is_positive = terms.factor > 0

    def with_powers_of(leads: np.ndarray) -> Monomials:
        powers = np.maximum.reduceat(np.where(leads[..., None], terms.powers, -np.inf), first)
        counts = is_positive | (terms.powers >= powers[owner]).all(axis=-1)
        return Monomials(np.add.reduceat(np.where(counts, terms.factor, 0.0), first), powers)

    degree = np.where(terms.factor < 0, terms.powers.sum(axis=-1), -np.inf)
    position = np.arange(len(degree))[:, None]
    is_fastest = degree == np.maximum.reduceat(degree, first)[owner]
    is_fastest = position == np.maximum.reduceat(np.where(is_fastest, position, -1), first)[owner]
    falling = with_powers_of(is_positive | is_fastest)
    return _chosen(falling.factor <= 0, falling, with_powers_of(is_positive))


def _chosen(condition: np.ndarray, then: Monomials, otherwise: Monomials) -> Monomials:
    return Monomials(
        np.where(condition, then.factor, otherwise.factor),
        np.where(condition[..., None], then.powers, otherwise.powers),
    )


def _largest(*candidates: Monomials) -> Monomials:
    factors, powers = (np.stack(parts) for parts in zip(*candidates, strict=True))
    factor = factors.max(axis=0)
    fastest = np.where(factors[..., None] > 0, powers, -np.inf).max(axis=0)
    return Monomials(factor, np.where(factor[..., None] > 0, fastest, powers.min(axis=0)))


def _product(x: Range, y: Range) -> Range:
    corners = [a.times(b) for a in (x.above, -x.below) for b in (y.above, -y.below)]
    return Range(_largest(*corners), _largest(*(-corner for corner in corners)))


def _power(x: Range, exponent: float) -> Range:
    """Where the base may be negative, plain intervals serve."""
    lowest = -x.below
    if not exponent.is_integer():  # It is undefined there.
        lowest = lowest._replace(factor=np.maximum(lowest.factor, 0.0))
    low, high = (
        Monomials(np.abs(end.factor) ** exponent, exponent * end.powers)
        for end in (lowest, x.above)
    )
    low, high = (low, high) if exponent > 0 else (high, low)
    is_known = lowest.factor >= 0
    plain = _applied(exponent, x)
    return Range(_chosen(is_known, high, plain.above), _chosen(is_known, -low, plain.below))


def _applied(kind: str | float, x: Range) -> Range:
    """By the ends of its argument alone."""
    (low, high), count = x.ends, x.above.powers.shape[-1]
    if kind == "sin":
        return Range.between(-np.ones_like(low), np.ones_like(high), count)
    f = affine.UNARY[kind] if isinstance(kind, str) else affine.power(kind)
    low, high = np.clip(low, *f.domain), np.clip(high, *f.domain)
    values = f.value(np.stack([low, high, np.clip(0.0, low, high)]))
    values = np.where((low <= 0) & (high >= 0) & f.has_pole, np.nan, values)
    highest = values.max(axis=0)
    if kind == "exp":  # An underflow to 0 must not cancel a factor that grows.
        highest = np.maximum(highest, _LEAST)
    return Range.between(values.min(axis=0), highest, count)
