"""Solve every row of a table."""

import json
import math
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sellby.curves import built_in
from sellby.models.extension import Extend
from sellby.parallel.sandbox import CAN_FORK, Sandbox
from sellby.parallel.workers import can_be_sent, map_chunks, worker_count
from sellby.result import PROVED_GAP, SETTINGS_COLUMN, TODAY_COLUMNS, Action
from sellby.solvers.api import KILLED, SCHEMA, Options, plan, solve_rows, solving
from sellby.studies.advice import NO_PLAN, advice
from sellby.studies.gain import at_price, gains
from sellby.tables.carrying import Carried, beside
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioRows, ScenarioTable, open_with_keywords
from sellby.types import Expression, FilePath, Settings

TYPICAL_CLUSTER = 16
"""The number of workers that a cluster is assumed to have, when chunks are sized."""


def solve_batch(
    frame: Source,
    *,
    set: Settings | None = None,
    model: str | None = None,
    demand: str | Callable[..., Expression] | None = None,
    markdowns: int | None = None,
    constraints: str | Iterable[str] | Mapping[str, str] | None = None,
    objective: str | None = None,
    extend: Extend | FilePath | None = None,
    solver: str = "ipopt",
    starts: int | None = None,
    seed: int = 0,
    certify: bool = False,
    proof_gap: float = PROVED_GAP,
    proof_boxes: int | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **more: Any,
) -> pd.DataFrame:
    """Solve every row of a table of scenarios.

    Parameters
    ----------
    frame : pandas.DataFrame, str or path
        A table with a scenario in each row and a field in each column, or the path of one.
    set : mapping, optional
        Fields that apply to all rows, and win over columns of the same name.
    model : {"markdown", "no-markdown"}, optional
        Whether a markdown is allowed.
    demand : str or callable, optional
        The demand curve of all rows: a built-in curve's name, a formula or a function.
    markdowns : int, optional
        How many markdowns there may be, each with a depth that the solver chooses.
    constraints : str, iterable of str or mapping, optional
        Constraints for all rows, such as `"Q <= 500"`. A mapping gives them names.
    objective : str, optional
        An objective in place of the profit rate, such as `"max Q"`.
    extend : callable, str or path, optional
        A function `extend(model)` that changes each row's model, or a file that defines one.
    solver : str, default "ipopt"
        A solver's name or a profile's path. `"fast"` suits large tables of the paper's model.
    starts : int, optional
        The number of starting points for each row. By default, as many as the row calls for.
    seed : int, default 0
        The seed of the sampled starting points.
    certify : bool, default False
        Whether to prove an upper bound for each row.
    proof_gap : float, optional
        The relative gap that a proof by boxes seeks.
    proof_boxes : int, optional
        The most boxes that such a proof may use.
    time_limit : float, optional
        The seconds that each row may take.
    jobs : int, optional
        The number of worker processes. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then solve the rows.
    **more
        `columns`, `sheet`, `encoding` and `decimal` say how to read the table, as the flags of
        `sellby batch` do. Any other keyword is a field for all rows, such as `min_cycle=1`.

    Returns
    -------
    pandas.DataFrame
        A new table with the index and columns of `frame`, and each row's result after them. A
        bad row does not raise; it gets the status `invalid` and a message.

    Raises
    ------
    SellbyError
        If the table cannot be read, or the call would fail on every row.

    Examples
    --------
    >>> import sellby
    >>> import pandas as pd
    >>> example = sellby.example("example1").numbers()
    >>> table = pd.DataFrame([example, example | {"min_cycle": 1}])
    >>> results = sellby.solve_batch(table, solver="fast")
    >>> results["regime"].tolist(), results["profit_rate"].round(2).tolist()
    (['none', 'timed'], [73517.48, 58105.74])
    """
    options = Options(
        solver=solver,
        starts=starts,
        seed=seed,
        certify=certify,
        proof_gap=proof_gap,
        proof_boxes=proof_boxes,
        time_limit=time_limit,
        extend=extend,
    )
    settings = {
        "model": model,
        "demand": demand,
        "markdowns": markdowns,
        "constraints": constraints,
        "objective": objective,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    scenarios = open_with_keywords(frame, set, given | more)
    batch = Batch(scenarios, options, jobs=jobs, scheduler=scheduler)
    table = batch.scenarios.table

    solved = pa.concat_tables([batch.schema.empty_table(), *batch.results()])
    results = batch.with_places(solved, table.rows).to_pandas()
    return beside(frame, Carried(batch.scenarios, batch.columns), results)


class Batch:
    """A table of scenarios and how to solve it. A wrong call is refused here, before any work."""

    def __init__(
        self,
        scenarios: ScenarioTable,
        options: Options,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self.scenarios = scenarios
        self._jobs = jobs
        self._scheduler = scheduler
        self._cores = worker_count(jobs)
        self.plan = plan(scenarios.settings, options, fields=scenarios.row_fields)
        fields = [SCHEMA.field(name) for name in self.plan.columns]
        if scenarios.today_columns:
            for name, kind in TODAY_COLUMNS.items():
                fields.append(pa.field(name, pa.float64() if kind is float else pa.string()))
        self.schema = pa.schema(fields)
        self._settings = _unrecorded_settings(scenarios.settings, options.extend is not None)
        self.columns = list(self.schema.names)
        if self._settings:
            self.columns.append(SETTINGS_COLUMN)
        scenarios.use_columns(
            self.plan.names, self.plan.claimed, all_numeric=self.plan.wants_all_columns
        )

    def results(self, start: int = 0) -> Generator[pa.Table, None, None]:
        """The result columns from row `start` on, in order, a chunk at a time."""
        count, size = len(self.scenarios) - start, self.plan.chunk_rows
        processes = self._processes(count)
        workers = TYPICAL_CLUSTER if self._scheduler else processes
        if workers > 1:  # Smaller chunks of a short table keep every worker busy to the end.
            size = min(size, max(math.ceil(count / (8 * workers)), size // 10, 1))
        settings, options = self.scenarios.settings, self.plan.options
        functions = list(filter(callable, [options.extend, settings.get("demand")]))
        sandbox = Sandbox(functions, solving) if CAN_FORK and not self._scheduler else None
        try:
            yield from map_chunks(
                partial(_solve, settings, replace(options, sandbox=sandbox), self.schema),
                self.scenarios.chunks(size, start),
                processes=processes,
                scheduler=self._scheduler,
                lost=partial(_lost, self.schema),
                split=_halves,
            )
        finally:
            if sandbox:
                sandbox.close()

    def with_places(self, results: pa.Table, rows: np.ndarray) -> pa.Table:
        """The results as the user sees them.

        Each bad row's message starts with its file and row, and every message ends with any
        remarks on how the table was read. A last column holds the settings that no other shows.
        """
        invalid = pc.equal(results["status"], "invalid").combine_chunks()
        messages = results["message"].combine_chunks()
        causes = zip(rows[np.asarray(invalid)], messages.filter(invalid).to_pylist(), strict=True)
        placed = [f"{self.scenarios.table.place(row)}: {cause}" for row, cause in causes]
        messages = pc.replace_with_mask(messages, invalid, pa.array(placed, pa.string()))
        messages = self.scenarios.with_remarks(messages, rows)
        if self._settings:
            results = results.append_column(SETTINGS_COLUMN, pa.repeat(self._settings, len(rows)))
        return results.set_column(results.column_names.index("message"), "message", messages)

    def _processes(self, rows: int) -> int:
        """How many workers to start. With 0, the rows are solved in a forked sandbox.

        Starting workers takes a second or two, so a small table does without them. One
        worker replaces the sandbox on a system that cannot fork. It does so too for an extension,
        whose libraries may not survive a fork, unless one job is asked for.
        """
        if self._cores > 1 and rows > self.plan.few_rows:
            return min(self._cores, math.ceil(3 * rows / self.plan.few_rows))
        if not CAN_FORK:
            return int(can_be_sent((self.plan.options, self.scenarios.settings)))
        return int(self.plan.options.extend is not None and self._jobs != 1)


def _unrecorded_settings(settings: Settings, is_extended: bool) -> str | None:
    """The cell of `SETTINGS_COLUMN`, if a run has settings that its table would not show."""
    given = {
        name: settings.get(name) for name in ("model", "markdowns", "constraints", "objective")
    }
    if callable(demand := settings.get("demand")):
        given["demand_function"] = getattr(demand, "__name__", "unnamed")
    elif not built_in(demand):
        given["demand"] = demand
    given["extend"] = is_extended or None
    given = {name: value for name, value in given.items() if value not in (None, (), "markdown")}
    return json.dumps(given, ensure_ascii=False) if given else None


def _solve(
    settings: Settings, options: Options, schema: pa.Schema, chunk: ScenarioRows
) -> pa.Table:
    """Solve one chunk, in a worker. Rows that could not be read never reach the solver."""
    if not chunk.problems:
        best = solve_rows(chunk.numbers, settings, options, chunk.texts)
        if chunk.today:
            today, plans = at_price(chunk, chunk.today["current_price"], best, settings, options)
            added = gains(chunk, best, today, plans, settings)
            added |= advice(chunk, best, today, settings, options)
            for name, column in added.items():
                best = best.append_column(name, column)
        return best.select(schema.names)
    readable = [at for at in range(len(chunk)) if at not in chunk.problems]
    parts = [_unsolved(schema, "invalid", list(chunk.problems.values()))]
    if readable:
        parts.append(_solve(settings, options, schema, chunk.take(readable)))
    return pa.concat_tables(parts).take(np.argsort([*chunk.problems, *readable]))


def _lost(schema: pa.Schema, row: ScenarioRows) -> pa.Table:
    """The result of a row that kills every worker that tries it."""
    return _unsolved(schema, "failed", [KILLED])


def _halves(chunk: ScenarioRows) -> list[ScenarioRows]:
    """The chunk in two parts, to find the row that killed a worker. One row has no parts."""
    middle = len(chunk) // 2
    return [chunk.take(range(middle)), chunk.take(range(middle, len(chunk)))] if middle else []


def _unsolved(schema: pa.Schema, status: str, messages: list[str]) -> pa.Table:
    same = {"status": status, "cross_check": "not_run", "price_action": Action.NONE.value}
    rows = [same | {"message": message, "action_reason": NO_PLAN} for message in messages]
    return pa.Table.from_pylist(rows, schema)
