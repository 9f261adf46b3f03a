"""Solve rows of a table: columns of numbers in, columns of results out. No row can fail another."""

import hashlib
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.compatibility import RESERVED
from sellby.curves import CURVE_NUMBERS
from sellby.errors import ScenarioError, SellbyError, UnsupportedError
from sellby.features import PAPER, Feature
from sellby.fields.decisions import declared_names
from sellby.fields.groups import LATTICE, NUMERIC_FIELDS, SETTINGS, STOCK_FIELDS
from sellby.fields.names import OWN
from sellby.models.demand import ARGUMENTS, OwnCurve, curve, names_used
from sellby.models.dependence import names_in_curves
from sellby.models.expressions import resolve
from sellby.models.extension import ExtensionFile, load_extension
from sellby.models.formulas import formulas
from sellby.parallel.pool import Answer
from sellby.progress import Advance, unshown
from sellby.result import OPTIONAL_COLUMNS, QUANTITIES, RESULT_COLUMNS, STOCK_COLUMNS, Result
from sellby.scenario import ANY_NUMBERS, Scenario, as_scenario
from sellby.solvers.fast_rows import solve_plain_rows
from sellby.solvers.head_start import prepare
from sellby.solvers.interface import Backend
from sellby.solvers.options import Options
from sellby.solvers.registry import find_solver
from sellby.solvers.solve import solve_scenario
from sellby.types import Settings

Columns = Mapping[str, np.ndarray]
"""A table's numeric columns by name. NaN is an empty cell."""

TextColumns = Mapping[str, Sequence[str | None]]

Row = dict[str, object]

SCREENED_ROWS = 200
"""The most scenarios whose starts are screened together."""

KILLED = "the worker died each time that it tried this row"

SCHEMA = pa.schema(
    {
        name: pa.float64() if kind is float else pa.string()
        for name, kind in (RESULT_COLUMNS | OPTIONAL_COLUMNS).items()
    }
)


class Plan(NamedTuple):
    """What a run over a table needs to know before its first row."""

    options: Options
    """The options, with the profile and extension read in so that they can be sent to workers."""
    fingerprint: str
    """A hash of the solver, its options and the analyst's code, by which a run is resumed."""
    columns: list[str]
    """The result columns that apply."""
    chunk_rows: int
    """How many rows a worker takes at a time."""
    few_rows: int
    """The most rows that are solved sooner than workers could start."""
    names: set[str]
    """The names in formulas that only the table's own columns can supply."""
    claimed: set[str]
    """The names that an extension or a demand function may use as parameters of its own."""
    wants_all_columns: bool


def plan(settings: Settings, options: Options, fields: Collection[str] = ()) -> Plan:
    """Plan a run, and refuse what would fail on every row. The rows supply the `fields`."""
    solver, extend = find_solver(options.solver), load_extension(options.extend)
    options = replace(options, solver=solver.profile, extend=extend)
    # Any numbers will do to learn what the settings ask for.
    given = {name: settings[name] for name in SETTINGS if name in settings}
    probe = as_scenario("example1", **ANY_NUMBERS, **given)
    if probe.markdowns and probe.has_lift and not {"min_discount", "demand"} & {*fields}:
        probe.replace(min_discount=None)  # This raises if the settings need a min_discount.
    solver.require(probe.features | ({Feature.EXTENSION} if extend else set()))

    known = [name for name in (*QUANTITIES, *NUMERIC_FIELDS) if name in RESERVED]
    names = {name for formula in formulas(probe) for name in formula.unknown(known)}
    claimed = set(re.findall(r"""["'](\w+)["']""", _source_of(extend)))
    for used in names_in_curves(probe).values():
        names |= {name for name in used if not resolve(name, [*ARGUMENTS, *known])}
    if isinstance(own := curve(probe.demand), OwnCurve):
        claimed |= own.optional
    else:
        names |= names_used(probe.demand).difference(NUMERIC_FIELDS)
    # A curve that a row names may need numbers that only the table's own columns can supply.
    rows_may_need_columns = "demand" in fields and not CURVE_NUMBERS.issubset(NUMERIC_FIELDS)

    chunk_rows, few_rows = _row_counts(solver.backend, options, probe, fields)
    return Plan(
        options=options,
        fingerprint=_fingerprint(options, probe),
        columns=_result_columns(options, probe, fields),
        chunk_rows=chunk_rows,
        few_rows=few_rows,
        names=names,
        claimed=claimed,
        wants_all_columns=extend is not None or callable(probe.demand) or rows_may_need_columns,
    )


def _result_columns(options: Options, probe: Scenario, fields: Collection[str]) -> list[str]:
    has_steps = any(name in fields for name in LATTICE)
    has_stock_fields = probe.spoils or any(name in fields for name in STOCK_FIELDS)
    applies = {
        **dict.fromkeys(["schedule", "lowest_price"], bool(probe.markdowns)),
        **dict.fromkeys(["continuous_profit_rate", "lattice_cost"], has_steps),
        **dict.fromkeys(["cost_rate", "objective"], bool(probe.objective or options.extend)),
        **dict.fromkeys(STOCK_COLUMNS, has_stock_fields),
        "variables": bool(options.extend or probe.decisions or "decisions" in fields),
        "bound_scope": options.certify,
    }
    return [*RESULT_COLUMNS, *(name for name in OPTIONAL_COLUMNS if applies[name])]


def _row_counts(
    backend: Backend, options: Options, probe: Scenario, fields: Collection[str]
) -> tuple[int, int]:
    """A plan's `chunk_rows` and `few_rows`. The slower a row, the lower they are."""
    has_additions = options.extend or probe.additions() or not {*fields} <= PAPER | {"demand"}
    is_slow = has_additions or backend.is_global
    if backend.is_vectorised:
        return (1000, 3000) if is_slow or options.certify else (50_000, 150_000)
    if backend.is_global or (is_slow and options.certify):
        return 10, 30
    return (SCREENED_ROWS // 2, 30) if is_slow else (SCREENED_ROWS, 300)


def _fingerprint(options: Options, probe: Scenario) -> str:
    # Checkpoints hold the hash of this text, so it must stay as it is when options are added.
    text = (
        f"Options(solver={options.solver!r}, starts={options.starts!r}, seed={options.seed!r}, "
        f"certify={options.certify!r}, extend=None)"
    )
    proof_budget = (options.proof_gap, options.proof_boxes)
    if proof_budget != (Options.proof_gap, None):
        text += repr(proof_budget)
    if options.time_limit is not None:
        text += f", time_limit={options.time_limit!r}"
    identity = f"({text}, {_source_of(options.extend)!r}, {_source_of(probe.demand)!r})"
    return hashlib.sha256(identity.encode()).hexdigest()


def _source_of(code: object) -> str:
    """The source of an extension or a demand function or, failing that, its name."""
    if isinstance(code, ExtensionFile):
        return code.source
    try:
        return inspect.getsource(code) if callable(code) else repr(code)
    except (OSError, TypeError):
        return getattr(code, "__qualname__", type(code).__name__)


def scenario_in_row(
    numbers: Columns, settings: Settings, texts: TextColumns | None, row: int
) -> Scenario:
    """The scenario in one row of these columns, with the settings that all rows share."""
    cells = {name: float(column[row]) for name, column in numbers.items()}
    cells = {name: value for name, value in cells.items() if not np.isnan(value)}
    fields = {name: cells.pop(name) for name in NUMERIC_FIELDS if name in cells}
    written = {name: column[row] for name, column in (texts or {}).items() if column[row]}
    own = {name.removeprefix(OWN): value for name, value in cells.items()}
    settings = {name: value for name, value in settings.items() if value is not None}
    # A column may hold today's value of what some rows choose.
    for name in declared_names(str(settings.get("decisions") or written.get("decisions"))):
        own.pop(name, None)
    return as_scenario(fields | written | {"parameters": own}, **settings)


def solve_rows(
    numbers: Columns,
    settings: Settings,
    options: Options,
    texts: TextColumns | None = None,
    advance: Advance = unshown,
) -> pa.Table:
    """A table with one result row for each input row, in the same order."""
    count, texts = len(next(iter(numbers.values()))), texts or {}
    done, parts = np.zeros(0, dtype=int), []
    if count and find_solver(options.solver).backend.is_vectorised:
        done, solved = _solve_together(numbers, settings, texts, options.certify)
        parts.append(solved)
    rest = np.setdiff1d(np.arange(count), done, assume_unique=True)
    advance(len(done))
    parts.append(_solve_on_the_model(numbers, settings, texts, options, rest.tolist(), advance))
    return pa.concat_tables(parts).take(np.argsort(np.concatenate([done, rest]), kind="stable"))


def _solve_together(
    numbers: Columns, settings: Settings, texts: TextColumns, certify: bool
) -> tuple[np.ndarray, pa.Table]:
    """The positions of the rows that the vectorised solver settles, and their results."""
    done, columns = solve_plain_rows(numbers, settings, texts, certify)
    defaults = {field.name: pa.nulls(len(done), field.type) for field in SCHEMA}
    if columns:  # The paper's model sells all that it orders.
        zeros = pc.multiply(columns["order_quantity"], 0.0)
        defaults |= dict.fromkeys(STOCK_COLUMNS, zeros)
        defaults["stockout_time"] = columns["cycle_length"]
        defaults["units_sold"] = columns["order_quantity"]
    return done, pa.table(defaults | columns, schema=SCHEMA)


def _solve_on_the_model(
    numbers: Columns,
    settings: Settings,
    texts: TextColumns,
    options: Options,
    rows: list[int],
    advance: Advance,
) -> pa.Table:
    """The results of these rows. If they crash the sandbox together, each is tried alone."""
    sandbox = options.sandbox
    options = replace(options, lists_rivals=False, sandbox=None)

    def call(part: list[int]) -> tuple[Columns, Settings, TextColumns, Options]:
        own_numbers = {name: column[part] for name, column in numbers.items()}
        own_texts = {name: [column[row] for row in part] for name, column in texts.items()}
        return own_numbers, settings, own_texts, options

    results: list[Row] = []
    for first in range(0, len(rows), SCREENED_ROWS):
        part = rows[first : first + SCREENED_ROWS]
        if sandbox is None:
            results += _result_rows(*call(part), advance)
            continue
        solved: list[Row] = []
        if len(part) > 1:
            [solved] = sandbox.map(_result_rows, [call(part)], lost=solved)
        if not solved:
            killed = [Result(status="failed", message=KILLED).to_row()]
            solved = [*chain(*sandbox.map(_result_rows, [call([row]) for row in part], killed))]
        results += solved
        advance(len(part))
    return pa.Table.from_pylist(results, schema=SCHEMA)


def _result_rows(
    numbers: Columns,
    settings: Settings,
    texts: TextColumns,
    options: Options,
    advance: Advance = unshown,
) -> list[Row]:
    """Each row's result. Only an error that would spoil every row is raised."""
    count = len(next(iter(numbers.values())))
    read = [_or_failure(scenario_in_row, numbers, settings, texts, row) for row in range(count)]
    scenarios = [each for each in read if isinstance(each, Scenario)]
    solved, rows = solve_scenarios(scenarios, options), []
    for each in read:
        rows.append((next(solved) if isinstance(each, Scenario) else each).to_row())
        advance(1)
    return rows


def solve_scenarios(scenarios: Sequence[Scenario], options: Options) -> Iterator[Result]:
    """Each scenario's result, as `solve_scenario` gives it, or else the reason for having none."""
    for first in range(0, len(scenarios), SCREENED_ROWS):
        part = scenarios[first : first + SCREENED_ROWS]
        prepared = prepare(part, options)
        for scenario in part:
            yield _or_failure(solve_scenario, scenario, options, prepared)


def _or_failure(function: Callable[..., Answer], *arguments: object) -> Answer | Result:
    try:
        return function(*arguments)
    except (ScenarioError, UnsupportedError) as error:
        return Result(status="invalid", message=str(error))
    except SellbyError:
        raise
    except Exception as error:
        return Result(status="failed", message=f"{type(error).__name__}: {error}")
