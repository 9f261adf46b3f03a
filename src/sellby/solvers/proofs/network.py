"""A CasADi graph, rearranged so that Taylor models can be computed on many boxes at once.

Operations of one kind and one depth, such as those at every quadrature node, form a *layer*, which
takes a few sparse products and NumPy calls. An atom's model has terms only for the variables on
which the atom depends: its *support*. The supports within a layer are of one size.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, combinations
from typing import NamedTuple, TypeAlias

import casadi
import numpy as np
from scipy import sparse

from sellby.solvers.proofs import taylor
from sellby.solvers.proofs.atoms import ONE, Atom, Floor, Operation, Reader, Sum
from sellby.solvers.proofs.functions import unary
from sellby.solvers.proofs.taylor import Enclosure, Model

MAX_PAIRED = 8
"""With more variables than this, Taylor models leave out the products of two different ones."""

Support: TypeAlias = tuple[int, ...]


class _Store(NamedTuple):
    """The models of all the atoms. Each array has a column for each box.

    terms, error: the rows of each atom in turn.
    ends: by atom, the least and the greatest value.
    sizes: by atom, the largest magnitude of its interval and of its quadratic.
    """

    terms: np.ndarray
    error: np.ndarray
    ends: np.ndarray
    sizes: np.ndarray


class _Index:
    """Each atom's support, and the first of its rows in a `_Store`'s `terms` and `error`."""

    def __init__(self, has_pairs: bool) -> None:
        self.has_pairs = has_pairs
        self.supports: dict[int, Support] = {}
        self.first_term: dict[int, int] = {}
        self.first_error: dict[int, int] = {}
        self.term_count = self.error_count = 0

    def add(self, position: int, support: Support) -> None:
        self.supports[position] = support
        self.first_term[position], self.first_error[position] = self.term_count, self.error_count
        self.term_count += len(_terms(support, self.has_pairs))
        self.error_count += len(support)


@lru_cache(maxsize=1024)
def _terms(support: Support, has_pairs: bool) -> dict[Support, int]:
    """The position of each term of a quadratic, by the variables that the term multiplies."""
    terms: list[Support] = [(), *((at,) for at in support), *((at, at) for at in support)]
    if has_pairs:
        terms += combinations(support, 2)
    return {term: position for position, term in enumerate(terms)}


class Sums:
    """Several weighted sums of atoms, as sparse matrices.

    weights: by sum and atom.
    floors: a column with the least that each sum can be.
    """

    def __init__(
        self, sums: Sequence[Sum], supports: Sequence[Support], index: _Index, atom_count: int
    ) -> None:
        columns = np.array([atom for each in sums for atom in each.terms], dtype=np.int32)
        row_starts = np.array([0, *accumulate(len(each.terms) for each in sums)], dtype=np.int32)
        weights, gross = np.array([pair for each in sums for pair in each.terms.values()]).T

        def matrix(entries: np.ndarray) -> sparse.csr_array:
            shape = len(sums), atom_count
            return sparse.csr_array((entries, columns, row_starts), shape, copy=True)

        self.weights, self._gross = matrix(weights), matrix(gross)
        self._cancelled = matrix(gross - np.abs(weights))
        self._cancelled.eliminate_zeros()
        floors = np.array([[each.floor] for each in sums])
        self.floors = np.where(floors > 0, floors * (1 - 1e-9), floors)  # To allow for rounding.

        # This matrix takes each atom's lower and upper end to each sum's. A negative weight swaps
        # the two.
        rows = np.repeat(np.arange(len(sums)), np.diff(row_starts))
        end_rows = np.concatenate([2 * rows, 2 * rows + 1])
        end_columns = np.concatenate([2 * columns + (weights < 0), 2 * columns + (weights >= 0)])
        shape = 2 * len(sums), 2 * atom_count
        self._ends = sparse.csr_array((np.tile(weights, 2), (end_rows, end_columns)), shape)
        self._end_sizes = abs(self._ends)
        self._sources = sums, supports, index

    @cached_property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """They take long to build, and bounds on growth do not need them."""
        return _term_matrices(*self._sources)

    @property
    def work(self) -> int:
        """The number of multiplications for one box."""
        return int(sum(matrix.nnz for matrix in self._matrices) + 2 * self._ends.nnz)

    def enclose(self, atoms: _Store, rounding: float) -> Model:
        """Models of the sums, from those of the atoms."""
        box_count = atoms.sizes.shape[1]
        shape = self.weights.shape[0], -1, box_count
        margin = (self._gross @ atoms.sizes)[:, None] * rounding + taylor.UNDERFLOW
        to_terms, to_error = self._matrices
        terms = (to_terms @ atoms.terms).reshape(shape)
        error = (to_error @ atoms.error).reshape(shape) + margin

        # Each end has its own margin, so that one can stay finite where the other is infinite.
        atom_ends = atoms.ends.reshape(-1, box_count)
        end_sizes = (self._end_sizes @ np.abs(atom_ends)).reshape(shape)
        if self._cancelled.nnz:
            end_sizes += (self._cancelled @ atoms.sizes)[:, None]
        ends = taylor.widened((self._ends @ atom_ends).reshape(shape), rounding * end_sizes)

        # Where terms cancel, the quadratic gives a tighter interval.
        model = Model(terms, error, ends)
        radius = model.radius + margin
        np.fmax(ends[:, :1], model.centre - radius, out=ends[:, :1])
        np.fmin(ends[:, 1:], model.centre + radius, out=ends[:, 1:])
        return model


def _term_matrices(
    sums: Sequence[Sum], supports: Sequence[Support], index: _Index
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices that take a `_Store`'s `terms` and `error` to those of the sums."""
    term_count, variable_count = len(_terms(supports[0], index.has_pairs)), len(supports[0])
    term_entries, error_entries = [], []
    for row, (each, support) in enumerate(zip(sums, supports, strict=True)):
        places = _terms(support, index.has_pairs)
        for atom, (weight, _) in each.terms.items():
            own = index.supports[atom]
            term_entries += [
                (weight, row * term_count + places[term], index.first_term[atom] + at)
                for term, at in _terms(own, index.has_pairs).items()
            ]
            error_entries += [
                (abs(weight), row * variable_count + places[(variable,)] - 1, column)
                for column, variable in enumerate(own, start=index.first_error[atom])
            ]

    def matrix(entries: list[tuple[float, int, int]], shape: tuple[int, int]) -> sparse.csr_array:
        weights, rows, columns = np.array(entries).reshape(-1, 3).T
        return sparse.csr_array((weights, (rows.astype(int), columns.astype(int))), shape)

    return (
        matrix(term_entries, (len(sums) * term_count, index.term_count)),
        matrix(error_entries, (len(sums) * variable_count, index.error_count)),
    )


class Layer(NamedTuple):
    """One operation, the positions of the atoms that it gives, and the sums for each argument."""

    operation: Operation
    positions: list[int]
    arguments: list[Sums]


class Network:
    """The outputs of a CasADi graph, as sums of atoms that are computed layer by layer.

    Enclosures hold at the points of a box at which all the `floors` hold.

    size: the number of atoms.
    rounding: the relative allowance for floating-point error in each operation.
    """

    def __init__(self, x: casadi.SX, outputs: casadi.SX, floors: Sequence[Floor] = ()) -> None:
        reader, variables = Reader(x, outputs, floors), tuple(range(x.numel()))
        # No sum has more terms than the graph has steps. The 1000 is for library functions.
        self.rounding = np.finfo(float).eps * (reader.steps + 1000)
        self.size = 1 + len(variables) + len(reader.atoms)

        index = self._index = _Index(has_pairs=len(variables) <= MAX_PAIRED)
        index.add(ONE, ())
        for at in variables:
            index.add(at + 1, (at,))
        groups, supports = _grouped(reader, index.supports)
        for atoms in groups:
            for atom in atoms:
                index.add(atom.position, supports[atom.position])

        self.outputs = Sums(reader.outputs, [variables] * len(reader.outputs), index, self.size)
        self.layers: list[Layer] = []
        for atoms in groups:
            positions = [atom.position for atom in atoms]
            own = [supports[at] for at in positions]
            by_argument = zip(*(atom.arguments for atom in atoms), strict=True)
            arguments = [Sums(sums, own, index, self.size) for sums in by_argument]
            self.layers.append(Layer(atoms[0].operation, positions, arguments))

    @property
    def work(self) -> int:
        """A measure of the arithmetic for one box: the stored rows, and the sparse products."""
        every_sum = [self.outputs, *(sums for layer in self.layers for sums in layer.arguments)]
        products = sum(sums.work for sums in every_sum)
        return self._index.term_count + self._index.error_count + products // 20

    def enclose(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Enclosure, np.ndarray]:
        """As `models`, with linear enclosures."""
        outputs, is_undefined = self.models(lower, upper)
        return outputs.linearised(), is_undefined

    def models(self, lower: np.ndarray, upper: np.ndarray) -> tuple[Model, np.ndarray]:
        """Taylor models of the outputs, and whether they are undefined throughout each box.

        `lower` and `upper` are by variable and box.
        """
        atoms = self._inputs(lower, upper)
        is_undefined = np.zeros(lower.shape[1], bool)
        for operation, positions, sums in self.layers:
            arguments = [each.enclose(atoms, self.rounding) for each in sums]
            for each, argument in zip(sums, arguments, strict=True):
                low, high = argument.ends.swapaxes(0, 1)
                np.maximum(low, np.minimum(each.floors, high), out=low)
            if operation == "mul":
                result = taylor.product(arguments[0], arguments[1], self.rounding)
            elif operation == "sin":
                result = taylor.sine(arguments[0], self.rounding)
            else:
                f = unary(operation)
                result = taylor.applied(f, arguments[0], self.rounding)
                is_undefined |= ((high < f.domain[0]) | (low > f.domain[1])).any(axis=0)
            self._store(atoms, positions, result)
        return self.outputs.enclose(atoms, self.rounding), is_undefined

    def _store(self, atoms: _Store, positions: list[int], result: Model) -> None:
        for array, firsts, entries in (
            (atoms.terms, self._index.first_term, result.terms),
            (atoms.error, self._index.first_error, result.error),
        ):
            rows = entries.reshape(-1, array.shape[1])
            array[firsts[positions[0]] :][: len(rows)] = rows
        atoms.ends[positions] = result.ends
        model_size = np.abs(result.terms).sum(axis=1) + result.error.sum(axis=1)
        atoms.sizes[positions] = np.fmax(model_size, np.abs(result.ends).max(axis=1))

    def _inputs(self, lower: np.ndarray, upper: np.ndarray) -> _Store:
        """The store, filled in for 1 and for the variables."""
        variable_count, box_count = lower.shape
        atoms = _Store(
            terms=np.empty((self._index.term_count, box_count)),
            error=np.empty((self._index.error_count, box_count)),
            ends=np.zeros((self.size, 2, box_count)),
            sizes=np.ones((self.size, box_count)),
        )
        atoms.terms[0] = atoms.ends[ONE] = 1
        terms = np.stack([(lower + upper) / 2, (upper - lower) / 2, np.zeros(lower.shape)], axis=1)
        variables = Model(terms, np.zeros_like(terms[:, :1]), np.stack([lower, upper], axis=1))
        self._store(atoms, list(range(1, variable_count + 1)), variables)
        return atoms


def _grouped(
    reader: Reader, inputs: dict[int, Support]
) -> tuple[list[list[Atom]], dict[int, Support]]:
    """The atoms that the outputs need, layer by layer, and each atom's support."""
    needed = {atom for each in reader.outputs for atom in each.terms}
    for atom in reversed(reader.atoms.values()):
        if atom.position in needed:
            needed.update(*(each.terms for each in atom.arguments))

    supports, depths = dict(inputs), dict.fromkeys(inputs, 0)
    groups: dict[tuple[int, str, int], list[Atom]] = defaultdict(list)
    for at, atom in reader.atoms.items():
        if at in needed:
            sources = {source for each in atom.arguments for source in each.terms}
            variables = {variable for source in sources for variable in supports[source]}
            supports[at] = tuple(sorted(variables)) or (0,)  # An error needs a variable to go to.
            depths[at] = 1 + max(depths[source] for source in sources)
            groups[depths[at], str(atom.operation), len(supports[at])].append(atom)
    return [groups[key] for key in sorted(groups)], supports
