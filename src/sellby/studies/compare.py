"""Run several solvers on the same scenarios, and judge the policies that they return."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sellby.errors import ScenarioError, SellbyError
from sellby.models.extension import Extend
from sellby.parallel.pool import WorkerDied
from sellby.parallel.workers import Processes
from sellby.scenario import EXAMPLES, LATER_FIELDS, SETTINGS, Scenario, example, named_fields
from sellby.solvers.api import (
    MissingSolverError,
    Options,
    Profile,
    Trial,
    as_profile,
    find_solver,
    plan,
    run_trial,
    scenario_in_row,
)
from sellby.tables.labels import labels
from sellby.tables.reading import Source
from sellby.tables.scenario_file import read_scenario
from sellby.tables.scenarios import READING, ScenarioTable, open_scenarios

SOLVERS = ("ipopt", "fast", "heuristic", "slsqp")
TIME_LIMIT = 60.0
FOUND = 1e-6
"""A solver has found the optimum when it falls short of the best by no more than this share."""

Choice = str | PathLike[str] | Profile


def compare(
    frame: "Source | Scenario",
    solvers: Iterable[Choice] = SOLVERS,
    *,
    set: Mapping[str, Any] | None = None,
    extend: Extend | str | PathLike[str] | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float = TIME_LIMIT,
    **settings: Any,
) -> pd.DataFrame:
    """A tidy table with a row for each scenario and solver. `docs/solvers.md` has its columns.

    Other keywords are fields, or say how to read the table, as in `solve_batch`.
    """
    reading = {name: settings.pop(name) for name in READING if name in settings}
    fields = named_fields(set or {}) | named_fields(settings)
    if isinstance(frame, str | PathLike) and (frame in EXAMPLES or Path(frame).suffix == ".toml"):
        frame = read_scenario(frame)
    if isinstance(frame, Scenario):
        fields = {name: getattr(frame, name) for name in SETTINGS} | fields
        numbers = frame.field_numbers()
        fields = {name: numbers.pop(name) for name in LATER_FIELDS if name in numbers} | fields
        frame = pd.DataFrame([{"id": frame.id} | numbers | frame.parameters])
    fields = {name: value for name, value in fields.items() if value is not None}
    options = Options(starts=starts, seed=seed, extend=extend)
    return compare_table(open_scenarios(frame, fields, **reading), solvers, options, time_limit)


def compare_table(
    table: ScenarioTable,
    solvers: Iterable[Choice],
    options: Options,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    profiles = [
        as_profile(choice) for choice in ([solvers] if isinstance(solvers, str) else solvers)
    ]
    names = [profile.name for profile in profiles]
    if not names or len(names) > len({*names}):
        raise SellbyError("name each solver once, and give each profile a name of its own")
    if not time_limit > 0:
        raise SellbyError(f"the time limit must be above 0, not {time_limit}")
    if not len(table):
        raise table.table.error("the table has no rows")
    shared = plan(table.settings, options, table.row_fields)
    table.use_columns(shared.names, shared.claimed, all_numeric=shared.wants_all_columns)
    scenarios, ids, rows = list(_scenarios(table)), labels(table), []
    for profile in profiles:
        trials = _trials(scenarios, replace(shared.options, solver=profile), time_limit)
        for position, (label, trial) in enumerate(zip(ids, trials, strict=True)):
            rows.append(
                {"position": position, "id": label, "solver": profile.name} | trial._asdict()
            )
            progress()
    return _with_shortfall(pd.DataFrame(rows))


def _scenarios(table: ScenarioTable) -> Iterator[Scenario | Trial]:
    """Each row's scenario or, for a bad row, the trial that every solver gets."""
    rows = table.load()
    for at in range(len(rows)):
        try:
            if at in rows.problems:
                raise ScenarioError(rows.problems[at])
            yield scenario_in_row(rows.numbers, table.settings, rows.texts, at)
        except ScenarioError as error:
            yield Trial("invalid", message=f"{table.table.place(rows.rows[at])}: {error}")


def _trials(scenarios: list[Scenario | Trial], options: Options, limit: float) -> Iterator[Trial]:
    """One at a time, so that timings are fair, and in a worker, so that one can be stopped."""
    try:
        solver = find_solver(options.solver)
    except MissingSolverError as error:
        yield from [Trial("unavailable", message=str(error))] * len(scenarios)
        return
    if option := solver.backend.time_option:  # It stops itself in time to return its best point.
        timed = {option: max(int(0.7 * limit), 1)} | solver.profile.options
        options = replace(options, solver=replace(solver.profile, options=timed))
    waiting = list(reversed(scenarios))
    while waiting:
        with closing(Processes(1)) as worker:
            worker.submit(_warm_up, options)()
            while waiting:
                scenario = waiting.pop()
                if isinstance(scenario, Trial):
                    yield scenario
                    continue
                try:
                    yield worker.submit(run_trial, scenario, options)(limit)
                except TimeoutError:
                    yield Trial("time_limit", seconds=limit, message=f"stopped after {limit:g} s")
                    break
                except WorkerDied:
                    yield Trial("failed", message="the solver crashed its process")
                    break


def _warm_up(options: Options) -> None:
    """Pay for imports and first calls before any trial is timed."""
    if not find_solver(options.solver).backend.is_global:
        run_trial(example("example1"), Options(solver=options.solver, starts=1))


def _with_shortfall(table: pd.DataFrame) -> pd.DataFrame:
    """The shortfall is a share of the best objective. If none earns, giving up is right."""
    figures = [name for name in Trial._fields if name not in ("status", "message", "iterations")]
    table = table.astype(dict.fromkeys(figures, float) | {"iterations": "Int64"})
    earned = table.pop("merit").where(table.status == "solved")
    if table.objective.equals(table.profit_rate):
        del table["objective"]
    best = earned.groupby(table.position).transform("max")
    gave_up = table.status.isin(["unprofitable", "infeasible"])
    shortfall = ((best - earned) / best.abs().clip(lower=1e-300)).mask(
        gave_up, best.notna().astype(float)
    )
    table.insert(table.columns.get_loc("profit_rate") + 1, "shortfall", shortfall)
    return (
        table.sort_values("position", kind="stable").drop(columns="position").reset_index(drop=True)
    )


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """For each solver: how often it found the best policy, how badly it missed, and how fast."""
    by_solver = table.assign(found=table.shortfall <= FOUND, gave_none=table.shortfall.isna())
    return by_solver.groupby("solver", sort=False).agg(
        scenarios=("found", "size"),
        found_best=("found", "mean"),
        no_answer=("gave_none", "sum"),
        worst_shortfall=("shortfall", "max"),
        worst_violation=("violation", "max"),
        median_iterations=("iterations", "median"),
        median_seconds=("seconds", "median"),
    )


def performance_profile(table: pd.DataFrame, ratios: Sequence[float] | None = None) -> pd.DataFrame:
    """Dolan and Moré's profile: the share of scenarios on which each solver found the best policy
    within `ratio` times the seconds of the quickest solver that did."""
    seconds = table.seconds.where(table.shortfall <= FOUND)
    scenario = table.groupby("solver", sort=False).cumcount()
    ratio = seconds / seconds.groupby(scenario).transform("min")
    steps = np.unique([1.0, *ratio.dropna()]) if ratios is None else np.array(ratios)
    shares = {
        solver: np.searchsorted(np.sort(own), steps, side="right") / len(own)
        for solver, own in ratio.groupby(table.solver, sort=False)
    }
    return pd.DataFrame(shares, index=pd.Index(steps, name="ratio"))
