"""Solve rows of a table: columns of numbers in, columns of results out. No row can fail another."""

import hashlib
import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.errors import ScenarioError, SellbyError, UnsupportedError
from sellby.features import PAPER
from sellby.models.demand import ARGUMENTS, OwnCurve, curve
from sellby.models.expressions import resolve
from sellby.models.extension import ExtensionFile, load_extension
from sellby.models.formulation import formulas
from sellby.result import OPTIONAL_COLUMNS, QUANTITIES, RESULT_COLUMNS, STOCK_COLUMNS, Result
from sellby.scenario import (
    ANY_NUMBERS,
    LATER_FIELDS,
    LATTICE,
    NUMERIC_FIELDS,
    OWN,
    SETTINGS,
    STOCK_FIELDS,
    Scenario,
    as_scenario,
)
from sellby.solvers.fast_rows import solve_plain_rows
from sellby.solvers.options import Options
from sellby.solvers.registry import find_solver
from sellby.solvers.solve import solve_scenario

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
    """With the profile and the extension read in, so that it can travel to workers."""
    fingerprint: str
    columns: list[str]
    chunk_rows: int
    names: set[str]
    """The names in formulas that only the table's own columns can supply."""
    claimed: set[str]
    """The names that an extension or a demand function may use as parameters of its own."""
    wants_all_columns: bool


def plan(settings: Mapping[str, Any], options: Options, fields: Collection[str] = ()) -> Plan:
    """Refuses what would fail on every row. `fields` are those that the rows supply."""
    solver, extend = find_solver(options.solver), load_extension(options.extend)
    options = replace(options, solver=solver.profile, extend=extend)
    # Any numbers will do to learn what the settings ask for.
    given = {name: settings[name] for name in SETTINGS if name in settings}
    probe = as_scenario("example1", **ANY_NUMBERS, **given)
    if probe.markdowns and probe.demand == "ramp" and not {"min_discount", "demand"} & {*fields}:
        probe.replace(min_discount=None)
    solver.require(probe.features | ({"extension"} if extend else set()))

    known = [*QUANTITIES, *(name for name in NUMERIC_FIELDS if name not in LATER_FIELDS)]
    names = {name for formula in formulas(probe) for name in formula.unknown(known)}
    claimed = set(re.findall(r"""["'](\w+)["']""", _identity(extend)))
    if isinstance(own := curve(probe.demand), OwnCurve):
        names |= {name for name in own.names if not resolve(name, [*ARGUMENTS, *known])}
        claimed |= own.optional

    stepped, staged = any(name in fields for name in LATTICE), bool(probe.markdowns)
    other_goal = bool(probe.objective or extend)
    applies = {
        **dict.fromkeys(["schedule", "lowest_price"], staged),
        **dict.fromkeys(["continuous_profit_rate", "lattice_cost"], stepped),
        **dict.fromkeys(["cost_rate", "objective"], other_goal),
        **dict.fromkeys(STOCK_COLUMNS, any(name in fields for name in STOCK_FIELDS)),
        "variables": extend is not None,
        "bound_scope": options.certify,
    }
    vectorised = solver.backend.name == "fast"
    chunk_rows = (1000 if options.certify else 50_000) if vectorised else 50
    if (
        extend
        or probe.additions()
        or not {*fields} <= PAPER | {"demand"}
        or solver.backend.is_global
    ):
        chunk_rows = 1000 if vectorised else 10
    # Checkpoints hold the hash of this text, so it must stay as it is when options are added.
    spelt = (
        f"Options(solver={options.solver!r}, starts={options.starts!r}, seed={options.seed!r}, "
        f"certify={options.certify!r}, extend=None)"
    )
    if (asked := (options.proof_gap, options.proof_boxes)) != (Options.proof_gap, None):
        spelt += repr(asked)
    if options.time_limit is not None:
        spelt += f", time_limit={options.time_limit!r}"
    identity = f"({spelt}, {_identity(extend)!r}, {_identity(probe.demand)!r})"
    return Plan(
        options=options,
        fingerprint=hashlib.sha256(identity.encode()).hexdigest(),
        columns=[*RESULT_COLUMNS, *filter(applies.__getitem__, OPTIONAL_COLUMNS)],
        chunk_rows=chunk_rows,
        names=names,
        claimed=claimed,
        wants_all_columns=extend is not None or callable(probe.demand),
    )


def _identity(code: object) -> str:
    if isinstance(code, ExtensionFile):
        return code.source
    try:
        return inspect.getsource(code) if callable(code) else repr(code)
    except (OSError, TypeError):
        return getattr(code, "__qualname__", type(code).__name__)


def scenario_in_row(
    numbers: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    texts: Mapping[str, Sequence[str | None]] | None,
    row: int,
) -> Scenario:
    cells = {name: float(column[row]) for name, column in numbers.items()}
    cells = {name: value for name, value in cells.items() if not np.isnan(value)}
    fields = {name: cells.pop(name) for name in NUMERIC_FIELDS if name in cells}
    written = {name: column[row] for name, column in (texts or {}).items() if column[row]}
    own = {name.removeprefix(OWN): value for name, value in cells.items()}
    settings = {name: value for name, value in settings.items() if value is not None}
    return as_scenario(fields | written | {"parameters": own}, **settings)


def solve_rows(
    numbers: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    options: Options,
    texts: Mapping[str, Sequence[str | None]] | None = None,
) -> pa.Table:
    """One result row for each input row. In `numbers`, NaN is an empty cell."""
    count = len(next(iter(numbers.values())))
    done, parts = np.zeros(0, dtype=int), []
    if count and find_solver(options.solver).backend.name == "fast":
        done, columns = solve_plain_rows(numbers, settings, texts or {}, options.certify)
        blank = {field.name: pa.nulls(len(done), field.type) for field in SCHEMA}
        if columns:  # The paper's model sells all that it orders.
            nothing = pc.multiply(columns["order_quantity"], 0.0)
            blank |= dict.fromkeys(STOCK_COLUMNS, nothing)
            blank |= {
                "stockout_time": columns["cycle_length"],
                "units_sold": columns["order_quantity"],
            }
        parts.append(pa.table(blank | columns, schema=SCHEMA))

    rest = np.setdiff1d(np.arange(count), done, assume_unique=True)
    sandbox, options = options.sandbox, replace(options, lists_rivals=False, sandbox=None)
    calls = [
        (_one_row(numbers, row), settings, _one_row(texts or {}, row), options)
        for row in rest.tolist()
    ]
    if sandbox is None:
        results = [_solve_row(*arguments) for arguments in calls]
    else:
        results = sandbox.map(_solve_row, calls, Result(status="failed", message=KILLED).to_row())
    table = pa.concat_tables([*parts, pa.Table.from_pylist(results, schema=SCHEMA)])
    return table.take(np.argsort(np.concatenate([done, rest]), kind="stable"))


def _one_row(columns: Mapping[str, Any], row: int) -> dict[str, Any]:
    return {name: column[row : row + 1] for name, column in columns.items()}


def _solve_row(
    numbers: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
    texts: Mapping[str, Sequence[str | None]],
    options: Options,
) -> dict[str, Any]:
    try:
        result = solve_scenario(scenario_in_row(numbers, settings, texts, 0), options)
    except (ScenarioError, UnsupportedError) as error:
        result = Result(status="invalid", message=str(error))
    except SellbyError:
        raise
    except Exception as error:
        result = Result(status="failed", message=f"{type(error).__name__}: {error}")
    return result.to_row()
