"""Solve every row of a table."""

import json
import math
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sellby.parallel.sandbox import CAN_FORK, Sandbox
from sellby.parallel.workers import can_be_sent, map_chunks, worker_count
from sellby.result import GAIN_COLUMNS, PROVED_GAP, SETTINGS_COLUMN
from sellby.scenario import CURVES
from sellby.solvers.api import KILLED, SCHEMA, Options, plan, solve_rows, solving
from sellby.studies.gain import gains
from sellby.tables.carrying import Carried, beside
from sellby.tables.reading import Source
from sellby.tables.scenarios import ScenarioRows, ScenarioTable, open_with_keywords

TYPICAL_CLUSTER = 16


def solve_batch(
    frame: Source,
    *,
    set: Mapping[str, Any] | None = None,
    model: str | None = None,
    demand: str | Callable[..., Any] | None = None,
    markdowns: int | None = None,
    constraints: str | Iterable[str] | Mapping[str, str] | None = None,
    objective: str | None = None,
    extend: Callable[[Any], object] | str | PathLike[str] | None = None,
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
    """A new DataFrame with the index and columns of `frame`, and each row's result after them.

    `frame` may also be the path of a table. A bad row gets the status `invalid` and a message;
    only a wrong call raises. The arguments mean what the flags of `sellby batch` do. `columns`,
    `sheet`, `encoding` and `decimal` say how to read. Any other keyword is a field for all rows,
    as in `solve_batch(frame, min_cycle=1)`, and `set` takes a mapping of those.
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
        self.scenarios, self._jobs, self._scheduler = scenarios, jobs, scheduler
        self._cores = worker_count(jobs)
        self.plan = plan(scenarios.settings, options, fields=scenarios.row_fields)
        gained = [(name, pa.float64()) for name in GAIN_COLUMNS if scenarios.today_columns]
        self.schema = pa.schema([*map(SCHEMA.field, self.plan.columns), *gained])
        self._settings = _unrecorded_settings(scenarios.settings, options.extend is not None)
        self.columns = [*self.schema.names, *([SETTINGS_COLUMN] if self._settings else [])]
        scenarios.use_columns(
            self.plan.names, self.plan.claimed, all_numeric=self.plan.wants_all_columns
        )

    def results(self, start: int = 0) -> Generator[pa.Table, None, None]:
        """The result columns from row `start` on, in order, a chunk at a time."""
        count, size = len(self.scenarios) - start, self.plan.chunk_rows
        processes = self._processes(math.ceil(count / size))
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
        """The same results, with the file and row in front of each bad row's message, and the
        table's doubts after every row's. The run's settings follow, if no column shows them.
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

    def _processes(self, chunks: int) -> int:
        """Starting workers takes as long as a chunk or two, so little work is left to a sandbox.

        Where there can be none, one worker takes its place. So it does for an extension, whose
        libraries may not survive a fork, unless one job is asked for.
        """
        if self._cores > 1 and chunks > 3:
            return min(self._cores, chunks)
        if not CAN_FORK:
            return int(can_be_sent((self.plan.options, self.scenarios.settings)))
        return int(self.plan.options.extend is not None and self._jobs != 1)


def _unrecorded_settings(settings: Mapping[str, Any], is_extended: bool) -> str | None:
    """The cell of `SETTINGS_COLUMN`, if a run has settings that its table would not show."""
    given = {
        name: settings.get(name) for name in ("model", "markdowns", "constraints", "objective")
    }
    if callable(demand := settings.get("demand")):
        given["demand_function"] = getattr(demand, "__name__", "unnamed")
    elif demand not in CURVES:
        given["demand"] = demand
    given["extend"] = is_extended or None
    given = {name: value for name, value in given.items() if value not in (None, (), "markdown")}
    return json.dumps(given, ensure_ascii=False) if given else None


def _solve(
    settings: Mapping[str, Any], options: Options, schema: pa.Schema, chunk: ScenarioRows
) -> pa.Table:
    """What a worker does. Rows that could not be read never reach the solver."""
    if not chunk.problems:
        best = solve_rows(chunk.numbers, settings, options, chunk.texts)
        for name, column in gains(chunk, best, settings, options).items() if chunk.today else ():
            best = best.append_column(name, column)
        return best.select(schema.names)
    sound = [at for at in range(len(chunk)) if at not in chunk.problems]
    parts = [_unsolved(schema, "invalid", list(chunk.problems.values()))]
    if sound:
        parts.append(_solve(settings, options, schema, chunk.take(sound)))
    return pa.concat_tables(parts).take(np.argsort([*chunk.problems, *sound]))


def _lost(schema: pa.Schema, row: ScenarioRows) -> pa.Table:
    return _unsolved(schema, "failed", [KILLED])


def _halves(chunk: ScenarioRows) -> list[ScenarioRows]:
    middle = len(chunk) // 2
    return [chunk.take(range(middle)), chunk.take(range(middle, len(chunk)))] if middle else []


def _unsolved(schema: pa.Schema, status: str, messages: list[str]) -> pa.Table:
    rows = [{"status": status, "message": m, "cross_check": "not_run"} for m in messages]
    return pa.Table.from_pylist(rows, schema)
