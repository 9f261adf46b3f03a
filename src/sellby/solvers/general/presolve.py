"""Presolve: variables that constraints hold equal become one.

A hundred scenarios that share their price and times are then a problem in three variables, which
can be sampled, and even proved, like one product's.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import casadi
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from sellby.models.search_box import SearchBox
from sellby.solvers.case import Case
from sellby.solvers.nlp.bridge import Row
from sellby.solvers.nlp.compiled import Column, Product, StepRule
from sellby.solvers.nlp.graph import stack, symbol_hashes
from sellby.solvers.nlp.problem import Problem
from sellby.solvers.search.multistart import Point

SEARCH_FIGURES = ("order_quantity", "revenue", "profit_rate")
"""The figures of a product that the search itself reads."""


class Presolved(NamedTuple):
    """A case, and the smaller one that is searched in its place.

    columns: for each of the original columns, the position of the one that stands for it.
    products: the same for each product. Products that share every decision count as one.
    """

    original: Case
    reduced: Case
    columns: list[int]
    products: list[int]

    def restored(self, point: Point) -> Point:
        """A point of the reduced case, as one of the original."""
        if self.reduced is self.original:
            return point
        x = point.x[self.columns]
        boxes = tuple(point.problem.base_boxes[at] for at in self.products)
        whole = replace(self.original.problem(self.original.marked, boxes), on_lattice=True)
        return point._replace(problem=whole.piece_at(x), x=x)


def presolved(case: Case) -> Presolved:
    model = case.marked
    problem = replace(case.problem(model), on_lattice=True)
    leaders = _leaders(problem)
    kept = sorted(set(leaders))
    if len(kept) == len(leaders):
        return Presolved(case, case, leaders, list(range(len(model.products))))

    position = {leader: at for at, leader in enumerate(kept)}
    columns = [position[leader] for leader in leaders]
    moved = [product.moved(columns) for product in model.products]
    distinct: dict[tuple[int, ...], int] = {}  # By a product's columns, the first that has them.
    for owner, product in enumerate(moved):
        distinct.setdefault(tuple(product.columns), owner)
    owners = list(distinct.values())

    merged = [at for at, leader in enumerate(leaders) if at != leader]
    reduced = replace(
        model,
        columns=tuple(_merged_columns(problem, leaders, kept)),
        merged_products=tuple(moved[owner] for owner in owners),
        figures={
            (at, name): model.figures[owner, name]
            for at, owner in enumerate(owners)
            for name in SEARCH_FIGURES
        },
    ).substituted(
        stack(model.columns[at].symbol for at in merged),
        [model.columns[leaders[at]].symbol for at in merged],
    )
    reduced = replace(reduced, rows=tuple(_without_repeats(reduced.rows)))
    boxes = _joined_boxes(moved, case.search_boxes)
    smaller = replace(
        case,
        scenarios=tuple(case.scenarios[owner] for owner in owners),
        marked=reduced,
        no_markdown=reduced,
        search_boxes=tuple(boxes[owner] for owner in owners),
    )
    products = [owners.index(distinct[tuple(product.columns)]) for product in moved]
    return Presolved(case, smaller, columns, products)


def _leaders(problem: Problem) -> list[int]:
    """For each column, the column that is to stand for it and for all that equal it.

    A product's decision stands for a variable of the analyst's, and is merged only with the same
    kind of decision of another product.
    """
    columns = problem.model.columns
    groups = DisjointSet(range(len(columns)))

    def built_in(members: Iterable[int]) -> list[int]:
        return sorted(at for at in members if columns[at].kind != "added")

    for coefficients, low, high in zip(*problem.linear_rows, strict=True):
        pair = np.flatnonzero(coefficients).tolist()
        if len(pair) != 2 or coefficients.sum() != 0 or not low == high == 0:
            continue
        decisions = [columns[at] for at in built_in(set().union(*map(groups.subset, pair)))]
        kinds, owners = {each.kind for each in decisions}, {each.owner for each in decisions}
        if len(kinds) <= 1 and len(owners) == len(decisions):
            groups.merge(*pair)

    leaders = list(range(len(columns)))
    for members in groups.subsets():
        leader = min(built_in(members) or members)
        for at in members:
            leaders[at] = leader
    return leaders


def _merged_columns(problem: Problem, leaders: list[int], kept: list[int]) -> Iterator[Column]:
    """The columns that remain, each with the steps of all that it stands for."""
    model = problem.model
    rules: dict[int, dict[tuple[float, float], StepRule]] = defaultdict(dict)
    for name, at, origin, stride in problem.steps:
        rules[leaders[at]].setdefault((origin, stride), StepRule(name, origin, stride))
    for at in kept:
        column = model.columns[at]
        scale = column.scale and model.names[leaders[model.scales[at]]]
        yield column._replace(scale=scale, steps=tuple(rules[at].values()))


def _without_repeats(rows: Sequence[Row]) -> Iterator[Row]:
    """The rows, with one copy of those such as t1 ≤ T, which every merged product had."""
    seen: dict[tuple[object, ...], list[casadi.SX]] = defaultdict(list)
    for row in rows:
        if row.name is None and type(row.lower) is float and type(row.upper) is float:
            alike = seen[row.lower, row.upper, frozenset(symbol_hashes(row.body))]
            if any(casadi.is_equal(row.body, body, 2) for body in alike):
                continue
            alike.append(row.body)
        yield row


def _joined_boxes(products: Sequence[Product], boxes: Sequence[SearchBox]) -> list[SearchBox]:
    """For each product, a box that holds those of all with which it shares a decision."""
    groups = DisjointSet(range(len(products)))
    first_user: dict[int, int] = {}
    for owner, product in enumerate(products):
        for column in product.columns:
            groups.merge(owner, first_user.setdefault(column, owner))
    joined: dict[int, SearchBox] = {}
    for members in groups.subsets():
        joined |= dict.fromkeys(members, reduce(SearchBox.joined, (boxes[at] for at in members)))
    return [joined[owner] for owner in range(len(products))]
