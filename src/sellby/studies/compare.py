"""Run several solvers on the same scenarios, and judge the policies that they return."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sellby.compatibility import UNRESERVED_FIELDS
from sellby.errors import ScenarioError, SellbyError
from sellby.fields.groups import SETTINGS
from sellby.fields.names import named_fields
from sellby.models.extension import Extend
from sellby.parallel.pool import WorkerDied
from sellby.parallel.workers import Processes
from sellby.scenario import EXAMPLES, Scenario, example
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
from sellby.types import FilePath, Settings

SOLVERS = ("ipopt", "fast", "heuristic", "slsqp")
TIME_LIMIT = 60.0
FOUND = 1e-6
"""A solver has found the optimum when it falls short of the best by no more than this share."""

SolverChoice = FilePath | Profile


def compare(
    frame: "Source | Scenario",
    solvers: Iterable[SolverChoice] = SOLVERS,
    *,
    set: Settings | None = None,
    extend: Extend | FilePath | None = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float = TIME_LIMIT,
    **settings: Any,
) -> pd.DataFrame:
    """Run several solvers on the same scenarios, and judge the policies that they return.

    No solver gets help from the heuristic or the proof, and every policy is audited, whatever
    its solver claims.

    Parameters
    ----------
    frame : pandas.DataFrame, Scenario, str or path
        A table of scenarios or its path, or one scenario, its TOML file or an example's name.
    solvers : iterable of str, path or Profile, optional
        The solvers' names or profiles. By default, ipopt, fast, heuristic and slsqp.
    set : mapping, optional
        Fields that apply to all rows.
    extend : callable, str or path, optional
        A function `extend(model)` that changes each model, or a file that defines one.
    starts : int, optional
        The number of starting points. By default, as many as each scenario calls for.
    seed : int, default 0
        The seed of the sampled starting points.
    time_limit : float, default 60
        The seconds that each solver may take on each scenario.
    **settings
        Fields for all rows, or how to read the table, as in `solve_batch`.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario and solver, with `id`, `solver`, `status`, `message`, the policy,
        its `profit_rate`, its `shortfall` as a share of the best that any solver reached, its
        largest `violation` of a constraint, `iterations` and `seconds`. A solver that is missing,
        cannot honour the scenario or runs out of time has the status `unavailable`,
        `unsupported` or `time_limit`.

    Raises
    ------
    SellbyError
        If the table cannot be read or has no rows, two solvers have one name, or the time limit
        is not above 0.

    Examples
    --------
    The paper's heuristic stops at a local optimum of Example 1:

    >>> import sellby
    >>> trials = sellby.compare("example1", ["fast", "heuristic"])
    >>> trials[["solver", "profit_rate", "shortfall"]].round(2)
          solver  profit_rate  shortfall
    0       fast     73517.48       0.00
    1  heuristic     58105.74       0.21
    """
    reading = {name: settings.pop(name) for name in READING if name in settings}
    fields = named_fields(set or {}) | named_fields(settings)
    if isinstance(frame, str | PathLike) and (frame in EXAMPLES or Path(frame).suffix == ".toml"):
        frame = read_scenario(frame)
    if isinstance(frame, Scenario):
        fields = {name: getattr(frame, name) for name in SETTINGS} | fields
        numbers = frame.field_numbers()
        fields = {name: numbers.pop(name) for name in UNRESERVED_FIELDS if name in numbers} | fields
        frame = pd.DataFrame([{"id": frame.id} | numbers | frame.parameters])
    fields = {name: value for name, value in fields.items() if value is not None}
    options = Options(starts=starts, seed=seed, extend=extend)
    return compare_table(open_scenarios(frame, fields, **reading), solvers, options, time_limit)


def compare_table(
    table: ScenarioTable,
    solvers: Iterable[SolverChoice],
    options: Options,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[], None] = lambda: None,
) -> pd.DataFrame:
    """`compare`, for a table that is already open. `progress` is called after each trial."""
    if isinstance(solvers, str):
        solvers = [solvers]
    profiles = [as_profile(choice) for choice in solvers]
    names = [profile.name for profile in profiles]
    if not names or len(names) > len({*names}):
        raise SellbyError("name each solver once, and give each profile a name of its own")
    if not time_limit > 0:
        raise SellbyError(f"the time limit must be above 0, not {time_limit}")
    if not len(table):
        raise table.table.error("the table has no rows")
    shared = plan(table.settings, options, table.row_fields)
    table.use_columns(shared.names, shared.claimed, all_numeric=shared.wants_all_columns)
    scenarios, ids = list(_scenarios(table)), labels(table)
    rows = []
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
    """One solver's trial on each scenario.

    Trials run one at a time, so that timings are fair, and in a worker, so that a slow one can be
    stopped. A new worker takes over after a time-out or a crash.
    """
    try:
        solver = find_solver(options.solver)
    except MissingSolverError as error:
        yield from [Trial("unavailable", message=str(error))] * len(scenarios)
        return
    if option := solver.backend.time_option:  # Stop early, so as to return the best point.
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
    """The trials by scenario, each with its shortfall as a share of the best objective.

    A solver that finds no policy falls short by 1 if another finds one, and by 0 otherwise.
    """
    figures = [name for name in Trial._fields if name not in ("status", "message", "iterations")]
    table = table.astype(dict.fromkeys(figures, float) | {"iterations": "Int64"})
    earned = table.pop("merit").where(table.status == "solved")
    if table.objective.equals(table.profit_rate):
        del table["objective"]
    best = earned.groupby(table.position).transform("max")
    gave_up = table.status.isin(["unprofitable", "infeasible"])
    shortfall = (best - earned) / best.abs().clip(lower=1e-300)
    shortfall = shortfall.mask(gave_up, best.notna().astype(float))
    table.insert(table.columns.get_loc("profit_rate") + 1, "shortfall", shortfall)
    return (
        table.sort_values("position", kind="stable").drop(columns="position").reset_index(drop=True)
    )


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Summarise a comparison by solver.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each solver: the number of `scenarios`, the share on which it `found_best` to
        within 1e-6, the number with `no_answer`, and its `worst_shortfall`, `worst_violation`,
        `median_iterations` and `median_seconds`.

    Examples
    --------
    >>> import sellby
    >>> from sellby.studies.compare import summary
    >>> trials = sellby.compare("example1", ["fast", "heuristic"])
    >>> summary(trials)["found_best"].to_dict()
    {'fast': 1.0, 'heuristic': 0.0}
    """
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
    """Compute Dolan and Moré's performance profile of a comparison.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `compare`. Only `solver`, `seconds` and `shortfall` are used.
    ratios : sequence of float, optional
        The ratios at which to evaluate the profile. By default, those at which it steps.

    Returns
    -------
    pandas.DataFrame
        A row for each ratio and a column for each solver: the share of scenarios on which the
        solver found the best policy within that ratio of the time of the quickest that did.

    Examples
    --------
    >>> import sellby
    >>> import pandas as pd
    >>> from sellby.studies.compare import performance_profile
    >>> trials = pd.DataFrame(
    ...     {"solver": ["quick", "sure"] * 2, "seconds": [1, 3, 1, 5], "shortfall": [0, 0, 0.2, 0]}
    ... )
    >>> performance_profile(trials, [1, 3]).to_dict("list")
    {'quick': [0.5, 0.5], 'sure': [0.5, 1.0]}
    """
    seconds = table.seconds.where(table.shortfall <= FOUND)
    scenario = table.groupby("solver", sort=False).cumcount()
    ratio = seconds / seconds.groupby(scenario).transform("min")
    steps = np.unique([1.0, *ratio.dropna()]) if ratios is None else np.array(ratios)
    shares = {
        solver: np.searchsorted(np.sort(own), steps, side="right") / len(own)
        for solver, own in ratio.groupby(table.solver, sort=False)
    }
    return pd.DataFrame(shares, index=pd.Index(steps, name="ratio"))
